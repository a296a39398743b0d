"""The strategies that have a name."""

from dataclasses import dataclass

from gmwb.contracts.account import Account
from gmwb.contracts.base import BaseContract
from gmwb.contracts.dates import Date
from gmwb.contracts.rule_checks import checked_choices, rule_error
from gmwb.holders.base import Decision, Holder

STRATEGIES = ("optimal", "static", "bang-bang")


class Static(Holder):
    """Takes "draw" if there is one, and else "wait"."""

    weighs = False

    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        choices = checked_choices(contract, date, account)
        for name in ("draw", "wait"):
            if name in choices:
                return Decision({name: choices[name]})
        raise rule_error(
            contract,
            date,
            f"the choices are {list(choices)}, and a static holder takes 'draw' or 'wait': give "
            "one of them that name, or use strategy='optimal'",
        )


class BangBang(Holder):
    """Takes the best of the contract's choices."""

    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        return Decision(checked_choices(contract, date, account))


@dataclass(frozen=True)
class Optimal(Holder):
    """The same, with any further amounts that the contract allows, at most `gap` apart."""

    gap: float

    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        choices = dict(checked_choices(contract, date, account))
        further = contract.further_choices(date, account, self.gap)
        if further and (leaving := choices.pop("surrender", None)):
            further = {**further, "surrender": leaving}  # of tied choices it comes last
        return Decision(choices | dict(further))


def holder_named(strategy: str, gap: float) -> Holder:
    """One of `STRATEGIES`."""
    return {"optimal": Optimal(gap), "static": Static(), "bang-bang": BangBang()}[strategy]
