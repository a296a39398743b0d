"""An extract as an insurer might keep it, made up at random, and the time that it takes."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from gmwb.pipeline.studies.stopwatch import in_new_process

TODAY = "2026-12-31"

COLUMNS = {
    "wealth": ["Equity", "Bonds"],
    "guarantee": "Base",
    "issue_date": "Issued",
    "birth_date": "Born",
    "locked_rate": "Locked",
}


def book_times(count: int, basis: Mapping[str, Any], stresses: Mapping[str, Any]) -> pd.DataFrame:
    """From file to file, without the stresses and then with any."""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_book(count, basis["by"], folder)
        words = ["sweep", str(folder / "book.csv"), "--basis", str(folder / "basis.yaml")]
        words += ["--delta", "--quiet", "-o", str(folder / "results.csv")]
        for more in [{}, {"stresses": stresses}][: 1 + bool(stresses)]:
            whole = {"columns": COLUMNS, "id": "Policy", **basis, **more}
            whole["common"] = {**basis["common"], "valuation_date": TODAY}
            (folder / "basis.yaml").write_text(yaml.safe_dump(whole), encoding="utf-8")
            run = in_new_process("", f"from gmwb.cli import main; assert main({words!r}) == 0")
            rows.append((count, len(more.get("stresses", ())), run["seconds"], run["all_mb"]))
    return pd.DataFrame(rows, columns=["policies", "stresses", "seconds", "peak MB"])


def _write_book(count: int, by: Mapping[str, Any], folder: Path) -> None:
    """With a column of codes for each heading in `by`; and a curve of 150 tenors."""
    draw = np.random.default_rng(0)
    days = draw.integers(1, 15 * 365, count)
    issued = np.datetime64(TODAY) - days
    days_old = draw.integers(55 * 365, 75 * 365, count)
    base = draw.uniform(5e4, 5e5, count).round(2)
    wealth = base * draw.uniform(0.2, 1.4, count)
    drawing = (days_old + days > 66 * 365) & (draw.random(count) < 0.6)
    book = {
        "Policy": [f"{n:08d}" for n in range(count)],
        "Issued": issued,
        "Born": issued - days_old,
        "Base": base,
        "Equity": (0.6 * wealth).round(2),
        "Bonds": (0.4 * wealth).round(2),
        "Locked": np.where(drawing, "5%", ""),
        **{heading: draw.choice(list(codes), count) for heading, codes in by.items()},
    }
    pd.DataFrame(book).to_csv(folder / "book.csv", index=False)
    tenors = np.array([0.25, 0.5, *range(1, 149)])
    curve = pd.DataFrame({"tenor": tenors, "rate": 0.03 + np.log1p(tenors) / 300})
    curve.to_csv(folder / "curve.csv", index=False)
