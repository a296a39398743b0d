"""The fair fee, and how far it can be trusted."""

import math
from dataclasses import replace

import numpy as np

from gmwb import checks
from gmwb.contract import Contract
from gmwb.errors import ConvergenceError, InputError, NoFairFeeError
from gmwb.induction.method import GridMethod
from gmwb.induction.problem import Problem
from gmwb.markets.base import Market
from gmwb.methods.monte_carlo import MonteCarlo, static_values
from gmwb.methods.sampling import PAIRS
from gmwb.valuation import setup
from gmwb.valuation.results import FairFee, Method
from gmwb.valuation.search import Root, search

FINEST = 8
"""`tolerance_bp` refines by √2 at a time, at most this often."""

NOISE = 3e-8
"""Of the premium: what cut tails and rounding leave in a price, however fine the grid."""

MOST_PATHS = 10**9
"""`tolerance_bp` gives up on Monte Carlo beyond this."""


def fair_fee(
    contract: Contract,
    market: Market,
    *,
    strategy: str = "optimal",
    method: Method | None = None,
    tolerance_bp: float | None = None,
) -> FairFee:
    """The fee at which a new policy is worth its premium, with an estimate of its error.

    Args:
        contract: The terms.
        market: The model of the fund.
        strategy: As for `price`.
        method: `Convolution()` unless given.
        tolerance_bp: Refine the method until `error_bp` is below this.

    Raises:
        NoFairFeeError: The policy is worth more than its premium at every fee.
        ConvergenceError: The tolerance cannot be met.
    """
    setup.check(contract, market, strategy)
    if tolerance_bp is not None:
        tolerance_bp = checks.number("tolerance_bp", tolerance_bp, 0, above=True)
    chosen = setup.checked_method(method)
    if isinstance(chosen, MonteCarlo):
        problem = setup.dated_problem(contract, market, strategy, None, "MonteCarlo")
        return _by_simulation(problem, chosen, tolerance_bp)

    ladder = _Ladder(contract, market, strategy, chosen)
    if tolerance_bp is None and type(chosen).refined is GridMethod.refined:
        ladder.climb(0)
        return ladder.result(None)
    for rung in range(-3 if chosen._erratic else -2, 1):
        ladder.climb(rung)
    if tolerance_bp is not None:
        ladder.meet(tolerance_bp)
    elif method is None:
        # The default's promise: 0.1 bp, or 1e-5 of the premium if the fee barely moves the price.
        while ladder.error_bp * min(-ladder.roots[-1].slope, 1) > 0.1 and ladder.rung < 2:
            ladder.climb(ladder.rung + 1)
    return ladder.result(ladder.error_bp)


class _Ladder:
    """The fair fee on ever finer grids. Each is the start of the search on the next."""

    def __init__(
        self, contract: Contract, market: Market, strategy: str, method: GridMethod
    ) -> None:
        self._case = contract, market, strategy
        self._base = self._method = method
        self._floor = math.nan
        self.roots: list[Root] = []
        self.rung = 0

    def climb(self, rung: int) -> None:
        """Solve with the method √2 ** rung times as fine."""
        factor = 2 ** (rung / 2)
        method = self._base.refined(factor) if rung else self._base
        blend = setup.blend(*self._case, method, fineness=factor)
        prices: dict[float, float] = {}
        if self.roots:
            guess = self.roots[-1]
        else:
            # The first price also gives the value of an empty account, which an endless fee leaves.
            guess = _first_guess(blend[0][1].problem)
            wealth = np.array([0.0, 1.0])
            both = sum(w * i.opening(i.policy(guess.fee), guess.fee, wealth) for w, i in blend)
            self._floor, prices[guess.fee] = np.asarray(both).tolist()
            _require_fair_fee(self._case[0], self._floor)

        def value(fee: float) -> float:
            return prices.get(fee) or sum(weight * part.value(fee) for weight, part in blend)

        self.roots.append(search(value, self._floor, guess, known=bool(self.roots)))
        self.rung, self._method = rung, method

    @property
    def error_bp(self) -> float:
        """From the last two changes, since either one alone can be small by chance."""
        coarse, middle, fine = (root.fee for root in self.roots[-3:])
        change = max(2 * abs(fine - middle), abs(fine - coarse) / 1.5)
        if self._base._erratic:
            change = max(change, abs(middle - coarse), abs(fine - self.roots[-4].fee) / 2)
        return 1e4 * (change + NOISE / -self.roots[-1].slope)

    def meet(self, tolerance_bp: float) -> None:
        """Climb until the error is below the tolerance."""
        while self.error_bp >= tolerance_bp:
            shortfall = (
                f"tolerance_bp={tolerance_bp:g} is out of reach: {self._method!r} gives "
                f"{1e4 * self.roots[-1].fee:.4f} bp, good to {self.error_bp:.2g} bp."
            )
            if self.rung == FINEST or 1e4 * NOISE / -self.roots[-1].slope >= tolerance_bp:
                raise ConvergenceError(f"{shortfall} Ask for less.")
            try:
                self.climb(self.rung + 1)
            except InputError as limit:
                raise ConvergenceError(f"{shortfall} It cannot be refined: {limit}") from None

    def result(self, error_bp: float | None) -> FairFee:
        fee = max(self.roots[-1].fee, 0.0)
        return FairFee(fee=fee, error_bp=error_bp, strategy=self._case[2], method=self._method)


def _first_guess(problem: Problem) -> Root:
    """The account, on which the fee is charged, lasts about half of the contract's life."""
    return Root(fee=0.1 / max(problem.horizon, 1), slope=-problem.horizon / 2)


def _require_fair_fee(contract: Contract, floor: float) -> None:
    if floor < 1 - 1e-9:
        return
    why = "the guaranteed withdrawals are worth that much when interest rates are not positive"
    if contract.death_benefit == "premium":
        why = (
            "the holder can withdraw the whole guarantee and keep life cover for the premium, "
            "with no account left to charge"
        )
    raise NoFairFeeError(
        f"No fee is fair: even with an empty account the policy is worth {floor:.6f} of its "
        f"premium, because {why}."
    )


def _by_simulation(problem: Problem, method: MonteCarlo, tolerance_bp: float | None) -> FairFee:
    """Search on a few paths, then price three fees around that root in one pass over all."""
    pilot = replace(method, paths=min(method.paths, 2 * PAIRS), control_variate=True)
    empty = replace(problem, schedule=replace(problem.schedule, wealth=0.0))
    (floor,), (doubt,) = static_values(empty, pilot, [0.0]).estimate(False)
    floor -= 4 * doubt
    _require_fair_fee(problem.schedule.contract, floor)

    def value(fee: float) -> float:
        return float(static_values(problem, pilot, [fee]).estimate(True)[0][0])

    fee = search(value, floor, _first_guess(problem), known=False).fee
    while True:
        fee, error = _simulated_root(problem, method, fee)
        if tolerance_bp is None or 2e4 * error < tolerance_bp:
            return FairFee(
                fee=max(fee, 0.0),
                error_bp=2e4 * error,
                standard_error_bp=1e4 * error,
                strategy=problem.strategy,
                method=method,
            )
        paths = math.ceil(1.1 * method.paths * (2e4 * error / tolerance_bp) ** 2)
        if paths > MOST_PATHS:
            raise ConvergenceError(
                f"tolerance_bp={tolerance_bp:g} would take {paths:.1e} paths: ask for less, set "
                "control_variate=True, or use Convolution()."
            )
        method = replace(method, paths=paths)


def _simulated_root(problem: Problem, method: MonteCarlo, centre: float) -> tuple[float, float]:
    """The fee and its standard error, from a parabola through three prices on the same paths."""
    reach = max(0.005 / max(problem.horizon, 1), 0.02 * abs(centre))
    for _ in range(30):
        fees = [centre - reach, centre, centre + reach]
        values, errors = static_values(problem, method, fees).estimate(method.control_variate)
        slope, bend = (values[2] - values[0]) / 2, (values[0] + values[2]) / 2 - values[1]
        if slope >= 0 or abs(centre) > setup.HIGHEST_FEE:
            break
        step = (1 - values[1]) / slope
        if abs(step) <= 1:
            for _ in range(5):
                step = (1 - values[1]) / (slope + bend * step)
            error = np.interp(step, [-1, 0, 1], errors) / -(slope + 2 * bend * step)
            return float(centre + reach * step), float(reach * error)
        centre += reach * step
    raise ConvergenceError(
        f"paths={method.paths:,} leave the fee undetermined, as it barely moves the price: use "
        "more, or Convolution()."
    )
