"""The names that a case may use."""

from typing import Literal, NamedTuple

Kind = Literal["decimal", "curve", "amount", "number", "frequency", "flag", "word", "text", "date"]


class Argument(NamedTuple):
    """An argument of the library."""

    owner: str
    kind: Kind
    help: str
    doubtful: float = 1.0
    """A bare decimal above this is as likely to have been meant in per cent."""
    usual: float = 1.0
    """Above this it is still read as a decimal, with a warning."""
    later: bool = False
    """Whether it is newer than the first case files, whose own columns may have its name."""
    named: bool = False
    """Whether its column is read only if the user names it, as every new argument's must be."""


def _named(owner: str, kind: Kind, help: str, usual: float = 1.0) -> Argument:
    return Argument(owner, kind, help, usual=usual, later=True, named=True)


ARGUMENTS = {
    "contract": Argument("kind", "word", "term or lifetime (term)", later=True),
    "market": Argument(
        "kind",
        "word",
        "heston, bates, regime-switching, hull-white or variance-gamma (else as the options imply)",
        later=True,
    ),
    "withdrawal_rate": Argument(
        "contract", "curve", "share of the premium, or of the base, a year (required)", 1, 0.7
    ),
    "withdrawals_per_year": Argument("contract", "frequency", "a number or 'continuous' (4)"),
    "penalty": Argument(
        "contract", "curve", "on what exceeds the contractual amount (10%)", 1, 0.24
    ),
    "term": _named("contract", "number", "years from issue to maturity (1 / withdrawal rate)"),
    "premium": Argument("contract", "amount", "the single payment (1)"),
    "surrender": Argument(
        "contract",
        "flag",
        "whether the holder may end the contract; account: for the account alone (no)",
    ),
    "death_benefit": Argument(
        "contract", "word", "account, immediate, guarantee or premium (account)"
    ),
    "management_fee": Argument(
        "contract", "decimal", "the fund's own, a year (0)", 0.19, 0.09, later=True
    ),
    "fee_base": Argument("contract", "word", "wealth or guarantee (wealth)", later=True),
    "bonus": Argument(
        "lifetime", "decimal", "growth of the base a year, while waiting (0)", 0.5, 0.24, later=True
    ),
    "bonus_years": _named("lifetime", "number", "for which the bonus is earned (for life)"),
    "ratchet_years": Argument(
        "lifetime", "number", "between step-ups of the base (none)", later=True
    ),
    "locked_rate": Argument(
        "lifetime", "decimal", "in force: fixed by the first withdrawal (none)", 1, 0.24, later=True
    ),
    "age": Argument("life", "number", "of the holder AT ISSUE, not today"),
    "table": Argument(
        "life", "text", "'life.csv', 'life.csv; sex=F', 'gompertz-makeham', 'soa:2581'"
    ),
    "second_age": _named("second life", "number", "AT ISSUE, not today"),
    "second_attained_age": _named("second life", "number", "today, in place of second_age"),
    "second_birth_date": _named("second life", "date", "in place of second_age"),
    "second_table": _named("second life", "text", "needed even if it is the first life's"),
    "dead": _named("second life", "word", "first or second, if one has died (none: both live)"),
    "life": _named("python", "text", "a Life or a JointLife, in place of ages and tables"),
    "rate": Argument(
        "market",
        "curve",
        "continuous interest, or 'curve.csv; compounding=annual; kind=zero' (required)",
        0.24,
        0.15,
    ),
    "volatility": Argument("market", "curve", "of the fund (required)"),
    "jump_intensity": Argument("model", "number", "merton, bates: jumps a year"),
    "jump_mean": Argument(
        "model", "decimal", "merton, bates: mean of a jump in the fund's log", 3, 3
    ),
    "jump_volatility": Argument("model", "decimal", "merton, bates: its standard deviation"),
    "mean_reversion": Argument(
        "model", "number", "vasicek, hull-white, heston, bates: the speed, a year"
    ),
    "long_rate": Argument(
        "model", "decimal", "vasicek: to which the short rate reverts", 0.24, 0.15
    ),
    "rate_volatility": Argument(
        "model", "decimal", "vasicek, hull-white: of the short rate", 1, 0.09
    ),
    "correlation": Argument(
        "model", "decimal", "vasicek, hull-white, heston, bates: with the fund"
    ),
    "long_volatility": Argument(
        "model", "decimal", "heston, bates: to which the volatility reverts", later=True
    ),
    "variance_volatility": Argument(
        "model", "decimal", "heston, bates: of the variance", 3, 3, later=True
    ),
    "variance_rate": Argument(
        "model", "decimal", "variance-gamma: of the random clock", 10, 10, later=True
    ),
    "skew": Argument(
        "model", "decimal", "variance-gamma: the drift on that clock", 2, 2, later=True
    ),
    "other_regimes": _named(
        "model", "text", "regime-switching: how each differs, 'volatility=27% | volatility=40%'"
    ),
    "switch_rates": _named("model", "text", "regime-switching: a year, by row, '0 0.5 | 2 0'"),
    "regime": _named("model", "number", "regime-switching: today's (0, the case's own market)"),
    "time": Argument("state", "number", "years since the start"),
    "wealth": Argument("state", "amount", "the account, in the premium's currency"),
    "guarantee": Argument("state", "amount", "the guaranteed balance, or the benefit base"),
    "issue_date": Argument("dates", "date", "with valuation_date, in place of time", later=True),
    "valuation_date": Argument(
        "dates", "date", "the day of the wealth and of the market", later=True
    ),
    "birth_date": Argument("dates", "date", "in place of age", later=True),
    "attained_age": Argument(
        "dates", "number", "the holder's age today, in place of age", later=True
    ),
    "count": _named("book", "amount", "the policies that a row stands for (1)"),
    "fee": Argument("valuation", "decimal", "a year, such as 0.0136 or 136bp", 0.19, 0.09),
    "strategy": Argument("valuation", "word", "optimal, static or bang-bang (optimal)"),
    "lapse_rate": _named("behaviour", "curve", "the yearly chance of a lapse (0)", usual=0.4),
    "dynamic_lapse": _named(
        "behaviour", "text", "multiplies it: 'slope=1.25; trigger=1.1; floor=0.5; cap=1' (none)"
    ),
    "start_rate": _named("behaviour", "curve", "the yearly chance of a first withdrawal (100%)"),
    "utilisation": _named("behaviour", "curve", "the share of the free amount taken (100%)"),
    "rationality": _named("behaviour", "curve", "the yearly chance of the best choice (0)"),
    "method": Argument(
        "valuation", "text", "Convolution, GHQC, GHQC-M, FD, COS, MC, QMC or LSMC (Convolution)"
    ),
    "tolerance_bp": Argument("valuation", "number", "refine until the fee's error is below this"),
    "resolution": Argument("method", "number", "Convolution: multiplies its nodes (1)"),
    "wealth_steps": Argument("method", "amount", "GHQC, GHQC-M, FD (400), COS (200)"),
    "cosine_terms": _named("method", "amount", "COS (512)"),
    "quadrature_points": Argument("method", "number", "GHQC, GHQC-M (9)"),
    "steps_per_year": _named("method", "amount", "GHQC, GHQC-M (one step a period)"),
    "time_steps_per_year": Argument("method", "amount", "FD (100)"),
    "rate_steps": Argument("method", "number", "second factor: GHQC, GHQC-M (30), FD (60)"),
    "rate_points": Argument("method", "number", "with a random rate: GHQC, GHQC-M (5)"),
    "guarantee_refinement": Argument("method", "number", "multiplies the guarantee levels (1)"),
    "paths": Argument("method", "amount", "MC (1000000), QMC (65536) and LSMC (100000)"),
    "seed": Argument("method", "number", "MC, QMC and LSMC (0)"),
    "control_variate": Argument("method", "flag", "MC (no)"),
}

BEHAVIOUR = tuple(name for name, argument in ARGUMENTS.items() if argument.owner == "behaviour")

SECOND_AGES = ("second_age", "second_attained_age", "second_birth_date")
"""A row has two lives if it gives one of these."""

IN_YEARS = (
    *("time", "age", "attained_age", "second_age", "second_attained_age"),
    *("term", "bonus_years", "ratchet_years"),
)

NEWEST = ("term", "steps_per_year", "cosine_terms", "other_regimes", "switch_rates", "regime")
"""A stored basis may keep a column of one of these names, which must pass through as it did."""

SOURCES = ("table", "second_table", "rate")
"""These may name a file."""

CONTRACTS = ("term", "lifetime")

REQUIRED = ("withdrawal_rate", "rate", "volatility")

RESULTS = ("fee_bp", "error_bp", "standard_error_bp", "value", "standard_error", "warning", "error")
"""The columns that a sweep adds."""

GREEKS = {
    "liability": "the value less the wealth, in currency",
    "liability_delta": "by the wealth",
    "liability_gamma": "twice by the wealth, so per unit of currency",
    "liability_vega": "in currency, for a rise of 1.00 in the volatility: a point is a hundredth",
    "liability_rho": (
        "in currency, for a parallel rise of 1.00 in interest, or under Vasicek for that rise in "
        "today's short rate alone: a point is a hundredth"
    ),
}
"""The column that it adds for prices, those that it adds if asked, and their units."""

TOTAL = "total_liability"
"""The count times the liability."""

SKIPPED = "skipped"
"""The column that says why a basis did not have a row valued."""

SECOND_LIABILITY = "liability (gmwb)"
"""Without greeks a user's own `liability` has always kept its name, so ours takes this one."""
