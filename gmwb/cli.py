"""The command line: `gmwb fee`, `gmwb price` and `gmwb sweep`."""

import argparse
import json
import os
import re
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NoReturn

from gmwb import __version__, checks
from gmwb.cases.arguments import ARGUMENTS, REQUIRED
from gmwb.cases.case import REFUSALS, Case, figures
from gmwb.errors import InputError, collected_warnings

GROUPS = {
    "kind": "the kind of contract and of market (defaults in brackets)",
    "contract": "the contract",
    "lifetime": "a lifetime contract's own terms",
    "life": "the holder's life (both, or neither)",
    "market": "the market",
    "model": "the market's model (all of its options, or none)",
    "state": "a policy in force (all, or none)",
    "valuation": "the valuation",
    "method": "the method's settings",
}
NUMBERS = """Rates are decimals (0.05) or carry a unit (5%, 136bp). The penalty, the rate and the
volatility may be curves by start year: '0: 2%; 5: 4%'."""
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
    _add_case(fee, REQUIRED, without={"fee", "time", "wealth", "guarantee", "locked_rate"})
    price = command("price", "value a policy at a given fee", NUMBERS, f"{example} --fee 136bp")
    _add_case(price, (*REQUIRED, "fee"), without={"tolerance_bp"})

    details = f"""The columns are the options of `gmwb fee` and `gmwb price`:
withdrawal_rate, rate, volatility and so on. A row gets its fee_bp, or its value
if it gives a fee. Other columns pass through. If the run is killed, run it
again: finished rows are kept in OUTPUT.journal.

{NUMBERS}"""
    sweep = command("sweep", "value every row of a file", details, "cases.csv -o fees.csv")
    sweep.add_argument("cases", type=Path, help="a CSV or .xlsx file")
    sweep.add_argument("-o", "--output", type=Path, help="a CSV file to write (standard output)")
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
    return parser


def _add_case(parser: argparse.ArgumentParser, required: Sequence[str], without: set[str]) -> None:
    parser.usage = f"%(prog)s {' '.join(f'{_option(name)} X' for name in required)} [options]"
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    groups = {owner: parser.add_argument_group(title) for owner, title in GROUPS.items()}
    for name, argument in ARGUMENTS.items():
        if name not in without:
            group, text = groups[argument.owner], argument.help.replace("%", "%%")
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
    except KeyboardInterrupt:
        _tell("interrupted")
        return 130


def _tell(message: str) -> None:
    with suppress(OSError):  # nobody is listening
        print("gmwb:", *message.split(), file=sys.stderr)


def _value(options: argparse.Namespace, warnings: list[str]) -> int:
    row = {name: text for name, text in vars(options).items() if name in ARGUMENTS}
    for name, text in row.items():
        if text is not None and not text.strip():
            raise InputError(f"{_option(name)} is blank: give it a value.")
    result = Case.of(row).solve()
    about = {"strategy": result.strategy, "method": repr(result.method), "warnings": warnings}
    fee = {"fee": result.fee} if hasattr(result, "fee") else {}
    print(json.dumps(fee | figures(result) | about) if options.json else result, flush=True)
    return 0


def _sweep(options: argparse.Namespace) -> int:
    # Only this command needs pandas, which is slow to load.
    from gmwb.workbench import journal
    from gmwb.workbench.case_files import read_cases, results_text, write_results
    from gmwb.workbench.sweeps import Book

    output, columns = options.output, _columns(options.column)
    cases = read_cases(
        options.cases, columns=columns, sheet=options.sheet, encoding=options.encoding
    )
    book = Book(cases, None)
    if output:
        _check_output(output, options.cases)
        checkpoint = output.with_name(f"{output.name}.journal")
    with ExitStack() as stack:
        kept = stack.enter_context(journal.opened(checkpoint)) if output else None
        for line in book.report_lines():
            _tell(line)
        results = book.valued(None, kept, not options.quiet and sys.stderr.isatty())
        if output:
            write_results(results, output)
        else:
            _print(results_text(results).encode())
    if output:
        checkpoint.unlink(missing_ok=True)
    for column in ("warning", "error"):
        rows: dict[str, list[int]] = {}
        for row, message in results[column][results[column] != ""].items():
            rows.setdefault(message.removeprefix(f"row {row}: "), []).append(row)
        for message, (first, *others) in list(rows.items())[:MOST_SHOWN]:
            more = f" and {len(others):,} more" if others else ""
            _tell(f"{column}: {options.cases}, row {first}{more}: {message}")
        if len(rows) > MOST_SHOWN:
            count = sum(map(len, rows.values()))
            _tell(f"{count:,} of {len(results):,} rows have something in the {column} column")
    return int((results["error"] != "").any())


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
    if output.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"--output {output} would hold CSV: give it the ending .csv.")
    if not output.parent.is_dir() or (output.exists() and not output.is_file()):
        raise InputError(f"--output {output} is not a file in a folder that exists: choose one.")
    if output.exists() and output.samefile(cases):
        raise InputError(f"--output {output} would overwrite the cases: choose another name.")
