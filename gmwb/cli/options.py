"""The options of every command, with their help, and `tell`, which writes to standard error.

Most options describe a case. They are made from the table `ARGUMENTS`, which also gives the columns
of a case file, so the two always agree. Their values stay as text here, and are parsed later in the
same way as a file's cells.
"""

import argparse
import os
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from gmwb import __version__, checks
from gmwb.books.cases.arguments import ARGUMENTS, BEHAVIOUR, GREEKS, REQUIRED
from gmwb.errors import InputError
from gmwb.files.text import PathLike


def tell(message: str) -> None:
    """Print a message on standard error, as one line that begins with "gmwb:"."""
    with suppress(OSError):  # standard error may be closed
        print("gmwb:", *message.split(), file=sys.stderr)


MARKET = (
    "market",
    *(name for name, argument in ARGUMENTS.items() if argument.owner in ("market", "model")),
)
"""The arguments that describe a market. `gmwb hedge` has a `--world-` option for each."""

HOLDER = ("strategy", *BEHAVIOUR)
"""The arguments that describe the holder. `gmwb hedge` has a `--world-` option for each."""

READING = {
    "steps_per_year": "of the scenarios (required with them)",
    "layout": "paths-in-rows, paths-in-columns or long, if the labels do not show it",
    "column": "the heading of the returns, in a long table or a history",
    "kind": "returns, growth, log or prices (returns)",
    "path_column": "the heading of the column that labels the paths",
    "step_column": "the heading of the column that labels the steps",
    "unit": "%% if bare returns are in per cent",
    "sheet": "of a workbook that has several",
    "encoding": "if not UTF-8",
    "rates": "a file of interest over each step (--rate)",
    "rates_column": "its heading, in that file or else in that of the returns",
    "rates_unit": "%% if bare rates are in per cent",
    "rates_sheet": "its sheet, in that file or else in that of the returns",
    "windows": "years: the file is one history, and each run of that length is a path",
}
"""The options of `gmwb hedge` that say how to read a file of scenarios, with their help."""


def add_hedge_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `gmwb hedge` has beyond those of `gmwb price`."""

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


GROUPS = {
    "kind": "the kind of contract and of market (defaults in brackets)",
    "contract": "the contract",
    "lifetime": "a lifetime contract's own terms",
    "life": "the holder's life (both, or neither)",
    "second life": "a second life (an age and a table, or neither)",
    "market": "the market",
    "model": "the market's model (all of its options, or none)",
    "state": "a policy in force (all, or none)",
    "dates": "dates, such as 2019-03-31",
    "valuation": "the valuation",
    "behaviour": "how the holder behaves, in place of a strategy",
    "method": "the method's settings",
    "book": "a model point",
}
"""The heading in the help for each group of arguments, by their `owner` in `ARGUMENTS`."""

NUMBERS = """Rates are decimals (0.05) or carry a unit (5%, 136bp). The penalty, the rate and the
volatility may be curves by start year: '0: 2%; 5: 4%'. So may the holder's behaviour. That,
the penalty and a lifetime withdrawal rate may also be by age: 'age 60: 4%; 65: 5%'."""
UNITS = "\n".join(f"{name}: {unit}" for name, unit in GREEKS.items())
STATUS = "exit status: 0 done; 1 no result, or a row failed; 2 bad input"


def parsed(argv: Sequence[str]) -> argparse.Namespace:
    """Parse a command line. Options may have underscores for dashes. Bad usage ends the program."""
    words: list[str] = []
    for word in argv:
        if words and words[-1].startswith("--") and re.match(r"-[\d.]", word):
            words[-1] += f"={word}"  # argparse would take -1% for an option
        else:
            words.append(re.sub(r"^--\w+", lambda option: option[0].replace("_", "-"), word))
    return _parser().parse_args(words)


def given_arguments(options: argparse.Namespace) -> dict[str, str]:
    """The text of each option that describes the case and was given, by its argument's name."""
    given = {name: getattr(options, name, None) for name in ARGUMENTS}
    for name, text in given.items():
        if text is not None and not text.strip():
            raise InputError(f"{_option(name)} is blank: give it a value.")
    return {name: text for name, text in given.items() if text is not None}


def check_output(output: Path, inputs: Iterable[PathLike | None]) -> None:
    """Before any work is done, refuse an output that is no file's path or would replace an input.

    The `inputs` may include texts that name no file.
    """
    if not output.parent.is_dir() or (output.exists() and not output.is_file()):
        raise InputError(f"--output {output} is not a file in a folder that exists: choose one.")
    for path in filter(None, inputs) if output.exists() else ():
        name = os.path.expanduser(path)  # noqa: PTH111 (these two never raise)
        if os.path.isfile(name) and output.samefile(name):  # noqa: PTH113
            raise InputError(f"--output {output} would overwrite the input {path}: choose another.")


class _Parser(argparse.ArgumentParser):
    """A parser whose errors take one line, and suggest a known option for a misspelt one."""

    def error(self, message: str) -> NoReturn:
        if match := re.match(r"unrecognized arguments: --([\w-]+)", message):
            message += "." + checks.suggestion(f"--{match[1]}", map(_option, ARGUMENTS))
        self.exit(2, f"gmwb: error: {message.rstrip('.')} (see --help)\n")


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parser() -> _Parser:
    """Build the parser of the `gmwb` program, with a subparser for each command."""
    parser = _Parser(prog="gmwb", description="Price a variable annuity with a GMWB.")
    parser.add_argument("--version", action="version", version=f"gmwb {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, details: str, example: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.\n\n{details}",
            epilog=f"example:\n  gmwb {name} {example}\n\n{STATUS}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    example = "--withdrawal-rate 10% --rate 5% --volatility 20%"
    fee = command("fee", "find the fair fee of a new policy", NUMBERS, example)
    _add_case(
        fee,
        REQUIRED,
        without={
            "fee",
            "time",
            "wealth",
            "guarantee",
            "locked_rate",
            "valuation_date",
            "attained_age",
            "second_attained_age",
        },
    )
    fee.add_argument(
        "--bounds",
        nargs="?",
        const="0.1",
        metavar="WIDTH_BP",
        help="give two fees between which the fair one must lie (0.1 bp apart)",
    )
    price = command("price", "value a policy at a given fee", NUMBERS, f"{example} --fee 136bp")
    _add_case(price, (*REQUIRED, "fee"), without={"tolerance_bp"})
    summary = "give one policy's liability and its sensitivities"
    _add_case(
        command("greeks", summary, f"{UNITS}\n\n{NUMBERS}", f"{example} --fee 136bp"),
        (*REQUIRED, "fee"),
        without={"tolerance_bp"},
    )

    summary = "follow one policy's delta hedge, and give the tail of the loss"
    hedge = command("hedge", summary, NUMBERS, f"{example} --fee 136bp --world-volatility 25%")
    add_hedge_options(hedge)
    _add_case(
        hedge, (*REQUIRED, "fee"), without={"tolerance_bp", "paths", "seed", "steps_per_year"}
    )

    details = f"""The columns are the options of `gmwb fee` and `gmwb price`:
withdrawal_rate, rate, volatility and so on. A row gets its fee_bp, or its value
and liability if it gives a fee. Other columns pass through; so do those of
behaviour, a second life, term and bonus_years, unless --column names them. An option gives one
value for every row. If the run is killed, run it again: finished rows are kept
in OUTPUT.journal. With --greeks a row has:

{UNITS}

{NUMBERS}"""
    sweep = command("sweep", "value every row of a file", details, "cases.csv -o fees.csv")
    sweep.add_argument("cases", type=Path, help="a CSV or .xlsx file")
    sweep.add_argument(
        "-o", "--output", type=Path, help="a CSV or .xlsx file to write (standard output)"
    )
    sweep.add_argument(
        "--basis", type=Path, help="a YAML file of headings, assumptions, totals and stresses"
    )
    sweep.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ARGUMENT=HEADING",
        help="your own heading for an argument, such as wealth=AV; with no HEADING, none holds it",
    )
    _add_reading(sweep)
    sweep.add_argument("-q", "--quiet", action="store_true", help="show no progress bar")
    sweep.add_argument("--greeks", action="store_true", help="add the liability's greeks")
    sweep.add_argument("--delta", action="store_true", help="add only its delta and gamma")
    sweep.add_argument(
        "--flows",
        action="store_true",
        help="add the present values of fees, penalties and guarantee payments, and to a workbook "
        "a sheet of the book's expected flows by year",
    )
    sweep.add_argument(
        "--tenors",
        metavar="YEARS",
        help="add the greeks, with rho and vega split among years from today, such as 1,5,10",
    )
    sweep.usage = "%(prog)s CASES [-o OUTPUT] [options]"
    _add_options(sweep, (), set())

    details = "It lists each heading with a guess at its meaning, and the codes in the columns."
    draft = command("basis", "draft a basis for an extract", details, "extract.xlsx -o basis.yaml")
    draft.add_argument("cases", type=Path, metavar="extract", help="a CSV or .xlsx file")
    draft.add_argument("-o", "--output", type=Path, help="a new file to write (standard output)")
    _add_reading(draft)
    return parser


def _add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the options that say how to read a file of cases."""
    parser.add_argument("--sheet", metavar="NAME", help="of a workbook that has several tables")
    parser.add_argument("--encoding", metavar="NAME", help="if not UTF-8: cp1251, gbk, cp949...")


def _add_case(parser: argparse.ArgumentParser, required: Sequence[str], without: set[str]) -> None:
    """Add the usage line and the options of a command that values one policy."""
    parser.usage = f"%(prog)s {' '.join(f'{_option(name)} X' for name in required)} [options]"
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    _add_options(parser, required, without | {"count"})


def _add_options(
    parser: argparse.ArgumentParser, required: Sequence[str], without: set[str]
) -> None:
    """Add an option for each argument of a case, in groups, except for those in `without`."""
    groups = {owner: parser.add_argument_group(title) for owner, title in GROUPS.items()}
    groups["dates"].add_argument(
        "--dates", metavar="ORDER", help="'day first' or 'month first', to read 01/03/2019"
    )
    for name, argument in ARGUMENTS.items():
        if name not in without and argument.owner in groups:
            group = groups[argument.owner]
            text = argument.help.replace("%", "%%")
            if argument.kind == "flag":
                words = "yes|no|account" if name == "surrender" else "yes|no"
                group.add_argument(_option(name), nargs="?", const="yes", metavar=words, help=text)
            else:
                group.add_argument(_option(name), required=name in required, metavar="X", help=text)
