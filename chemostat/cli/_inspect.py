"""``chemostat inspect``."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..culture._units import seconds_in
from ..io._measurements.cells import shown
from ..io._measurements.reading import Reading
from ._reading import add_reading, reading_options

_MOST_SKIPPED = 40


def register(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, help="a CSV, TSV or xlsx file")
    add_reading(parser)
    parser.set_defaults(act=_inspect)


def _inspect(options: argparse.Namespace) -> None:
    reading = Reading()
    try:
        reading.read(options.data, reading_options(options))
    finally:  # what was found before a refusal helps to choose the flags
        for label, text in _facts(reading):
            print(f"{label:<10} {text}")


def _facts(reading: Reading) -> Iterator[tuple[str, str]]:
    yield from reading.source.items()
    for number, each in enumerate(reading.tables):
        yield f"table {number}", str(each)
    if (table := reading.table) is None:
        return
    header = f"line {table.header.line}" if table.header else "none"
    header += f", with units on line {table.units.line}" if table.units else ""
    yield "header", "the start of each line" if table.header and table.lines_of_columns else header
    rows = "" if reading.frame is None else f", {len(reading.frame)} rows"
    yield "data", "lines {} to {}".format(*table.extent) + rows
    if reading.frame is not None:
        yield from (("column", _column(reading.frame, name)) for name in reading.frame)
        yield "time", _time(reading.frame, reading.time)
    yield from (("left out", each) for each in reading.left_out)
    skipped = reading.skipped
    for row in skipped[:_MOST_SKIPPED]:
        text = " | ".join(" ".join(shown(cell).split()) for cell in row.cells if cell != "")
        yield "skipped", f"line {row.line}: {text[:70]}{'...' * (len(text) > 70)}"
    if len(skipped) > _MOST_SKIPPED:
        yield "skipped", f"and more: in all, {reading.skipped_lines}"
    elif not skipped:
        yield "skipped", "no lines"


def _column(frame: Any, name: str) -> str:
    column, unit = frame[name], frame.attrs["units"].get(name)
    given = column.dropna()
    if given.empty:
        return f"{name}: empty"
    if column.dtype.kind == "f":
        about = f"{given.min():g} to {given.max():g}" + (f" {unit}" if unit else "")
    else:
        words = (each for each in map(str, given) if not each[:1].isdigit())
        about = f"text, such as {next(words, str(given.iloc[0]))[:40]!r}"
    gaps = len(column) - len(given)
    return f"{name}: {about}" + (f", {gaps} gap{'s' * (gaps > 1)}" if gaps else "")


def _time(frame: Any, name: str | None) -> str:
    if name is None or frame[name].dtype.kind != "f":
        return "no column was read as times; name one with --column time=HEADER"
    unit = frame.attrs["units"].get(name)
    seconds = seconds_in(unit) if unit else None
    times = frame[name].dropna().to_numpy() * (seconds or 3600) / 3600
    shown_times = [f"{each:g}" for each in (times if len(times) < 9 else [*times[:5], *times[-2:]])]
    if len(times) >= 9:
        shown_times.insert(5, "...")
    unknown = f"in {unit!r}, which is unknown" if unit else "in no stated unit"
    return f"{name}, {'in hours' if seconds else unknown}: {', '.join(shown_times)}"
