"""Arguments and their values, as captions and axes show them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS
from gmwb.books.result_files import cell_text
from gmwb.display import percent

SYMBOLS = {
    "withdrawal_rate": "g",
    "penalty": "β",
    "rate": "r",
    "volatility": "σ",
    "withdrawals_per_year": "dates a year",
}
MARKETS = {
    "heston": "Heston",
    "hull-white": "Hull–White",
    "variance-gamma": "variance gamma",
    "bates": "Bates",
}

PHRASES = {
    "contract": "a {} contract",
    "market": "the {} model",
    "strategy": "{} withdrawals",
    "withdrawals_per_year": "{} dates a year",
    "death_benefit": "the death benefit “{}”",
    "fee_base": "the fee charged on the {}",
    "bonus_years": "a bonus for {} years",
    "ratchet_years": "a ratchet every {} years",
    "age": "a holder aged {}",
    "second_age": "a second life aged {}",
    "table": "the life table {}",
    "second_table": "the second life's table {}",
    "rate": "interest of {}",
    "jump_intensity": "{} jumps a year",
    "total_volatility": "a total volatility of {}",
    "long_rate": "a long-run rate of {}",
    "long_volatility": "a long-run volatility of {}",
    "variance_volatility": "a volatility of variance of {}",
    "other_regimes": "other regimes with {}",
    "switch_rates": "the switch rates {}",
    "regime": "today's regime {}",
    "time": "{} years since issue",
    "method": "the method {}",
    "tolerance_bp": "a tolerance of {} bp",
    "wealth_steps": "{} wealth steps",
    "quadrature_points": "{} quadrature points",
    "steps_per_year": "{} quadrature steps a year",
    "time_steps_per_year": "{} time steps a year",
    "rate_steps": "{} steps of the second factor",
    "rate_points": "{} quadrature points for the rate",
    "cosine_terms": "{} cosine terms",
    "fee": "a fee of {}",
    "paths": "{} paths",
    "seed": "the seed {}",
    "knots": "{} knots",
}
"""Any other argument reads like "a penalty of 10%"."""

YES = ("true", "yes")
NO = ("false", "no")
SPECIAL_PHRASES = {
    ("withdrawals_per_year", "1"): "yearly dates",
    ("withdrawals_per_year", "2"): "half-yearly dates",
    ("withdrawals_per_year", "4"): "quarterly dates",
    ("withdrawals_per_year", "12"): "monthly dates",
    ("withdrawals_per_year", "continuous"): "withdrawals at any time",
    ("ratchet_years", "1"): "a yearly ratchet",
    ("jump_intensity", "1"): "one jump a year",
    ("death_benefit", "immediate"): "an immediate death benefit",
    ("table", "gompertz-makeham"): "Gompertz–Makeham mortality",
    ("surrender", "account"): "surrender for the account",
    **{("surrender", word): "surrender allowed" for word in YES},
    **{("surrender", word): "no surrender" for word in NO},
    **{("control_variate", word): "a control variate" for word in YES},
    **{("control_variate", word): "no control variate" for word in NO},
}
"""By argument and value."""


def label(name: str) -> str:
    """The paper's symbol, or else the name in words."""
    return SYMBOLS.get(name, name.replace("_", " "))


def in_percent(name: str) -> bool:
    """Whether people quote this argument in per cent."""
    return name == "total_volatility" or (
        name in ARGUMENTS
        and ARGUMENTS[name].kind in ("decimal", "curve")
        and name
        not in (
            "correlation",
            "jump_mean",
            "variance_volatility",
            "variance_rate",
            "skew",
        )
    )


def shown(name: str, value: Any) -> str:
    """A value, in per cent if that is usual."""
    if name == "market":
        return MARKETS.get(value, cell_text(value))
    if isinstance(value, str) and in_percent(name):
        value = cells.read(name, value).value
    return (
        percent(value)
        if in_percent(name) and isinstance(value, float | int | Mapping)
        else cell_text(value)
    )


def described(values: Mapping[str, Any]) -> str:
    """Such as "static withdrawals, quarterly dates and a penalty of 10%"."""
    phrases = [_phrase(name, value) for name, value in values.items() if cell_text(value)]
    if len(phrases) < 2:
        return "".join(phrases) or "the terms shown"
    return f"{', '.join(phrases[:-1])} and {phrases[-1]}"


def method_in_words(method: Any, second_factor: bool = False) -> str:
    """Such as "FD with 400 wealth steps and 100 time steps a year".

    It leaves out only the settings that do nothing: those for a second factor if there is none, and
    a guarantee refinement of 1.
    """
    fields = dataclasses.fields(method) if dataclasses.is_dataclass(method) else ()
    settings = {field.name: getattr(method, field.name) for field in fields if field.repr}
    idle = [] if second_factor else ["rate_steps", "rate_points"]
    idle += ["guarantee_refinement"] * (settings.get("guarantee_refinement") == 1)
    used = {name: x for name, x in settings.items() if name not in idle and x is not None}
    return type(method).__name__ + (f" with {described(used)}" if used else "")


def cases_in_words(cases: Mapping[str, Mapping[str, Any]]) -> str:
    """A sentence for each of some cases, which says what its title stands for."""
    return " ".join(f"“{name}” has {described(terms)}." for name, terms in cases.items() if terms)


def title(values: Mapping[str, Any]) -> str:
    """Such as "Static withdrawals and a holder aged 60"."""
    text = described(values).removeprefix("a ").removeprefix("an ").removeprefix("the ")
    return text[:1].upper() + text[1:]


def _phrase(name: str, value: Any) -> str:
    text = shown(name, value)
    if isinstance(value, Mapping):  # its commas are not those of the list
        text = text.replace(", ", " then ")
    if special := SPECIAL_PHRASES.get((name, text.lower())):
        return special
    words = name.replace("_", " ")
    article = "an" if words.startswith(tuple("aeio")) else "a"
    return PHRASES[name].format(text) if name in PHRASES else f"{article} {words} of {text}"
