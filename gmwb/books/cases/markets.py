"""The market that a case describes."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from gmwb import checks
from gmwb.errors import InputError
from gmwb.markets.base import Market
from gmwb.markets.black_scholes import BlackScholes
from gmwb.markets.heston import Heston
from gmwb.markets.hull_white import HullWhite
from gmwb.markets.merton import Merton
from gmwb.markets.variance_gamma import VarianceGamma
from gmwb.markets.vasicek import Vasicek

IMPLIED: dict[str, Any] = {"black-scholes": BlackScholes, "merton": Merton, "vasicek": Vasicek}
"""The markets that a case's arguments can imply. The others must be named."""

MARKETS: dict[str, Any] = IMPLIED | {
    "hull-white": HullWhite,
    "heston": Heston,
    "variance-gamma": VarianceGamma,
}

_NEEDS = {
    name: [
        x.name for x in dataclasses.fields(kind) if x.init and x.name not in ("rate", "volatility")
    ]
    for name, kind in MARKETS.items()
}


def market_of(name: str | None, common: Mapping[str, Any], own: Mapping[str, Any]) -> Market:
    """From its name, if any, the rate and the volatility, and the model's own arguments."""
    spelt = {known.replace("-", ""): known for known in MARKETS}.get(str(name), name)
    model = checks.choice("market", spelt, list(MARKETS)) if name else _implied(own)
    needs = _NEEDS[model]
    others = [known for known in MARKETS if set(_NEEDS[known]) == set(own)]
    hint = f" For that market, give market={others[0]!r}." if others else ""
    if stray := [x for x in own if x not in needs]:
        raise InputError(f"{stray[0]} is no part of the market {model!r}: leave it out.{hint}")
    if missing := [x for x in needs if x not in own]:
        but = f"{next(iter(own))} is" if own else f"the market is {model!r}"
        raise InputError(
            f"{missing[0]} is not given, but {but}: give all of {', '.join(needs)}.{hint}"
        )
    market: Market = MARKETS[model](**common, **own)
    return market


def _implied(own: Mapping[str, Any]) -> str:
    found = [name for name in IMPLIED if any(x in own for x in _NEEDS[name])]
    if len(found) > 1:
        raise InputError("jump_intensity and rate_volatility are in no one market: leave one out.")
    return found[0] if found else "black-scholes"
