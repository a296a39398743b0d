"""Policies of one product that a worker values together."""

from dataclasses import dataclass
from typing import Any

from gmwb.books.cases.case import Case, with_greeks
from gmwb.valuation.sharing.groups import Policies
from gmwb.valuation.sharing.interpolated import value_together


@dataclass(frozen=True)
class Batch:
    """`case` is that of the youngest holder, and gives all that the policies share."""

    case: Case
    policies: Policies
    inductions: int

    @property
    def seconds(self) -> float:
        """A rough guess at how long it takes."""
        return self.inductions * self.case.seconds + len(self.policies.time) * 5e-5

    def results(self) -> dict[str, Any]:
        """A list for each column, with NaN for a policy that must be valued alone."""
        found = value_together(self.case.sharing, self.policies, self.case.moved)
        columns = (
            {"value": found[0], "liability": found[0] - self.policies.wealth}
            if self.case.moved is None
            else with_greeks(list(found), self.policies.wealth)
        )
        return {name: column.tolist() for name, column in columns.items()}
