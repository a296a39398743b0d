"""What any method must supply. One that is an operator on a grid need only be a `GridMethod`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.errors import InputError
from gmwb.markets.base import Market

Result = float | tuple[float, float]


class Nearby(NamedTuple):
    """One of some valuations that differ a little."""

    market: Market
    fee: float
    state: State | None


class Method(ABC):
    """Any way to value a policy. A subclass gives `value`.

    If it draws random numbers, let it draw the same ones on every call: a fee and the greeks come
    from differences of its values.
    """

    is_lower_bound: ClassVar[bool] = False
    """Whether its value lies below the true one, but for its standard error."""

    @abstractmethod
    def value(
        self,
        contract: BaseContract,
        market: Market,
        *,
        fee: float,
        strategy: Any,
        state: State | None,
    ) -> Result:
        """The value in currency; or a pair of that and its standard error.

        `ControlProblem` takes the same arguments, and has the dates, the rule and the law.
        """

    def refined(self, factor: float) -> "Method":
        """The same method, about `factor` times as fine. Errors and tolerances need it."""
        raise InputError(
            f"A tolerance cannot be met by {type(self).__name__}, which does not say how to refine "
            "itself: define refined(factor) on it, or use Convolution()."
        )

    def rough(self) -> "Method":
        """A quicker version, which starts the search for a fee."""
        return self

    def nearby_values(
        self, contract: BaseContract, cases: Sequence[Nearby], *, strategy: Any
    ) -> Sequence[Result]:
        """`value` for each (market, fee, state). All are near the first, and may share its work."""
        return [
            self.value(contract, market, fee=fee, strategy=strategy, state=state)
            for market, fee, state in cases
        ]


def can_refine(method: object) -> bool:
    """Whether a method's class has defined `refined`."""
    owner = type(method).refined.__qualname__.partition(".")[0]  # type: ignore[attr-defined]
    return owner not in ("Method", "GridMethod")
