"""Antithetic Monte Carlo for the static strategy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gmwb import checks
from gmwb.errors import ConvergenceError, InputError
from gmwb.induction.forward import run_forward, static_rule
from gmwb.induction.problem import Problem
from gmwb.induction.tuned import static_paths
from gmwb.numerics.sampling import Tally

MOST_PATHS = 10**11


@dataclass(frozen=True, kw_only=True)
class MonteCarlo:
    """Exact steps from date to date. A seed gives one result, on any number of threads.

    Attributes:
        paths: Counts both halves of each antithetic pair.
        seed: Any whole number from 0.
        control_variate: Regress on the account's discounted gains, whose mean is 0.
    """

    paths: int = 1_000_000
    seed: int = 0
    control_variate: bool = False

    def __post_init__(self) -> None:
        checks.store(
            self,
            paths=checks.integer("paths", self.paths, 100, MOST_PATHS),
            seed=checks.integer("seed", self.seed, 0, 2**128),
            control_variate=checks.flag("control_variate", self.control_variate),
        )

    def for_tolerance(self, asked: str, excess: float) -> "MonteCarlo":
        """With the paths that a tolerance needs, where the error is `excess` times too large."""
        paths = math.ceil(1.1 * self.paths * excess**2)
        if paths > 10**9:
            raise ConvergenceError(
                f"{asked} would take {paths:.1e} paths: ask for less, set control_variate=True, or "
                "use Convolution()."
            )
        return replace(self, paths=paths)


def static_values(problem: Problem, method: MonteCarlo, fees: Sequence[float]) -> Tally:
    """The value at each fee, in currency, all from one set of paths."""
    if problem.strategy != "static":
        raise InputError(
            f"strategy={problem.strategy!r} needs the value of waiting, which MonteCarlo cannot "
            "see: use method=Convolution() or GHQC(), then check the result with simulate()."
        )
    if static_paths.covers(problem):
        return static_paths.values(problem, fees, method.paths, method.seed, method.control_variate)
    rule = static_rule(problem)
    runs = (run_forward(problem, fee, rule, method.paths, method.seed) for fee in fees)
    return Tally.of_firsts([books.present_values for books in runs])
