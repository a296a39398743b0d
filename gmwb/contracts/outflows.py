"""What leaves an account between two dates: the fees, and the wealth on a death paid at once."""

import math
from typing import NamedTuple

import numpy as np

from gmwb.contracts.terms import Terms
from gmwb.numerics.compute import Floats


class Outflows(NamedTuple):
    """For each period, the shares of the wealth at its start that go to each, in present value."""

    insurer: Floats
    manager: Floats
    heirs: Floats

    @classmethod
    def of(cls, contract: Terms, fee: float, ages: Floats, lengths: Floats) -> "Outflows":
        """For a holder who is alive, and of those ages, when the periods start."""
        exact = contract.running_fee(fee)
        running = exact if abs(exact) > 1e-9 else 1e-9
        fees, heirs = -np.expm1(-running * lengths), np.zeros(len(lengths))
        if not contract.pays_on_dates:
            # Deaths are even from one birthday to the next. Heirs pay no more fees.
            birthdays = np.floor(ages) - ages + np.arange(math.ceil(lengths.max()) + 2)[:, None]
            knots = birthdays.clip(0, lengths)
            alive, spans = contract.lives(ages + knots), np.maximum(np.diff(knots, axis=0), 1e-200)
            dying = -np.diff(alive, axis=0) / np.maximum(alive[0], 1e-300)
            kept = np.exp(-running * knots[:-1]) * -np.expm1(-running * spans) / (running * spans)
            heirs = (dying * kept).sum(axis=0)
            fees -= heirs - dying.sum(axis=0) * np.exp(-running * lengths)
        manager = fees * (contract.management_fee / running)
        return cls(fees * (exact / running) - manager, manager, heirs)


def paid_between_dates(contract: Terms, fee: float, ages: Floats, lengths: Floats) -> Floats:
    """The part of the outflows that counts towards the value."""
    if contract.pays_on_dates and not contract.management_fee:
        return np.zeros(len(lengths))
    _, manager, heirs = Outflows.of(contract, fee, ages, lengths)
    return manager + heirs
