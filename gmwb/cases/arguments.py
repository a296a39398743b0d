"""The names that a case may use, and the check for names that only look like them."""

import difflib
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

from gmwb.errors import InputError

Kind = Literal["decimal", "curve", "amount", "number", "frequency", "flag", "word", "text"]


class Argument(NamedTuple):
    """An argument of the library."""

    owner: str
    kind: Kind
    help: str
    doubtful: float = 1.0
    """A bare decimal above this is as likely to have been meant in per cent."""


ARGUMENTS = {
    "withdrawal_rate": Argument("contract", "decimal", "share of the premium a year (required)"),
    "withdrawals_per_year": Argument("contract", "frequency", "a number or 'continuous' (4)"),
    "penalty": Argument("contract", "curve", "on what exceeds the contractual amount (10%)"),
    "premium": Argument("contract", "amount", "the single payment (1)"),
    "surrender": Argument("contract", "flag", "whether the holder may end the contract (no)"),
    "death_benefit": Argument("contract", "word", "account, guarantee or premium (account)"),
    "age": Argument("life", "number", "of the holder, when the contract starts"),
    "table": Argument("life", "text", "a life table's path, 'gompertz-makeham' or 'soa:2581'"),
    "rate": Argument("market", "curve", "interest, continuously compounded (required)", 0.24),
    "volatility": Argument("market", "curve", "of the fund (required)"),
    "jump_intensity": Argument("jumps", "number", "jumps a year"),
    "jump_mean": Argument("jumps", "decimal", "mean of a jump in the fund's log", 3),
    "jump_volatility": Argument("jumps", "decimal", "its standard deviation"),
    "mean_reversion": Argument("random rate", "number", "the speed, a year"),
    "long_rate": Argument("random rate", "decimal", "to which the short rate reverts", 0.24),
    "rate_volatility": Argument("random rate", "decimal", "of the short rate"),
    "correlation": Argument("random rate", "decimal", "of the short rate with the fund"),
    "time": Argument("state", "number", "years since the start"),
    "wealth": Argument("state", "amount", "the account, in the premium's currency"),
    "guarantee": Argument("state", "amount", "the balance that is still guaranteed"),
    "fee": Argument("valuation", "decimal", "a year, such as 0.0136 or 136bp", 0.19),
    "strategy": Argument("valuation", "word", "optimal, static or bang-bang (optimal)"),
    "method": Argument("valuation", "text", "Convolution, GHQC, GHQC-M, FD or MC (Convolution)"),
    "tolerance_bp": Argument("valuation", "number", "refine until the fee's error is below this"),
    "resolution": Argument("method", "number", "Convolution: multiplies its nodes (1)"),
    "wealth_steps": Argument("method", "amount", "GHQC, GHQC-M, FD (400)"),
    "quadrature_points": Argument("method", "number", "GHQC, GHQC-M (9)"),
    "time_steps_per_year": Argument("method", "amount", "FD (100)"),
    "rate_steps": Argument("method", "number", "with a random rate: GHQC, GHQC-M (30), FD (60)"),
    "rate_points": Argument("method", "number", "with a random rate: GHQC, GHQC-M (5)"),
    "guarantee_refinement": Argument("method", "number", "multiplies the guarantee levels (1)"),
    "paths": Argument("method", "amount", "MC (1000000)"),
    "seed": Argument("method", "number", "MC (0)"),
    "control_variate": Argument("method", "flag", "MC (no)"),
}

REQUIRED = ("withdrawal_rate", "rate", "volatility")

_OTHER_NAMES = {
    "withdrawal_rate": "g guarantee_rate contractual_rate",
    "withdrawals_per_year": "frequency freq withdrawal_frequency payment_frequency withdrawals "
    "withdrawals_year withdrawals_a_year withdrawals_p_a dates_per_year n_w",
    "penalty": "beta β penalties penalty_rate penalty_schedule surrender_charge "
    "surrender_charges withdrawal_penalty",
    "surrender": "surrender_allowed surrender_option",
    "strategy": "withdrawal_strategy",
    "rate": "r interest interest_rate risk_free_rate",
    "volatility": "sigma σ vol",
    "fee": "alpha α fee_rate annual_fee",
    "table": "life_table mortality_table",
    "tolerance_bp": "tolerance",
}
_MEANT = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_SUFFIXES = ("_pct", "_percent", "_bp", "_bps")

_CLUES = {
    "withdrawals_per_year": "frequency",
    "penalty": "penalt(y|ies)",
    "surrender": "surrender",
    "death_benefit": "death_benefit",
    "strategy": "strategy",
    "fee": "fees?",
}
"""For arguments whose absence changes the result: a word that gives their column away."""


def overlooked(name: str, present: Iterable[str]) -> str | None:
    """The absent argument that a user's own column may hold, if any."""
    for known, clue in _CLUES.items():
        if known not in present and re.search(rf"(^|_){clue}(_|$)", name):
            return known
    return None


def meant(name: str, present: Iterable[str]) -> str | None:
    """The argument that an unknown name looks like a slip for, if any."""
    if name in _MEANT and _MEANT[name] not in present:
        return _MEANT[name]
    for known in ARGUMENTS:
        if name.replace("_", "") == known.replace("_", "") or name in (
            known + s for s in _SUFFIXES
        ):
            return known
        alike = name[:1] == known[0] or len(known) > 5
        if alike and abs(len(name) - len(known)) <= 2 and not name.startswith(f"{known}_"):
            swapped = sorted(name) == sorted(known) and name[0] == known[0]
            if swapped or difflib.SequenceMatcher(None, name, known).ratio() >= 0.8:
                return known
    return None


def check_names(names: Iterable[str], *, others: bool) -> None:
    """Refuse repeated, misspelt and missing names, and unless `others` all unknown ones."""
    names = list(names)
    for name in names:
        if name in ARGUMENTS:
            if names.count(name) > 1:
                raise InputError(f"{name} is given twice: keep one.")
        elif guess := meant(name, names):
            mend = ", or name it differently if it is your own" if others else ""
            raise InputError(f"{name!r} looks like a slip for {guess!r}: write that{mend}.")
        elif not others:
            raise InputError(f"{name!r} is unknown: choose from {', '.join(ARGUMENTS)}.")
    if missing := [name for name in REQUIRED if name not in names]:
        raise InputError(f"{missing[0]} is missing: every case needs {', '.join(REQUIRED)}.")
