"""The published figures, for comparison."""

from importlib import resources

import pandas as pd

from gmwb.books.cases import cells


def published() -> pd.DataFrame:
    """Every fee in Tables 1 to 5 of Luo and Shevchenko (2014), a row each, with its `source`."""
    frame = as_printed()
    for name in ("table", "withdrawal_rate", "penalty", "rate", "volatility", "fee_bp"):
        frame[name] = pd.to_numeric(frame[name])
    frequencies = [cells.parse("withdrawals_per_year", x) for x in frame["withdrawals_per_year"]]
    return frame.assign(
        withdrawals_per_year=frequencies,
        standard_error_bp=pd.to_numeric(frame["standard_error_bp"]),
    )


def as_printed(name: str = "published") -> pd.DataFrame:
    """One of the data files as text, with the digits that the paper gives."""
    with (resources.files("gmwb.workbench") / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, dtype=str, keep_default_na=False)
