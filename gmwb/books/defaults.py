"""What a sweep assumes where the rows say nothing, and where that may not be what was meant."""

from collections import Counter
from collections.abc import Iterator

from gmwb.books.cases.arguments import BEHAVIOUR
from gmwb.books.extract import Extract
from gmwb.books.rows import Mask, Rows
from gmwb.files.sheet import heading

TERMS = {"withdrawals_per_year": 4, "penalty": 0.1}
"""Arguments whose default is a choice, and no mere absence."""

DEFAULTS = {
    "withdrawals_per_year": "4",
    "penalty": "10%",
    "premium": "1",
    "surrender": "no",
    "age": "none (nobody dies)",
    "time": "0 (a new policy)",
    "fee": "none (the fair fee is found)",
    "strategy": "optimal",
}
"""What the absence of an argument means."""

DEFERRED = 0.25
"""A warning is given if contractual withdrawals would leave this share of the premium unpaid."""


def report(extract: Extract) -> dict[str, list[str]]:
    """The columns that were used, those that passed through, and the defaults that were applied."""
    count = 0
    absences = Counter[str]()
    both_alive = False
    for _, rows, skipped, *_ in extract.chunks:
        count += (skipped == "").sum()
        absences.update({name: rows.absent(name)[skipped == ""].sum() for name in DEFAULTS})
        both_alive |= bool((rows.blank("dead") & ~rows.absent("second_age")).any())
    used = []
    for name, source in extract.headings.items():
        whence = "" if heading(source).name == name else f" (from {source!r})"
        at_issue = " (at issue)" if name == "age" and "wealth" in rows else ""
        used += [name + whence + at_issue] * bool(source)
    defaults = [
        f"{name} = {meaning}"
        + f" in {absences[name]:,} of {count:,} rows" * int(absences[name] < count)
        for name, meaning in DEFAULTS.items()
        if absences[name]
    ]
    defaults += ["dead = none (both lives are alive)"] * both_alive
    passed = [extract.layout.labels[at] for at in extract.layout.own]
    lists = {"used": used, "passed through": passed, "defaults": defaults}
    if common := [name for name, source in extract.headings.items() if not source]:
        lists["for every row"] = common
    return lists


def warnings(rows: Rows, mass_lapse: bool, marks_couples: bool) -> Iterator[tuple[Mask, str]]:
    """Some rows, and a warning about a default that their author may not expect.

    Args:
        rows: The rows of the base run.
        mass_lapse: Whether a stress has them surrender.
        marks_couples: Whether only some of the book's rows are given a `second_table`.
    """
    for name, default in TERMS.items():
        if name in rows:
            yield rows.blank(name), f"{name} is blank, so {default} was used."
    if habits := [name for name in BEHAVIOUR if name in rows]:
        yield (
            rows.absent("strategy"),
            f"{habits[0]} is blank, so the holder is optimal: give it a value, or give a strategy.",
        )
    if "penalty" not in rows:
        yield (
            rows.where("lapse_rate", bool) | mass_lapse,
            "penalty is not given, so every lapse pays the paper's 10%, in every year: give the "
            "contract's own, such as 0 or '0: 7%; 7: 0'.",
        )
    if marks_couples:
        yield (
            ~rows.blank("second_table") & rows.absent("second_age"),
            "It has a second_table, but the second life's age is blank, so it was valued on one "
            "life: give that age. If the spouse has died, give the row no second_table.",
        )
    for_a_term = ~rows.where("contract", lambda x: x != "term") & rows.blank("term")
    if for_a_term.any() and "guarantee" in rows:
        drawn = 1 - rows.figures("guarantee") / rows.figures("premium", 1).clip(1e-300)
        yield (
            for_a_term & (rows.figures("withdrawal_rate") * rows.times() - drawn > DEFERRED),
            "Much less has been drawn than withdrawal_rate allows, yet the contract was ended 1 / "
            "withdrawal_rate years after issue, and the rest paid then. If it lasts longer, or to "
            "confirm that, give its `term` in years from issue.",
        )
