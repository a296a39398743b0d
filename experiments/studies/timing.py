"""The paper's times for GHQC and finite differences."""

from gmwb.books.cases.case import Case
from gmwb.workbench.paper import as_printed


def published_times(case: Case) -> dict[str, str]:
    """The paper's times as it prints them, if it has this case."""
    for row in as_printed("published_timing").to_dict("records"):
        times = {f"published {name}": row.pop(name) for name in ("GHQC s", "FD s", "ratio")}
        del row["source"]
        if Case.of(row) == case:
            return times
    return {}
