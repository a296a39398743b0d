"""The options that `gmwb hedge` has beside those of `gmwb price`."""

import argparse
from pathlib import Path

from gmwb.books.cases.arguments import ARGUMENTS, BEHAVIOUR

MARKET = (
    "market",
    *(name for name, argument in ARGUMENTS.items() if argument.owner in ("market", "model")),
)
HOLDER = ("strategy", *BEHAVIOUR)

READING = {
    "steps_per_year": "of the scenarios (required with them)",
    "layout": "paths-in-rows, paths-in-columns or long, if the labels do not show it",
    "column": "the heading of the returns, in a long table or a history",
    "unit": "%% if bare returns are in per cent",
    "sheet": "of a workbook that has several",
    "encoding": "if not UTF-8",
    "rates": "a file of interest over each step (--rate)",
    "rates_column": "its heading, in that file or else in that of the returns",
    "rates_unit": "%% if bare rates are in per cent",
    "rates_sheet": "its sheet, in that file or else in that of the returns",
    "windows": "years: the file is one history, and each run of that length is a path",
}


def add_hedge_options(parser: argparse.ArgumentParser) -> None:
    def add(title: str, helps: dict[str, str]) -> None:
        group = parser.add_argument_group(title)
        for name, text in helps.items():
            group.add_argument("--" + name.replace("_", "-"), metavar="X", help=text)

    parser.add_argument("-o", "--output", type=Path, help="a CSV file for each path's profit")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress bar")
    add(
        "the hedge",
        {
            "rebalances_per_year": "a number, or monthly or weekly (12)",
            "horizon": "stop after so many years (the contract's end)",
            "cost": "a share of each amount traded, such as 10bp (0)",
            "equity_premium": "added to a market's drift (0)",
            "paths": "of a market (100000)",
            "seed": "of the random paths (0)",
        },
    )
    add("a world of scenarios", {"scenarios": "a CSV, .xlsx or .npy file of returns"} | READING)
    for title, names in (
        ("or another market (what is not given is the insurer's)", MARKET),
        ("the holder that is met (the one that is assumed)", HOLDER),
    ):
        add(title, {f"world_{name}": f"as --{name.replace('_', '-')}" for name in names})
