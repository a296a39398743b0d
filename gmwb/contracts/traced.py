"""A number that knows what it would be on every other date.

While a rule is surveyed, `date.time` and `date.age` are such numbers. Arithmetic and comparisons
with plain numbers give others. Any further use takes the plain value, and notes it as a question
that the rule has asked. So `if date.time % 1 == 0` asks only whether it is an anniversary, and the
rule need not be called again on a date that would give the same answers.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Traced:
    """`ask` notes the array, and returns its entry for this date."""

    def __init__(self, by_date: NDArray[Any], ask: Callable[[NDArray[Any]], Any]) -> None:
        self._by_date = by_date
        self._ask = ask

    def plain(self) -> Any:
        return self._ask(self._by_date).item()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.plain(), name)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.array(self.plain(), dtype)


def _follow(function: Callable[[Any, Any], Any], reflected: bool) -> Callable[[Traced, Any], Any]:
    def method(own: Traced, other: Any) -> Any:
        # NumPy adds truth values as Python does not, and does not raise on a division by 0.
        safe = own._by_date.dtype == float and type(other) in (int, float)
        if function in _DIVISIONS:
            safe = safe and not reflected and other != 0
        operand = own._by_date if safe else own.plain()
        result = function(other, operand) if reflected else function(operand, other)
        return Traced(result, own._ask) if safe else result

    return method


def _leave(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda own, *others: function(own.plain(), *others)


_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod)
_COMPARISONS = (operator.lt, operator.le, operator.eq, operator.ne, operator.ge, operator.gt)
_EXACT = (operator.add, operator.sub, operator.mul, *_DIVISIONS, *_COMPARISONS)

for _function in _EXACT:
    setattr(Traced, f"__{_function.__name__}__", _follow(_function, reflected=False))
    if _function not in _COMPARISONS:
        setattr(Traced, f"__r{_function.__name__}__", _follow(_function, reflected=True))
for _use in (bool, float, int, hash, repr, format, round, abs, pow, math.floor, math.ceil):
    setattr(Traced, f"__{_use.__name__}__", _leave(_use))
