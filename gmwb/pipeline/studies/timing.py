"""The paper's comparison of GHQC with finite differences, each at its default settings."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
from tqdm import tqdm

from gmwb.books.cases.case import METHODS
from gmwb.pipeline.studies.precision import Yardstick, checked_case
from gmwb.pipeline.studies.stopwatch import fastest
from gmwb.workbench.paper import as_printed

RIVALS = ("GHQC", "FD", "Convolution")


def timings(cases: Mapping[str, Mapping[str, Any]], seconds: float) -> pd.DataFrame:
    """The time and the error of one price, beside the paper's times where it has the case."""
    published = {}
    for row in as_printed("published_timing").to_dict("records"):
        figures = {f"published {name}": row.pop(name) for name in ("GHQC s", "FD s", "ratio")}
        del row["source"]
        published[checked_case(row)] = figures
    rows = []
    for title, terms in tqdm(cases.items(), unit="case"):
        yardstick = Yardstick.of(checked_case(terms), 3)
        methods = [METHODS[name]() for name in RIVALS]
        times = fastest([partial(yardstick.price, m, yardstick.fees[1]) for m in methods], seconds)
        row = {"case": title}
        for name, method, took in zip(RIVALS, methods, times, strict=True):
            row |= {f"{name} ms": 1e3 * took, f"{name} error, bp": yardstick.measure(method)[1]}
        rows.append(
            row | {"ratio FD / GHQC": times[1] / times[0]} | published.get(yardstick.case, {})
        )
    return pd.DataFrame(rows)
