"""A row's strategy, from its `strategy` and the arguments of a `Behaviour`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gmwb.errors import InputError
from gmwb.holders.behaviour import Behaviour
from gmwb.holders.strategies import Strategy

_RATIONAL = {"lapse_rate": 0, "rationality": 1}
_IMPLIED = {"static": vars(Behaviour()), "bang-bang": _RATIONAL, "optimal": _RATIONAL}
"""The arguments that only repeat what a named strategy says."""


def strategy_of(named: Any, arguments: Mapping[str, Any]) -> Strategy:
    """`named` is the row's `strategy`, or None."""
    strategy: Strategy = "optimal" if named is None else named
    if named in ("behaviour", "behavior") or (named is None and arguments):
        strategy = Behaviour()
    if isinstance(strategy, Behaviour):
        return _completed(strategy, arguments)
    implied = _IMPLIED.get(strategy, {}) if isinstance(strategy, str) else {}
    for name, value in arguments.items():
        if value != implied.get(name):
            raise _contradiction(name, value, strategy)
    return strategy


def _completed(behaviour: Behaviour, arguments: Mapping[str, Any]) -> Behaviour:
    """With the arguments in place of its defaults."""
    if not arguments:
        return behaviour
    for name, value in arguments.items():
        if getattr(behaviour, name) not in (value, _IMPLIED["static"][name]):
            raise _contradiction(name, value, behaviour)
    if "dynamic_lapse" in arguments and not ("lapse_rate" in arguments or behaviour.lapse_rate):
        raise InputError(
            "lapse_rate is not given, but dynamic_lapse is, which only multiplies it: give a "
            "lapse_rate, such as 4%."
        )
    return replace(behaviour, **arguments)


def _contradiction(name: str, value: Any, strategy: Strategy) -> InputError:
    return InputError(
        f"{name}={value!r} contradicts strategy={strategy!r}: leave out the strategy, or {name}."
    )
