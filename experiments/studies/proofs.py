"""The paper's fees, and the default's, against proved bounds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from tqdm import tqdm

from experiments.studies.accuracy import random_cases
from gmwb.books.cases.case import Case
from gmwb.bounds.enclosure import bound
from gmwb.errors import NoFairFeeError
from gmwb.induction.problem import dated_problem
from gmwb.numerics.threads import in_order, serial_blas
from gmwb.pipeline.studies.labels import label, shown
from gmwb.pipeline.studies.study import CASE
from gmwb.valuation.fees import fair_fee
from gmwb.valuation.pricing import price
from gmwb.workbench.paper import as_printed
from gmwb.workbench.tables import Column, Table, formatted

PUBLISHED = ("GHQC", "FD")


def bounds_table(found: pd.DataFrame) -> Table:
    """From a row for each of the paper's cases, with `lower_bp`, `upper_bp` and `default`.

    A column for each of `PUBLISHED` has that method's row in `published()`, if there is one.
    """
    frame = found.reindex(columns=[*CASE, "lower_bp", "upper_bp", "default", *PUBLISHED])
    printed = as_printed()["fee_bp"]
    for method in PUBLISHED:
        fees = zip(frame[method].map(printed), frame["lower_bp"], frame["upper_bp"], strict=True)
        frame[method] = [
            None if pd.isna(fee) else _starred(fee, low, high) for fee, low, high in fees
        ]
    inside = frame["default"].between(frame["lower_bp"], frame["upper_bp"]).sum()
    stars = (
        f"{frame[x].fillna('').astype(str).str.endswith('*').sum()} of {frame[x].count()} by {x}"
        for x in PUBLISHED
    )
    caption = (
        "Proved bounds on the fair fee in basis points a year, with interest of 5%, at most "
        f"{(frame['upper_bp'] - frame['lower_bp']).max():.2g} bp apart before rounding. "
        f"The default is inside in {inside} of {len(frame)} cases. A star marks a published "
        f"fee that is outside by more than its rounding: {' and '.join(stars)}."
    )
    columns = [
        Column(label(x), [shown(x, value) for value in frame[x]]) for x in CASE if x != "rate"
    ]
    columns += [
        Column("lower", formatted(np.floor(100 * frame["lower_bp"]) / 100, ".2f"), "Proved"),
        Column("upper", formatted(np.ceil(100 * frame["upper_bp"]) / 100, ".2f"), "Proved"),
        Column("Default", formatted(frame["default"], ".2f")),
    ]
    return Table(
        caption,
        columns + [Column(x, formatted(frame[x], ""), "Published") for x in PUBLISHED],
        {"rate": "0.05"},
        keys=5,
    )


def _starred(printed: str, lower: float, upper: float) -> str:
    """A star marks a fee that no rounding can bring inside."""
    decimals = len(printed.partition(".")[2])
    rounding = 0.5 / 10**decimals
    return printed if lower - rounding <= float(printed) <= upper + rounding else f"{printed}*"


def random_bounds(count: int, seed: int, steps: Sequence[int]) -> pd.DataFrame:
    """On random contracts, bounds from each grid at the default's fair fee, or else at 100 bp."""
    term = random_cases("term", count - count // 5, seed, 0.1)[0].to_dict("records")
    lifetime = random_cases("lifetime", count // 5, seed)[0].to_dict("records")
    for row in lifetime:
        row["withdrawals_per_year"] = min(row["withdrawals_per_year"], 2)
        row["fee_base"] = "wealth" if row["ratchet_years"] else row["fee_base"]
    cases = [Case.of(row) for row in term + lifetime]
    with serial_blas:
        found = pd.DataFrame(
            tqdm(in_order(lambda at: _checked(cases[at], steps), count), total=count, unit="case")
        )
    fair = found.dropna(subset="error_bp")
    figures = {
        "contracts": len(found),
        "whose bounds from different grids all overlap": found["overlap"].sum(),
        "median width of the finest bounds, as a share of the premium": found["width"].median(),
        "default prices outside their bounds": (found["outside"] > 0).sum(),
        "farthest outside, as a share of the premium": found["outside"].max(),
        "contracts with a fair fee": len(fair),
        "default fees farthest outside, in bp": fair["outside_bp"].max(),
        "default fees outside by more than their error_bp": (
            fair["outside_bp"] > fair["error_bp"]
        ).sum(),
    }
    return pd.DataFrame(figures.items(), columns=["measure", "value"])


def _checked(case: Case, steps: Sequence[int]) -> dict[str, float]:
    try:
        found = fair_fee(case.contract, case.market, strategy=case.strategy)
        fee = found.fee
        error = found.error_bp or np.nan
    except NoFairFeeError:
        fee = 0.01
        error = np.nan
    problem = dated_problem(case.contract, case.market, case.strategy, None, "the proof")
    lower = [bound(problem, fee, count, False) for count in steps]
    upper = [bound(problem, fee, count, True) for count in steps]
    value = price(case.contract, case.market, fee=fee, strategy=case.strategy).value
    nearby = price(case.contract, case.market, fee=abs(fee - 1e-5), strategy=case.strategy).value
    slope = max(abs(value - nearby) / 1e-5, 1e-9)
    return {
        "overlap": max(lower) < min(upper),
        "width": upper[-1] - lower[-1],
        "outside": max(max(lower) - value, value - min(upper), 0),
        "outside_bp": 1e4 * max(max(lower) - 1, 1 - min(upper), 0) / slope,
        "error_bp": error,
    }
