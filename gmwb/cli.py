"""The command line: `gmwb fee`, `gmwb price`, `gmwb greeks` and `gmwb sweep`."""

import argparse
import json
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from gmwb import __version__, checks, fair_fee_bounds
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, GREEKS, REQUIRED
from gmwb.books.cases.case import REFUSALS, Case, figures
from gmwb.books.cases.headings import checked_common
from gmwb.errors import InputError, collected_warnings
from gmwb.files.dates import checked_order
from gmwb.files.sheet import WATCHER

GROUPS = {
    "kind": "the kind of contract and of market (defaults in brackets)",
    "contract": "the contract",
    "lifetime": "a lifetime contract's own terms",
    "life": "the holder's life (both, or neither)",
    "market": "the market",
    "model": "the market's model (all of its options, or none)",
    "state": "a policy in force (all, or none)",
    "dates": "dates, such as 2019-03-31",
    "valuation": "the valuation",
    "method": "the method's settings",
}
NUMBERS = """Rates are decimals (0.05) or carry a unit (5%, 136bp). The penalty, the rate and the
volatility may be curves by start year: '0: 2%; 5: 4%'."""
UNITS = "\n".join(f"{name}: {unit}" for name, unit in GREEKS.items())
STATUS = "exit status: 0 done; 1 no result, or a row failed; 2 bad input"
MOST_SHOWN = 10


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if match := re.match(r"unrecognized arguments: --([\w-]+)", message):
            message += "." + checks.suggestion(f"--{match[1]}", map(_option, ARGUMENTS))
        self.exit(2, f"gmwb: error: {message.rstrip('.')} (see --help)\n")


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parser() -> _Parser:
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

    details = f"""The columns are the options of `gmwb fee` and `gmwb price`:
withdrawal_rate, rate, volatility and so on. A row gets its fee_bp, or its value
and liability if it gives a fee. Other columns pass through. An option gives one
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
        "--column",
        action="append",
        default=[],
        metavar="ARGUMENT=HEADING",
        help="your own heading for an argument, such as wealth=AV; with no HEADING, none holds it",
    )
    sweep.add_argument("--sheet", metavar="NAME", help="of a workbook that has several tables")
    sweep.add_argument("--encoding", metavar="NAME", help="if not UTF-8: cp1251, gbk, cp949...")
    sweep.add_argument("-q", "--quiet", action="store_true", help="show no progress bar")
    sweep.add_argument("--greeks", action="store_true", help="add the liability's greeks")
    sweep.add_argument("--delta", action="store_true", help="add only its delta and gamma")
    sweep.usage = "%(prog)s CASES [-o OUTPUT] [options]"
    _add_options(sweep, (), set())
    return parser


def _add_case(parser: argparse.ArgumentParser, required: Sequence[str], without: set[str]) -> None:
    parser.usage = f"%(prog)s {' '.join(f'{_option(name)} X' for name in required)} [options]"
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    _add_options(parser, required, without)


def _add_options(
    parser: argparse.ArgumentParser, required: Sequence[str], without: set[str]
) -> None:
    groups = {owner: parser.add_argument_group(title) for owner, title in GROUPS.items()}
    groups["dates"].add_argument(
        "--dates", metavar="ORDER", help="'day first' or 'month first', to read 01/03/2019"
    )
    for name, argument in ARGUMENTS.items():
        if name not in without:
            group = groups[argument.owner]
            text = argument.help.replace("%", "%%")
            if argument.kind == "flag":
                group.add_argument(
                    _option(name), nargs="?", const="yes", metavar="yes|no", help=text
                )
            else:
                group.add_argument(_option(name), required=name in required, metavar="X", help=text)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    words: list[str] = []
    for word in sys.argv[1:] if argv is None else argv:
        if words and words[-1].startswith("--") and re.match(r"-[\d.]", word):
            words[-1] += f"={word}"  # argparse would take -1% for an option
        else:
            words.append(re.sub(r"^--\w+", lambda option: option[0].replace("_", "-"), word))
    options = _parser().parse_args(words)
    try:
        with collected_warnings(lambda warning: _tell(f"warning: {warning}")) as warnings:
            return _sweep(options) if options.command == "sweep" else _value(options, warnings)
    except OSError as error:
        # Python would try to write the rest as it exits, and complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _tell(f"error: the result could not be written in full: {error.strerror or error}.")
        return 1
    except REFUSALS as error:
        _tell(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        _tell("error: out of memory: close other programs, or use fewer rows or a coarser grid.")
        return 1
    except KeyboardInterrupt:
        _tell("interrupted")
        return 130


def _tell(message: str) -> None:
    with suppress(OSError):  # nobody is listening
        print("gmwb:", *message.split(), file=sys.stderr)


def _given(options: argparse.Namespace) -> dict[str, str]:
    given = {name: getattr(options, name, None) for name in ARGUMENTS}
    for name, text in given.items():
        if text is not None and not text.strip():
            raise InputError(f"{_option(name)} is blank: give it a value.")
    return {name: text for name, text in given.items() if text is not None}


def _value(options: argparse.Namespace, warnings: list[str]) -> int:
    case = Case.of(checked_common(_given(options), checked_order(options.dates)))
    if options.command == "greeks":
        found = replace(case, moved=("volatility", "rate")).results()
        text = "\n".join(
            f"{name:<16}{x:>14,.7g}  {GREEKS.get(name, 'in currency')}" for name, x in found.items()
        )
    elif getattr(options, "bounds", None):
        if case.method or case.tolerance_bp:
            raise InputError(
                "--bounds has a method of its own: leave out the method and its settings."
            )
        width = cells.parse("tolerance_bp", options.bounds)
        bounds = fair_fee_bounds(case.contract, case.market, strategy=case.strategy, width_bp=width)
        found = vars(bounds)
        text = str(bounds)
    else:
        result = case.solve()
        extra = (
            {"fee": result.fee}
            if hasattr(result, "fee")
            else {"liability": result.liability, "error": result.error}
        )
        found = (
            extra | figures(result) | {"strategy": result.strategy, "method": repr(result.method)}
        )
        text = str(result)
    print(json.dumps(found | {"warnings": warnings}) if options.json else text, flush=True)
    return 0


@contextmanager
def _row_bar(doing: str, shown: bool, total: int | None = None) -> Iterator[None]:
    """Counts the rows of a file as they are read or written."""
    from tqdm import tqdm

    with tqdm(desc=doing, total=total, unit=" rows", leave=False, disable=not shown) as bar:
        watching = WATCHER.set(bar.update)
        try:
            yield
        finally:
            WATCHER.reset(watching)


def _sweep(options: argparse.Namespace) -> int:
    progress = not options.quiet and sys.stderr.isatty()
    output = options.output
    if output:
        output = output.expanduser()
        _check_output(output, options.cases.expanduser())
    with _row_bar("reading", progress):
        # Only this command needs pandas, which is slow to load.
        from gmwb.books import journal, result_files, totals
        from gmwb.books.book import Book
        from gmwb.books.case_files import read_cases

        book = Book(
            read_cases(
                options.cases,
                columns=_columns(options.column),
                common=_given(options),
                dates=options.dates,
                sheet=options.sheet,
                encoding=options.encoding,
            )
        )
    greeks = options.greeks or (options.delta and "delta")
    with ExitStack() as stack:
        kept = None
        if output:
            result_files.is_workbook(output, book.frame)
            checkpoint = output.with_name(f"{output.name}.journal")
            kept = stack.enter_context(journal.opened(checkpoint))
        for line in book.report_lines():
            _tell(line)
        results = book.valued(None, kept, progress, greeks)
        if output:
            with _row_bar("writing", progress, len(results)):
                result_files.write_results(results, output)
        else:
            for part in result_files.csv_parts(results):
                _print(part.encode())
    if output:
        checkpoint.unlink(missing_ok=True)
    _report(results, options.cases)
    for line in totals.lines(results.attrs.get("totals", {})):
        _tell(line)
    return int((results["error"] != "").any())


def _report(results: Any, cases: Path) -> None:
    """The first few different warnings and errors."""
    for column in ("warning", "error"):
        rows: dict[str, list[int]] = {}
        for row, message in results[column][results[column] != ""].items():
            rows.setdefault(message.removeprefix(f"row {row}: "), []).append(row)
        for message, (first, *others) in list(rows.items())[:MOST_SHOWN]:
            more = f" and {len(others):,} more" if others else ""
            _tell(f"{column}: {cases}, row {first}{more}: {message}")
        if len(rows) > MOST_SHOWN:
            count = sum(map(len, rows.values()))
            _tell(f"{count:,} of {len(results):,} rows have something in the {column} column")


def _print(data: bytes) -> None:
    written = 0
    while written < len(data):  # a pipe that closes takes only a part, and raises the next time
        written += sys.stdout.buffer.write(data[written:])
    sys.stdout.buffer.flush()


def _columns(pairs: Sequence[str]) -> dict[str, str | None]:
    columns: dict[str, str | None] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        name = name.strip().lower().replace("-", "_")
        if not equals or name in columns:
            raise InputError(f"--column {pair}: give each argument once, as in --column wealth=AV.")
        columns[name] = text.strip() or None
    return columns


def _check_output(output: Path, cases: Path) -> None:
    """Refuse before the work, not after it."""
    if not output.parent.is_dir() or (output.exists() and not output.is_file()):
        raise InputError(f"--output {output} is not a file in a folder that exists: choose one.")
    if output.exists() and cases.exists() and output.samefile(cases):
        raise InputError(f"--output {output} would overwrite the cases: choose another name.")
