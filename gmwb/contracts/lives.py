"""The holder's chances of survival, for one life or for the last survivor of two.

A life table gives q_x, the probability of dying within a year from the whole age x. The share alive
then follows l(x + 1) = l(x) (1 - q_x), and is linear between whole ages. A holder aged x survives t
more years with the probability p(t) = l(x + t) / l(x). At least one of two independent lives does
so with the probability 1 - (1 - p_1(t)) (1 - p_2(t)).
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
    """The age at issue, in years."""

    @property
    @abstractmethod
    def span(self) -> float:
        """Years from issue until the table has nobody alive, or ends."""

    @abstractmethod
    def survival(self, years: Floats | float) -> Floats:
        """The probability of being alive `years` after issue."""

    @abstractmethod
    def share_alive(self, ages: Floats) -> Floats:
        """The share of holders alive at each of `ages`, up to a constant factor.

        The ages must be at least the holder's own. Only ratios of the results have a meaning.
        """

    @abstractmethod
    def reaching_end(self, ages: Floats | float) -> Floats:
        """The chance of living from each age to the table's end."""

    def alive_at(self, time: float) -> "BaseLife":
        """This life, given that the policy is in force `time` years after issue.

        Only a `JointLife` changes, as it takes each life not said to be dead to be alive then.
        """
        return self

    @abstractmethod
    def described(self) -> str:
        """A phrase that describes the life in a contract's printed table."""


@dataclass(frozen=True, kw_only=True)
class Life(BaseLife):
    """A holder's age and life table, to be given as a contract's `life`.

    Death is independent of the fund. The number alive is linear between whole ages.

    Attributes:
        age: The holder's age at issue, in years. It need not be whole. A policy in force takes the
            age at issue too, and not today's.
        table: A `LifeTable`, a DataFrame or Series, a file's path, "gompertz-makeham", or a table
            of the Society of Actuaries such as "soa:2581". It is stored as a `LifeTable`.

    >>> import gmwb
    >>> holder = gmwb.Life(age=65, table="gompertz-makeham")
    >>> print(f"{holder.survival(20):.3f}")
    0.647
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
        """The probability that the holder is alive `years` after issue.

        Args:
            years: A number or an array.

        Returns:
            An array with the shape of `years`.

        Raises:
            InputError: If the table ends before then, with holders still alive.
        """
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
    """Two independent lives, for a contract that goes on until both have died.

    It serves as a contract's `life`. Its `age`, which a `ByAge` follows, is the younger life's.
    Choices do not depend on who has died. Both are taken to be alive when the policy is valued, at
    issue or in force, unless `dead` says otherwise.

    Attributes:
        first: One `Life`, with its age at issue.
        second: The other `Life`.
        dead: "first" or "second", if that life has ended. The age stays the younger life's.

    >>> import gmwb
    >>> older = gmwb.Life(age=65, table="gompertz-makeham")
    >>> younger = gmwb.Life(age=62, table="gompertz-makeham")
    >>> print(f"{gmwb.JointLife(older, younger).survival(20):.3f}")
    0.906
    """

    first: Life
    second: Life
    dead: str | None = field(default=None, kw_only=True)
    _known_until: float = field(default=0.0, init=False, repr=False)
    """The time since issue at which each life that is not `dead` is known to be alive."""

    def __post_init__(self) -> None:
        for name in ("first", "second"):
            checks.instance(name, getattr(self, name), Life, "Life(age=65, table=...)")
        if self.dead is not None:
            checks.choice("dead", self.dead, ("first", "second"))

    @property
    def age(self) -> float:  # type: ignore[override]
        """The younger life's age at issue."""
        return min(self.first.age, self.second.age)

    @property
    def span(self) -> float:
        return max(life.span for life in self._living.values())

    def survival(self, years: Floats | float) -> Floats:
        """The probability that at least one life, other than any `dead`, lasts `years` from issue.

        `years` is a number or an array, and the result has its shape.
        """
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
        """The lives that are not known to have ended, by the name of their field."""
        return {name: getattr(self, name) for name in ("first", "second") if name != self.dead}
