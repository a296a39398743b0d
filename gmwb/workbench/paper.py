"""The fees and timings that Luo and Shevchenko (2014) publish, read from the files in `data/`."""

from importlib import resources

import pandas as pd

from gmwb.books.cases import cells


def published() -> pd.DataFrame:
    """Every fee in Tables 1 to 5 of Luo and Shevchenko (2014).

    Returns:
        A DataFrame with a row for each fee. The columns are:

        - `table`: the number of the paper's table.
        - `strategy`, `withdrawal_rate`, `withdrawals_per_year`, `penalty`, `rate`, `volatility`:
          the case, under gmwb's own argument names. Rates are decimals.
        - `method`: "GHQC", "GHQC-M", "FD" or "MC".
        - `fee_bp`: the fair fee, in basis points a year.
        - `standard_error_bp`: its standard error, or NaN where the paper gives none.
        - `source`: who computed the fee, as the paper quotes some from other authors.

    >>> from gmwb.workbench import published
    >>> fees = published().query("table == 1 and method == 'GHQC'")
    >>> float(fees.set_index("withdrawal_rate").loc[0.10, "fee_bp"])
    95.81
    """
    frame = as_printed()
    for name in ("table", "withdrawal_rate", "penalty", "rate", "volatility", "fee_bp"):
        frame[name] = pd.to_numeric(frame[name])
    frequencies = [cells.parse("withdrawals_per_year", x) for x in frame["withdrawals_per_year"]]
    return frame.assign(
        withdrawals_per_year=frequencies,
        standard_error_bp=pd.to_numeric(frame["standard_error_bp"]),
    )


def as_printed(name: str = "published") -> pd.DataFrame:
    """Read the file data/`name`.csv with every cell as text, which keeps the paper's digits."""
    with (resources.files("gmwb.workbench") / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, dtype=str, keep_default_na=False)
