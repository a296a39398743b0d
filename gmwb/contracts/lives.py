"""The holder's life: an age and a table.

Two lives, and a contract that goes on until the last of them dies.
"""

import copy
import math
import os
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from gmwb import checks
from gmwb.contracts.life_table import OLDEST, LifeTable, life_table_of
from gmwb.errors import InputError
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats


class BaseLife(ABC):
    """What a contract asks of its `life`. Death is independent of the fund."""

    age: float
    """When the contract starts."""

    @property
    @abstractmethod
    def span(self) -> float:
        """Years from the start until the table has nobody alive, or ends."""

    @abstractmethod
    def survival(self, years: Floats | float) -> Floats:
        """The probability of being alive `years` after the start."""

    @abstractmethod
    def share_alive(self, ages: Floats) -> Floats:
        """In proportion to the number of holders who reach each age, from this one's upwards."""

    @abstractmethod
    def reaching_end(self, ages: Floats | float) -> Floats:
        """The chance of living from each age to the table's end."""

    def alive_at(self, time: float) -> "BaseLife":
        """Given what is known of a policy that is in force so long after its start."""
        return self

    @abstractmethod
    def described(self) -> str:
        """For a contract's printout."""


@dataclass(frozen=True, kw_only=True)
class Life(BaseLife):
    """The holder's age when the contract starts, and a life table.

    `table` is a `LifeTable`, a DataFrame, a path, "gompertz-makeham" or one such as "soa:2581".
    Death is independent of the fund. The number alive is linear between whole ages.
    """

    age: float
    table: LifeTable | str | os.PathLike[str]

    def __post_init__(self) -> None:
        table = life_table_of(self.table)
        age = checks.number("age", self.age, 0, OLDEST)
        if not table.ages[0] <= age < table.ages[-1] + 1:
            raise InputError(
                f"age={age:g} is outside the table, which runs from {table.ages[0]} to "
                f"{table.ages[-1]}: give an age within it, or another table."
            )
        checks.store(self, age=age, table=table)

    @property
    def by_age(self) -> tuple[Floats, Floats]:
        """Whole ages from the holder's to the table's end, and the share alive at each."""
        assert isinstance(self.table, LifeTable)
        return _lives(self.table, math.floor(self.age))

    @property
    def span(self) -> float:
        return float(self.by_age[0][-1]) - self.age

    def survival(self, years: Floats | float) -> Floats:
        ages, alive = self.by_age
        wanted = self.age + checks.array("years", years)
        if alive[-1] > 0 and wanted.max(initial=0) > ages[-1] + SAME_TIME:
            raise InputError(
                f"table stops at age {ages[-1] - 1:g} with lives left, but the holder reaches "
                f"{wanted.max():g}: extend the table, as table.closed() does, or end it with qx = "
                "1."
            )
        now = 1 + (alive[1] - 1) * (self.age - ages[0])
        return np.asarray(np.interp(wanted, ages, alive) / now)

    def share_alive(self, ages: Floats) -> Floats:
        return np.interp(ages, *self.by_age)

    def reaching_end(self, ages: Floats | float) -> Floats:
        whole, alive = self.by_age
        return np.asarray(alive[-1] / np.maximum(np.interp(ages, whole, alive), 1e-300))

    def described(self) -> str:
        return f"aged {self.age:g} at the start, {self.table}"


@lru_cache(maxsize=1024)
def _lives(table: LifeTable, youngest: int) -> tuple[Floats, Floats]:
    """Whole ages from `youngest` until nobody is left or the table ends, and the share alive."""
    qx = table.qx[youngest - int(table.ages[0]) :]
    alive = np.cumprod([1.0, *(1 - q for q in qx[: qx.index(1) + 1 if 1 in qx else None])])
    return np.arange(youngest, youngest + len(alive), dtype=float), alive.astype(float)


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
