"""`gmwb hedge`, which follows one policy's delta hedge.

The insurer hedges with the market and the holder that the options of `gmwb price` describe. The
"world" is what really happens. It is a file of scenarios, or a market and a holder that the
`--world-...` options describe, and by default it is what the insurer assumes.
"""

import argparse
import json
from pathlib import Path
from typing import Any

from gmwb import Hedge, Scenarios, hedge
from gmwb.books.cases import cells
from gmwb.books.cases.arguments import ARGUMENTS, SOURCES
from gmwb.books.cases.case import Case, strategy_of
from gmwb.books.cases.headings import checked_common
from gmwb.cli.options import HOLDER, MARKET, READING, check_output, given_arguments
from gmwb.errors import InputError
from gmwb.files import numbers
from gmwb.files.dates import checked_order
from gmwb.files.selection import files_named
from gmwb.files.writing import csv_field, replacing
from gmwb.markets.base import Market
from gmwb.risk.outcome import PARTS

SPLIT = ("profit", "unhedged", *PARTS)
"""The figures of each path that `--output` writes, and whose means `--json` prints."""

LEVEL = 0.95
"""The level of the VaR and the CTE in the JSON result."""


def hedge_policy(options: argparse.Namespace, warnings: list[str]) -> int:
    """Run `gmwb hedge`: print the result, write any output file, and return the exit status.

    `warnings` is the list in which the caller collects warnings, which `--json` adds to the result.
    """
    arguments = given_arguments(options)
    arguments.pop("steps_per_year", None)  # here it describes the scenarios, and not GHQC
    given = checked_common(arguments, checked_order(options.dates))
    settings: dict[str, Any] = {x: given.pop(x) for x in ("paths", "seed") if x in given}
    for name in "horizon", "cost", "equity_premium":
        if (text := getattr(options, name)) is not None:
            settings[name] = numbers.parse(name, text).value
    if options.rebalances_per_year is not None:
        settings["rebalances_per_year"] = _frequency("rebalances_per_year", options)
    if holder := _of_world(options, HOLDER):
        settings["world_strategy"] = strategy_of(holder.pop("strategy", None), holder)
    if output := options.output and options.output.expanduser():
        if output.suffix.lower() in (".xlsx", ".npy"):
            raise InputError(f"--output {output} would hold CSV: give a name that ends in .csv.")
        sources = [getattr(options, x) for x in ("scenarios", "rates", "world_rate", *SOURCES)]
        check_output(output, [name for x in sources if x for name in files_named(x)])
    case = Case.of(given)
    result = hedge(
        case.contract,
        case.market,
        fee=given["fee"],
        world=_world(options, given),
        strategy=case.strategy,
        state=case.state,
        method=case.method,  # type: ignore[arg-type]  # hedge refuses one without a grid
        progress=not options.quiet,
        **settings,
    )
    if output:
        _write(result, output)
    text = json.dumps(_figures(result) | {"warnings": warnings}) if options.json else str(result)
    print(text, flush=True)
    return 0


def _frequency(name: str, options: argparse.Namespace) -> Any:
    """Parse an option that gives times a year, as a number or as a word such as "monthly"."""
    text = getattr(options, name)
    try:
        return cells.parse("withdrawals_per_year", text)
    except InputError:
        raise InputError(f"{name}={text!r} is no frequency: give a number, such as 12.") from None


def _of_world(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """The parsed value of each `--world-NAME` option that is given, among some names."""
    found = {}
    for name in names:
        if (text := getattr(options, f"world_{name}")) is not None:
            if not text.strip():
                raise InputError(f"world_{name} is blank: give it a value.")
            try:
                found[name] = cells.parse(name, text)
            except InputError as error:
                raise InputError(f"in the world, {error}") from None
    return found


def _world(options: argparse.Namespace, insurer: dict[str, Any]) -> Market | Scenarios | None:
    """The `world` to pass to `hedge`: scenarios, another market, or None for the insurer's own.

    `insurer` holds the arguments of the insurer's case, which fill in what the world's leave out.
    """
    market = _of_world(options, MARKET)
    reading = {name: x for name in READING if (x := getattr(options, name)) is not None}
    if options.scenarios is not None:
        if market:
            raise InputError(
                f"--scenarios and world_{next(iter(market))} are two worlds: give one."
            )
        return _scenarios(options, reading)
    if reading:
        raise InputError(f"{next(iter(reading))} is for --scenarios: give a file, or leave it out.")
    if not market:
        return None
    if market.get("market", insurer.get("market")) != insurer.get("market"):
        # Another model takes only the rate and the volatility from the insurer's.
        insurer = {name: x for name, x in insurer.items() if ARGUMENTS[name].owner != "model"}
    try:
        return Case.of(insurer | market).market
    except InputError as error:
        raise InputError(f"in the world (the options --world-...), {error}") from None


def _scenarios(options: argparse.Namespace, reading: dict[str, Any]) -> Scenarios:
    """Read the file of `--scenarios`. With `--windows`, cut its one history into paths."""
    if "steps_per_year" not in reading:
        raise InputError("--scenarios needs --steps-per-year: give 12 for monthly returns.")
    reading["steps_per_year"] = _frequency("steps_per_year", options)
    years = reading.pop("windows", None)
    read = Scenarios.read(options.scenarios, **reading)
    if years is None:
        return read
    length = numbers.parse("windows", years).value
    return Scenarios.windows(read, years=length, steps_per_year=read.steps_per_year)


def _figures(result: Hedge) -> dict[str, Any]:
    """The summary of a hedge that `--json` prints."""
    found: dict[str, Any] = {"liability": result.liability, "paths": len(result.profit)}
    found["means"] = {name: float(getattr(result, name).mean()) for name in SPLIT}
    for name, hedged in ("hedged", True), ("unhedged", False):
        found[name] = {
            "deviation": float((result.profit if hedged else result.unhedged).std()),
            "mean_error": result.mean_error(hedged),
            "var_95": result.var(LEVEL, hedged),
            "var_95_error": result.var_error(LEVEL, hedged),
            "cte_95": result.cte(LEVEL, hedged),
            "cte_95_error": result.cte_error(LEVEL, hedged),
        }
    return found | {"notes": result.notes}


def _write(result: Hedge, output: Path) -> None:
    """Write a CSV file with a row for each path: its profit, that profit's parts, and any start."""
    columns = {name: map(str, getattr(result, name)) for name in SPLIT}
    if result.starts:
        columns["start"] = map(csv_field, result.starts)
    with replacing(output) as file:
        file.write(f"path,{','.join(columns)}\n".encode())
        for path, row in enumerate(zip(*columns.values(), strict=True), 1):
            file.write(f"{path},{','.join(row)}\n".encode())
