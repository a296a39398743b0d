"""A market's second factor: a state beside the wealth, such as the short rate or the variance."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from gmwb.numerics.compute import Floats


class Axis(NamedTuple):
    """A factor's nodes. They are evenly spaced in asinh(node / knee), or in the node itself."""

    nodes: Floats
    knee: float = math.inf

    def position(self, state: Floats | float) -> Floats:
        """A state as a fractional index into the nodes, held within them."""
        nodes = self.nodes
        if self.knee < math.inf:
            state = np.arcsinh(state / self.knee)
            nodes = np.arcsinh(nodes / self.knee)
        if len(nodes) == 1:
            return np.zeros(np.shape(state))
        index = (state - nodes[0]) * ((len(nodes) - 1) / (nodes[-1] - nodes[0]))
        return np.asarray(np.clip(index, 0, len(nodes) - 1).round(10))


NO_AXIS = Axis(np.zeros(1))


class Outlook(NamedTuple):
    """What a factor's nodes must serve: so many years of a fund with about this volatility."""

    years: float
    volatility: float


class Factor(ABC):
    """What a market supplies, so that the value can be held on a grid of its factor."""

    argument: ClassVar[str]
    """The name under which users give and get it."""

    @property
    @abstractmethod
    def today(self) -> float:
        """Its state at the valuation time."""

    @abstractmethod
    def span(self, state: float, outlook: Outlook, deviations: float) -> tuple[float, float]:
        """The states that matter from `state` on, with a margin of so many deviations."""

    @abstractmethod
    def axis(self, outlook: Outlook, steps: int) -> Axis:
        """`steps + 1` nodes."""

    @abstractmethod
    def steps(self, outlook: Outlook) -> float:
        """Enough for the default method."""

    def roughness(self, outlook: Outlook) -> float:
        """From 1. More if it is often in a state where the fund hardly moves, and kinks stay."""
        return 1.0

    def farthest_rise(self, years: float) -> float:
        """A log return that the fund seldom passes, if the factor fattens that tail; else 0."""
        return 0.0

    def shown(self, time: float, state: Floats) -> Floats:
        """A state at some time, as users know it."""
        return state

    def state(self, time: float, shown: Floats) -> Floats:
        """The inverse of `shown`."""
        return shown


class Equation(NamedTuple):
    """The pricing equation for `length` years, before fees. Arrays are over the factor's nodes y.

    V_t + interest (W V_W - V) + variance W² V_WW / 2
        + drift V_y + diffusion V_yy / 2 + covariance W V_Wy = 0
    """

    length: float
    interest: Floats
    variance: Floats
    drift: Floats
    diffusion: Floats
    covariance: Floats
