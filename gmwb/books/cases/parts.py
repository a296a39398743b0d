"""The parts of a row's liability that a sweep may ask for: its cash flows, and greeks by tenor."""

import re
from typing import Any, NamedTuple

import numpy as np

from gmwb.contracts.account import State
from gmwb.errors import warn
from gmwb.induction.problem import dated_problem
from gmwb.numerics.compute import Floats
from gmwb.valuation.projection import PARTS, by_year, projection
from gmwb.valuation.sensitivities import sensitivities
from gmwb.valuation.sharing.groups import Policies, Sharing
from gmwb.valuation.sharing.lane_parts import parts_of
from gmwb.valuation.tenors import BY_TENOR, ByTenor

PRESENT_VALUES = tuple(f"pv_{name}" for name in PARTS)

MOVED = ("volatility", "rate")

YEARLY = "by year"
"""Among a task's results, the undiscounted flows as [set of policies, one of `PARTS`, year]."""


class Asked(NamedTuple):
    """Which parts are wanted. It is false if none is."""

    flows: bool = False
    tenors: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return self.flows or bool(self.tenors)

    @property
    def columns(self) -> list[str]:
        """The names of the columns that hold them."""
        return [*PRESENT_VALUES * self.flows, *self._by_tenor("vega"), *self._by_tenor("rho")]

    def _by_tenor(self, greek: str) -> list[str]:
        return [f"liability_{greek}_{tenor:.12g}y" for tenor in self.tenors]

    def of_one(self, sharing: Sharing, state: State | None) -> tuple[dict[str, Any], list[float]]:
        """One policy's parts by their columns, and any figures of `sensitivities` that came too."""
        found: dict[str, Any] = {}
        if self.flows:
            problem = dated_problem(
                sharing.contract, sharing.market, sharing.strategy, state, "flows"
            )
            own = projection(problem, sharing.fee, sharing.method, shares=False)
            found = {f"pv_{name}": getattr(own, name) for name in PARTS}
            flows = np.array([own.cash_flows[name] for name in PARTS])
            found[YEARLY] = [by_year(own.times - problem.schedule.start, flows).tolist()]
        if not self.tenors:
            return found, []
        split = ByTenor(self.tenors)
        figures = sensitivities(sharing, state, MOVED, split)
        for name, parts in split.parts.items():
            if isinstance(parts, str):
                warn(f"It has no {BY_TENOR[name]} by tenor, and totals lack it, because {parts}.")
            else:
                found |= zip(self._by_tenor(BY_TENOR[name]), parts.tolist(), strict=True)
        return found, figures

    def of_many(
        self, sharing: Sharing, policies: Policies, weights: Floats
    ) -> tuple[dict[str, Floats], Floats]:
        """Some policies' parts by their columns, and the yearly flows of each weighted set.

        The parts are NaN for a policy that must be valued alone. With tenors, they include the
        parallel greeks, which are their sums.
        """
        parts = parts_of(sharing, policies, self.tenors, weights)
        found = dict(zip(PRESENT_VALUES, parts.present, strict=True))
        for greek, by_tenor in zip(("vega", "rho"), parts.by_tenor, strict=True):
            found |= zip(self._by_tenor(greek), by_tenor, strict=True)
            found |= {f"liability_{greek}": by_tenor.sum(axis=0)} if self.tenors else {}
        return found, parts.yearly


def is_part(name: str) -> bool:
    """Whether a result's column holds a part of the base's liability."""
    return name in PRESENT_VALUES or bool(re.fullmatch(r"liability_(vega|rho)_[\d.e+-]+y", name))
