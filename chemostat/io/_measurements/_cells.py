"""What a cell of a laboratory's table means: a number, a gap, a date or a length of time."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "none", "-", "--", "–", "—"}
)

_EXPONENT = r"(?:[eE][+-]?\d+)?"
_FORMS = {
    point: re.compile(
        rf"[+-]?(?:\d+(?:\{point}\d*)?|\{point}\d+"
        rf"|[1-9]\d{{0,2}}(?:\{group}\d{{3}})+(?:\{point}\d*)?){_EXPONENT}",
        re.ASCII,
    )
    for point, group in (".,", ",.")
}
# Only whole groups of three count as one number: "1 2" does not.
_SPACED = re.compile(
    r"[+-]?(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,][\d ]*)?"
    r"|\d+[.,]\d+(?: \d{3})+|\d+[.,](?:\d{3} )+\d{1,3})"
)
_DURATION = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_DAY_OR_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_DATE = re.compile(
    r"\d{4}([./-])\d{1,2}\1\d{1,2}(?!\d)"
    r"|(\d{1,2}[ -][A-Za-z]{3,9}\.?[ -]|[A-Za-z]{3,9}\.? \d{1,2},? )\d{2,4}"
)


def clean(cell: Any) -> Any:
    """Text with plain spaces and signs. A spreadsheet's numbers and dates stay as they are."""
    if not isinstance(cell, str):
        return "" if cell is None else str(cell) if isinstance(cell, bool) else cell
    if not cell.isascii():
        kinds = ((each, unicodedata.category(each)) for each in cell.replace("−", "-"))
        cell = "".join(" " if kind == "Zs" else each for each, kind in kinds if kind != "Cf")
    return cell.strip()


def readings(cell: Any) -> dict[str, float]:
    """The number that a cell is, for each decimal mark under which it is one."""
    if not isinstance(cell, str):
        return dict.fromkeys(".,", float(cell)) if isinstance(cell, int | float) else {}
    # As a spreadsheet is made to keep a number as text.
    text = cell.removeprefix("'").removeprefix('="').removesuffix('"') if cell[:1] in "'=" else cell
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    return {
        point: float(text.replace(group, "").replace(point, "."))
        for point, group in (".,", ",.")
        if _FORMS[point].fullmatch(text)
    }


def decimal_marks(column: Iterable[dict[str, float]]) -> set[str]:
    """Those that some cell proves."""
    return {next(iter(each)) for each in column if len(each) == 1}


def hours(cell: Any) -> float | None:
    """Of a cell such as 1:30, which is an hour and a half."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / 3600
    parts = _DURATION.fullmatch(cell.isoformat() if isinstance(cell, datetime.time) else str(cell))
    if parts is None:
        return None
    return int(parts[1]) + int(parts[2]) / 60 + float((parts[3] or "0").replace(",", ".")) / 3600


def is_date(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, datetime.date)
    return bool(_DATE.match(cell) or _DAY_OR_MONTH.match(cell))


def is_value(cell: Any) -> bool:
    return bool(readings(cell)) or is_date(cell) or hours(cell) is not None


def unambiguous_dates(cells: Sequence[Any], dayfirst: bool | None) -> list[Any]:
    """The same dates, with any that start with a day or a month rewritten year first."""
    found = [_DAY_OR_MONTH.match(cell) if isinstance(cell, str) else None for cell in cells]
    parts = [each for each in found if each]
    if dayfirst is None:
        dayfirst = any(int(each[1]) > 12 or each[2] == "." for each in parts)
        unsure = [each for each in parts if int(each[1]) != int(each[3])]
        if unsure and not dayfirst and all(int(each[3]) <= 12 for each in parts):
            raise ValueError(
                f"{unsure[0][0]} could have the day or the month first; say which with "
                "dayfirst=True or False (--dayfirst or --monthfirst)"
            )
    rewritten = list(cells)
    for i, each in enumerate(found):
        if each:
            day, month = (each[1], each[3]) if dayfirst else (each[3], each[1])
            date = datetime.date(int(each[4]) + 2000 * (len(each[4]) == 2), int(month), int(day))
            rewritten[i] = f"{date} {cells[i][each.end() :].lstrip(', T')}"
    return rewritten
