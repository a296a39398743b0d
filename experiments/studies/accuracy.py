"""The default method against a much finer solution, on seeded random contracts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gmwb import checks
from gmwb.workbench import style


def random_cases(
    family: str, count: int, seed: int, lowest_withdrawal_rate: float = 0.02
) -> tuple[pd.DataFrame, str]:
    """Some cases, and their ranges in words."""
    generator = np.random.default_rng(seed)
    families = {
        "term": (
            partial(_term_case, generator, lowest_withdrawal_rate),
            f"g {lowest_withdrawal_rate:.0%} to 100%, 1 to 12 dates a year, σ 5 to 50%, r -1 to "
            "10%, β 0 to 100%",
        ),
        "lifetime": (
            partial(lifetime_case, generator),
            "lifetime contracts from ages 50 to 85, g 3 to 7%, 1 to 12 dates a year, σ 8 to 35%, "
            "r 1 to 7%, and each feature by chance",
        ),
        "heston": (
            partial(_heston_case, generator),
            "Heston markets with √v and √θ 10 to 35%, κ 0.3 to 5, η 0.05 to 1, ρ -0.9 to 0.5 and "
            "r 2 to 7%; a quarter of the contracts are for life, "
            "and the others have g 7 to 25%, 1 to 4 dates a year and β 2 to 15%",
        ),
    }
    draw, ranges = families[checks.choice("family", family, list(families))]
    return pd.DataFrame([draw() for _ in range(count)]), ranges


def _term_case(generator: np.random.Generator, lowest_withdrawal_rate: float) -> dict[str, Any]:
    def stepwise(draw: Callable[[], float], maturity: float) -> Any:
        starts = [0.0, *generator.uniform(0, maturity, generator.integers(1, 3)).round(2).tolist()]
        return {start: draw() for start in starts} if generator.random() < 0.2 else draw()

    def penalty() -> float:
        return generator.uniform(0, [0.0, 0.2, 0.2, 0.2, 0.2, 1.0, 1.0][generator.integers(7)])

    maturity = float(np.exp(generator.uniform(0, -np.log(lowest_withdrawal_rate))))
    return {
        "withdrawal_rate": 1 / maturity,
        "withdrawals_per_year": int(generator.choice([1, 2, 3, 4, 6, 12])),
        "penalty": stepwise(penalty, maturity),
        "rate": stepwise(lambda: generator.uniform(-0.01, 0.10), maturity),
        "volatility": stepwise(lambda: generator.uniform(0.05, 0.50), maturity),
        "strategy": "static" if generator.random() < 0.25 else "optimal",
    }


def lifetime_case(generator: np.random.Generator) -> dict[str, Any]:
    """A lifetime contract with each feature by chance, under Black-Scholes."""
    uniform = generator.uniform

    def maybe(value: Any, otherwise: Any = 0) -> Any:
        return value if generator.random() < 0.5 else otherwise

    rate = uniform(0.03, 0.06)
    wait = int(generator.integers(1, 8))
    rising = {
        0: maybe(rate - 0.005),
        wait: rate,
        wait + 5: rate + 0.005,
        wait + 10: rate + 0.01,
    }
    return {
        "contract": "lifetime",
        "withdrawal_rate": maybe(rising, rate),
        "withdrawals_per_year": int(generator.choice([1, 1, 2, 4, 12])),
        "age": uniform(50, 85),
        "table": "gompertz-makeham",
        "bonus": maybe(uniform(0, 0.07)),
        "ratchet_years": maybe(int(generator.choice([1, 1, 3, 5]))),
        "surrender": maybe(True, False),
        "penalty": maybe({0: 0.07, 2: 0.04, 5: 0.0}, uniform(0, 0.1)),
        "death_benefit": maybe("immediate", "account"),
        "management_fee": maybe(uniform(0, 0.02)),
        "fee_base": maybe("guarantee", "wealth"),
        "rate": uniform(0.01, 0.07),
        "volatility": uniform(0.08, 0.35),
        "strategy": "static" if generator.random() < 0.25 else "optimal",
    }


def _heston_case(generator: np.random.Generator) -> dict[str, Any]:
    uniform = generator.uniform
    lifetime = lifetime_case(generator)
    term = {
        "withdrawal_rate": uniform(0.07, 0.25),
        "penalty": uniform(0.02, 0.15),
        "strategy": lifetime["strategy"],
    }
    return (lifetime if generator.random() < 0.25 else term) | {
        "withdrawals_per_year": int(generator.choice([1, 2, 4])),
        "market": "heston",
        "rate": uniform(0.02, 0.07),
        "volatility": uniform(0.1, 0.35),
        "long_volatility": uniform(0.1, 0.35),
        "mean_reversion": float(np.exp(uniform(np.log(0.3), np.log(5)))),
        "variance_volatility": uniform(0.05, 1),
        "correlation": uniform(-0.9, 0.5),
    }


def summary(errors: pd.DataFrame) -> pd.DataFrame:
    """How accurate the default was, and how honest its estimate."""
    fair = errors.dropna(subset="fee_bp")
    ratio = fair["true_error_bp"] / fair["error_bp"]
    moves = fair["sensitivity"] >= 1
    weak = errors.drop(fair.index[moves])
    figures = {
        "cases": len(errors),
        "cases with a fair fee": len(fair),
        "error_bp covers the true error, % of those": 100 * (ratio <= 1).mean(),
        "true error over error_bp, worst": ratio.max(),
        "true error over error_bp, median": ratio.median(),
        "worst error in bp, where 1 bp of fee moves the price by 1e-4 or more": (
            fair["true_error_bp"][moves].max()
        ),
        "worst error of the price in the other cases": weak["price_error"].max(),
        "worst error of the price in all cases": errors["price_error"].max(),
    }
    return pd.DataFrame(figures.items(), columns=["measure", "value"])


def honesty_figure(errors: pd.DataFrame) -> Figure:
    """The true error against the estimate."""
    figure, (ax,) = style.panels(size=(style.COLUMN, 3.4))
    estimate = errors["error_bp"]
    true = errors["true_error_bp"].clip(lower=1e-6)
    ax.loglog(estimate, true, "o", color=style.METHODS["Convolution"], markersize=3, alpha=0.6)
    ends = np.array([estimate.min(), estimate.max()])
    ax.plot(ends, 3 * ends, "--", color=style.RED, linewidth=1, label="3 × the estimate")
    ax.plot(ends, ends, color=style.GREY, linewidth=1, label="The estimate")
    style.mark_floor(ax, 1e-6)
    ax.set_ylim(bottom=2e-7)
    ax.set(xlabel="Reported error (bp)", ylabel="True error (bp)")
    ax.legend(fontsize="small", frameon=False)
    return figure
