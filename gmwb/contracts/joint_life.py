"""Two lives, and a contract that goes on until the last of them dies."""

import copy
from dataclasses import dataclass, field

import numpy as np

from gmwb import checks
from gmwb.contracts.life import BaseLife, Life
from gmwb.errors import InputError
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats


@dataclass(frozen=True)
class JointLife(BaseLife):
    """A `life` that ends with the last of two independent lives. Its age is the younger's.

    Choices do not depend on who has died. Both are taken to be alive when the policy is valued,
    at issue or in force, unless `dead` says otherwise.

    Attributes:
        first: One life, with its age when the contract started.
        second: The other.
        dead: "first" or "second", if that one has died. The age stays the younger's.
    """

    first: Life
    second: Life
    dead: str | None = field(default=None, kw_only=True)
    _known_until: float = field(default=0.0, init=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("first", "second"):
            checks.instance(name, getattr(self, name), Life, "Life(age=65, table=...)")
        if self.dead is not None:
            checks.choice("dead", self.dead, ("first", "second"))

    @property
    def age(self) -> float:  # type: ignore[override]
        return min(self.first.age, self.second.age)

    @property
    def span(self) -> float:
        return max(life.span for life in self._living.values())

    def survival(self, years: Floats | float) -> Floats:
        dead = [1 - life.survival(years) for life in self._living.values()]
        return np.asarray(1 - np.prod(dead, axis=0))

    def share_alive(self, ages: Floats) -> Floats:
        years = np.asarray(ages) - self.age
        either = np.zeros(years.shape)
        for life in self._living.values():
            known = life.share_alive(np.array(life.age + self._known_until))
            own = life.share_alive(life.age + years) / known * (years < life.span + SAME_TIME)
            either += own * (1 - either)
        return either

    def reaching_end(self, ages: Floats | float) -> Floats:
        lives = self._living.values()
        each = [life.reaching_end(ages - self.age + life.age) for life in lives]
        return np.asarray(np.max(each, axis=0))

    def alive_at(self, time: float) -> "JointLife":
        for name, life in self._living.items():
            if time >= life.span:
                raise InputError(
                    f"time={time:g} is impossible for the {name} life, as its table has nobody "
                    f"alive at age {life.age + time:g}: if it has ended, give dead={name!r}."
                )
        known = copy.copy(self)
        checks.store(known, _known_until=time)
        return known

    def described(self) -> str:
        both = f"the last of two, aged {self.first.age:g} and {self.second.age:g} at the start"
        return f"{both}; {f'the {self.dead} has died' if self.dead else 'both alive today'}"

    @property
    def _living(self) -> dict[str, Life]:
        return {name: getattr(self, name) for name in ("first", "second") if name != self.dead}
