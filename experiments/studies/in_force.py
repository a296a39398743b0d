"""Policies in force, alone and in a book, against a much finer grid. All are drawn at random."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from experiments.studies.accuracy import lifetime_case

FIGURES = ("value", "liability_delta", "liability_gamma", "liability_vega", "liability_rho")


def most_dates(second_factor: bool) -> int:
    """A year."""
    return 4 if second_factor else 12


def ranges(second_factor: bool) -> str:
    """What is drawn, for a caption."""
    return (
        f"both contracts with each feature by chance, 1 to {most_dates(second_factor)} dates a "
        "year, every strategy, and accounts from empty to three times the guarantee"
    )


def random_product(generator: np.random.Generator, second_factor: bool) -> dict[str, Any]:
    """The arguments that the policies of one book share."""
    uniform = generator.uniform
    product = lifetime_case(generator) | {"fee": uniform(0, 0.025)}
    frequency = product["withdrawals_per_year"]
    product["withdrawals_per_year"] = min(frequency, most_dates(second_factor))
    if product["ratchet_years"] and generator.random() < 0.4:
        product["ratchet_years"] = 1 / product["withdrawals_per_year"]
    if generator.random() < 0.5:
        rate = uniform(0.06, 0.2)
        product |= {
            "contract": "term",
            "withdrawal_rate": rate,
            "term": 1 / rate,  # said outright, as some of these holders have drawn little
            "bonus": 0,
            "ratchet_years": 0,
            "death_benefit": generator.choice(["account", "immediate", "guarantee", "premium"]),
            "strategy": generator.choice(["static", "optimal", "optimal", "bang-bang"]),
        }
    return product | _random_model(generator, second_factor)


def _random_model(generator: np.random.Generator, second_factor: bool) -> dict[str, Any]:
    uniform = generator.uniform
    random_rate = {
        "mean_reversion": uniform(0.05, 0.5),
        "rate_volatility": uniform(0.003, 0.015),
        "correlation": uniform(-0.5, 0.5),
    }
    heston = {
        "market": "heston",
        "long_volatility": uniform(0.12, 0.3),
        "mean_reversion": uniform(0.5, 3),
        "variance_volatility": uniform(0.1, 0.8),
        "correlation": uniform(-0.9, 0.2),
    }
    jumps = {
        "jump_intensity": uniform(0, 0.5),
        "jump_mean": uniform(-0.3, 0),
        "jump_volatility": uniform(0.05, 0.25),
    }
    clock = {"market": "variance-gamma", "variance_rate": uniform(0.05, 0.5), "skew": -0.1}
    models: list[dict[str, Any]] = [{}, {}, {}, {}, jumps, clock]
    if second_factor:
        vasicek = random_rate | {"long_rate": uniform(0.02, 0.06)}
        models = [heston, heston, vasicek, random_rate | {"market": "hull-white"}]
    return models[generator.integers(len(models))]


def random_book(
    generator: np.random.Generator, product: Mapping[str, Any], count: int
) -> pd.DataFrame:
    """Policies whose holders are within a year of one age, so that they share their work."""
    uniform = generator.uniform
    for_life = product["contract"] == "lifetime"
    years = 30 if for_life else 1 / product["withdrawal_rate"]
    time = uniform(0, 0.999 * years, count)
    if product.get("market") == "hull-white":  # only policies with one next date can share
        time = np.full(count, time[0])
    guarantee = np.ones(count) if for_life else 1 - time / years * uniform(0.3, 1, count)
    ratio = np.where(uniform(size=count) < 0.3, uniform(-0.02, 0.2, count), uniform(0, 1.6, count))
    ratio = np.where(uniform(size=count) < 0.05, uniform(1.6, 3, count), ratio.clip(0))
    return pd.DataFrame([product] * count).assign(
        time=time,
        wealth=ratio * guarantee,
        guarantee=guarantee,
        age=product["age"] + uniform(0, 1, count),
    )


def summary(errors: pd.DataFrame) -> pd.DataFrame:
    """The worst errors, in units of the premium or of the benefit base."""
    rows = []
    for name in FIGURES:
        label = name.removeprefix("liability_")
        scale = 1.0
        if label == "gamma":
            label = "gamma, over 1 + its size"
            scale = 1 + errors["gamma"].abs()
        worst = [(errors[f"{name} {how}"] / scale).max() for how in ("alone", "in a book")]
        rows.append([label, *worst])
    return pd.DataFrame(rows, columns=["figure", "worst error alone", "worst move in a book"])


def coverage(errors: pd.DataFrame) -> str:
    """How often `Valuation.error` covers the true error, in a sentence."""
    ratio = errors["value alone"] / errors["estimate"]
    return (
        f"The reported error covers the true one for {(ratio <= 1).mean():.1%} of "
        f"{len(errors):,} policies; at worst the true one is {ratio.max():.2g} times it."
    )
