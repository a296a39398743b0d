"""Terms that depend on the holder's attained age, and not on the policy year."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.contracts.life_table import OLDEST
from gmwb.contracts.lives import BaseLife
from gmwb.display import percent
from gmwb.errors import InputError
from gmwb.markets import curves
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats


@dataclass(frozen=True)
class ByAge:
    """A value that steps with the holder's attained age.

    It serves wherever a contract or a `Behaviour` takes a curve. The contract must have a `life`.

    Attributes:
        bands: A mapping from age, in years, to value. Each value holds from its age inclusive until
            the next band. Below the first age the value is 0.

    >>> import gmwb
    >>> print(gmwb.ByAge({60: 0.04, 65: 0.05}))
    4% from age 60, 5% from age 65
    """

    bands: Mapping[float, float]

    def __post_init__(self) -> None:
        bands = curves.without_series("ByAge", self.bands)
        if not (isinstance(bands, Mapping) and bands):
            raise InputError(
                f"bands={bands!r} is no mapping from age to value: give one such as "
                "{60: 0.04, 65: 0.05}."
            )
        numbers = {
            checks.number("an age of ByAge", age, 0, OLDEST): checks.number(f"bands[{age}]", x)
            for age, x in bands.items()
        }
        checks.store(self, bands=curves.Curve(numbers))

    def at(self, ages: Floats) -> Floats:
        """The value at each age."""
        band = np.searchsorted(list(self.bands), ages + SAME_TIME, side="right")
        return np.array([0.0, *self.bands.values()])[band]

    def values(self) -> list[float]:
        """The value of each band, from the youngest to the oldest."""
        return list(self.bands.values())

    def __str__(self) -> str:
        return ", ".join(f"{percent(x)} from age {age:g}" for age, x in self.bands.items())


Schedulable = curves.Stepwise | ByAge
"""A term of a contract or a holder that may vary: a number, or a curve by policy year or by age."""


def checked(name: str, value: Any, low: float, high: float) -> Any:
    """Check a decimal in [low, high], or a curve of such decimals by policy year or by age."""
    if not isinstance(value, ByAge):
        return curves.checked(name, value, low, high)
    for age, x in value.bands.items():
        checks.number(f"{name} at age {age:g}", x, low, high, units=[checks.PERCENT])
    return value


def fields_by_age(owner: Any) -> list[str]:
    """The names of the fields of the dataclass `owner` that hold a `ByAge`."""
    names = (field.name for field in dataclasses.fields(owner))
    return [name for name in names if isinstance(getattr(owner, name), ByAge)]


def check_ages(owner: Any, life: BaseLife | None) -> None:
    """Refuse a `ByAge` field of `owner` if there is no life, or a band is beyond the life table."""
    for name in fields_by_age(owner):
        curve = getattr(owner, name)
        if life is None:
            raise InputError(
                f"{name}={curve!r} is by age, and the contract has no life: add life=Life(age=..., "
                "table=...), or give a curve by policy year."
            )
        if (oldest := max(curve.bands)) > (end := life.age + life.span):
            raise InputError(
                f"{name}={curve!r} has a band from age {oldest:g}, beyond the life table, which "
                f"ends at {end:g}: leave that band out, or give a longer table."
            )
