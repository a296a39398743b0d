"""What leaves an account between two dates: the fees, and the wealth on a death paid at once."""

import math
from typing import NamedTuple

import numpy as np

from gmwb.contracts.base import BaseContract
from gmwb.numerics.compute import Floats


class Outflows(NamedTuple):
    """For each period, the shares of the wealth at its start that go to each, in present value."""

    insurer: Floats
    manager: Floats
    heirs: Floats

    @classmethod
    def of(cls, contract: BaseContract, fee: float, ages: Floats, lengths: Floats) -> "Outflows":
        """For a holder who is alive, and of those ages, when the periods start."""
        running = contract.running_fee(fee)
        if contract.pays_on_dates:
            invested = lengths * _mean_decay(running * lengths)
            heirs = np.zeros(len(lengths))
        else:
            # Deaths are even from one birthday to the next. Heirs pay no more fees.
            birthdays = np.floor(ages) - ages + np.arange(math.ceil(lengths.max()) + 2)[:, None]
            knots = birthdays.clip(0, lengths)
            spans = np.diff(knots, axis=0)
            alive = contract.share_alive(ages + knots)
            alive /= np.maximum(alive[0], 1e-300)
            dying = -np.diff(alive, axis=0)
            kept = np.exp(-running * knots[:-1])
            decay = _mean_decay(running * spans)
            heirs = (dying * kept * decay).sum(axis=0)
            in_force = alive[:-1] * decay - dying * _mean_late_decay(running * spans)
            invested = (kept * spans * in_force).sum(axis=0)
        manager = contract.management_fee * invested
        return cls(running * invested - manager, manager, heirs)


def _mean_decay(z: Floats) -> Floats:
    """The mean of exp(-z u) for u from 0 to 1."""
    return np.divide(-np.expm1(-z), z, out=np.ones(z.shape), where=z != 0)


def _mean_late_decay(z: Floats) -> Floats:
    """The mean of u exp(-z u). Near 0 its closed form cancels, and its series does not."""
    series = 1 / 2 - z / 3 + z**2 / 8 - z**3 / 30 + z**4 / 144
    return np.divide(_mean_decay(z) - np.exp(-z), z, out=series, where=np.abs(z) > 3e-3)


def paid_between_dates(contract: BaseContract, fee: float, ages: Floats, lengths: Floats) -> Floats:
    """The part of the outflows that counts towards the value."""
    if contract.pays_on_dates and not contract.management_fee:
        return np.zeros(len(lengths))
    _, manager, heirs = Outflows.of(contract, fee, ages, lengths)
    return manager + heirs
