"""The flags for reading a file of measurements."""

import argparse
import re
from dataclasses import fields
from typing import Any

from ..io._measurements.options import Options
from ._shared import pairs


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the data").add_argument
    for flag, form, about in (
        ("--column", "NAME=HEADER", "such as substrate=Glucose"),
        ("--missing", "TEXT", "a cell that is a gap"),
        ("--where", "NAME=VALUE", "keep the rows that match, such as vial=3"),
    ):
        add(flag, action="append", default=[], metavar=form, help=about)
    add("--decimal", choices=[".", ","])
    add("--dayfirst", action="store_const", const=True, help="03/04 is in April")
    add("--monthfirst", action="store_const", const=False, dest="dayfirst")
    add("--start", help="the timestamp that is time 0")
    add("--timezone", help="of timestamps that state none, such as Europe/Paris")
    add("--time-unit", metavar="UNIT", help="such as min; or h:mm or mm:ss, for 12:30")
    add("--header-line", type=int, metavar="N", help="counted from 1; 0 for none")
    add("--lines", type=_lines, metavar="FIRST:LAST", help="those of the data")
    add("--table", type=int, metavar="N", help="which of several, from 0")
    add("--transpose", action="store_true", help="times run along a row")
    for name in ("sheet", "delimiter", "encoding"):
        add(f"--{name}")


def reading_options(given: argparse.Namespace) -> Options:
    values: dict[str, Any] = vars(given) | {
        "columns": pairs("--column", given.column),
        "where": pairs("--where", given.where),
    }
    return Options(**{each.name: values[each.name] for each in fields(Options)})


def _lines(text: str) -> tuple[int, int | None]:
    if not (found := re.fullmatch(r"(\d+)[:,-](\d*)", text.strip())):
        raise argparse.ArgumentTypeError(f"it takes FIRST:LAST, such as 3:8 or 3:, not {text!r}")
    return int(found[1]), int(found[2]) if found[2] else None
