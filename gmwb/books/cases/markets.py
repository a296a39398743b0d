"""The market that a case's arguments describe."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from gmwb import checks
from gmwb.books.cases.cells import OtherRegimes
from gmwb.errors import InputError
from gmwb.markets.base import Market
from gmwb.markets.bates import Bates
from gmwb.markets.black_scholes import BlackScholes
from gmwb.markets.heston import Heston
from gmwb.markets.hull_white import HullWhite
from gmwb.markets.merton import Merton
from gmwb.markets.regimes import RegimeSwitching
from gmwb.markets.variance_gamma import VarianceGamma
from gmwb.markets.vasicek import Vasicek

IMPLIED: dict[str, Any] = {"black-scholes": BlackScholes, "merton": Merton, "vasicek": Vasicek}
"""The markets that a case's arguments can imply. The others must be named."""

_PLAIN: dict[str, Any] = IMPLIED | {
    "hull-white": HullWhite,
    "heston": Heston,
    "variance-gamma": VarianceGamma,
    "bates": Bates,
}
"""The markets whose fields are arguments of a case."""

SWITCHING = "regime-switching"

MARKETS = (*_PLAIN, SWITCHING)

NEEDS = {
    name: [
        x.name for x in dataclasses.fields(kind) if x.init and x.name not in ("rate", "volatility")
    ]
    for name, kind in _PLAIN.items()
} | {SWITCHING: ["other_regimes", "switch_rates"]}
"""The arguments that each market needs, beside the rate and the volatility."""


def market_of(name: str | None, common: Mapping[str, Any], own: Mapping[str, Any]) -> Market:
    """Make a market from its name, if any, the rate and the volatility, and its `own` arguments."""
    spelt = {known.replace("-", ""): known for known in MARKETS}.get(str(name), name)
    model = checks.choice("market", spelt, list(MARKETS)) if name else _implied(own)
    needs = NEEDS[model]
    others = [known for known in MARKETS if set(NEEDS[known]) == own.keys() - {"regime"}]
    hint = (
        f" For that market, give market={others[0]!r}."
        if own and others and model not in others
        else ""
    )
    if model != SWITCHING and (stray := [x for x in own if x not in needs]):
        raise InputError(f"{stray[0]} is no part of the market {model!r}: leave it out.{hint}")
    if missing := [x for x in needs if x not in own]:
        but = f"{next(iter(own))} is" if own else f"the market is {model!r}"
        raise InputError(
            f"{missing[0]} is not given, but {but}: give all of {', '.join(needs)}.{hint}"
        )
    market: Market = (_switching if model == SWITCHING else _PLAIN[model])(**common, **own)
    return market


def _implied(own: Mapping[str, Any]) -> str:
    found = [name for name in IMPLIED if any(x in own for x in NEEDS[name])]
    if len(found) > 1 and own.keys() == set(NEEDS["bates"]):
        raise InputError("market is not given, and these arguments need it: give market='bates'.")
    if len(found) > 1:
        raise InputError("jump_intensity and rate_volatility are in no one market: leave one out.")
    return found[0] if found else "black-scholes"


def _switching(other_regimes: Any, switch_rates: Any, regime: int = 0, **first: Any) -> Market:
    """The regime 0 has the case's own arguments, and each other regime changes some of them."""
    checks.instance("other_regimes", other_regimes, OtherRegimes, "'volatility=30%'")
    regimes = []
    for at, changes in enumerate([(), *other_regimes.changes]):
        own = first | dict(changes)
        common = {name: own.pop(name) for name in ("rate", "volatility")}
        model = next((x for x in ("merton", "variance-gamma") if own.keys() & NEEDS[x]), None)
        try:
            regimes.append(market_of(model or "black-scholes", common, own))
        except InputError as error:
            raise InputError(f"in the regime {at}, {error}") from None
    return RegimeSwitching(regimes=regimes, switch_rates=switch_rates, regime=regime)
