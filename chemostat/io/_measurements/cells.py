"""What kind of thing a cell holds. Its shape, which is its text with 1 for each digit, tells."""

import enum
import re
import unicodedata
from functools import lru_cache
from typing import Any

GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "none", "-", "--", "–", "—"}
)
ONES = str.maketrans("0123456789", "1" * 10)


class Kind(enum.Enum):
    GAP = "gap"
    NUMBER = "number"
    DATE = "date"  # with or without a time of day
    CLOCK = "clock"  # 12:30
    LENGTH = "length"  # 12 h 30 min
    MARK = "mark"  # what stands for a number without being one, such as <0.01
    WORD = "word"


VALUES = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)


class Typed(str):
    """A workbook's time as text, which remembers the object that it was."""

    value: Any


class Uncalculated(str):
    """A formula whose result the workbook does not hold."""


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
_MARK = re.compile(
    r"[<>≤≥~].*|.*\d\s*(±|\+/-).*|n\.?d\.?|bdl|b?lo[dq]|#\S+[!?]|[+-]?inf(inity)?", re.IGNORECASE
)

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<name>{'|'.join(MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = r"(?P<year>\d{4}|\d\d)(?!\d)"
_SECONDS = r"(?P<second>\d\d?)(?:[.,:](?P<fraction>\d+))?"
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\b\.?)?"
_ZONE = (
    r"(?: ?(?P<zone>[a-z]{1,5})? ?"
    r"(?:(?P<sign>[+-])(?P<east_hour>\d\d?)(?::?(?P<east_minute>\d\d))?)?)"
)
_TIME_OF_DAY = (
    rf"(?:(?:[T ,_-]+| at )(?P<hour>\d\d?)(?:(?P<colon>[:.h]?|-(?=\d\d-))(?P<minute>\d\d|(?<=:)\d)"
    rf"(?:(?P=colon){_SECONDS})?)?{_HALF}{_ZONE})?"
)
_AMOUNT = r"\d+(?:[.,]\d+)?"
_MOMENTS = [
    (kind, re.compile(pattern, re.IGNORECASE | re.ASCII))
    for kind, pattern in [
        (Kind.DATE, _WEEKDAY + date + _TIME_OF_DAY)
        for date in (
            r"(?P<year>\d{4})(?P<mark>[./-])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
            rf"(?P<first>\d\d?)(?P<mark>[./-])(?P<next>\d\d?)(?P=mark){_YEAR}",
            rf"(?P<day>\d\d?)\.?[ /-]{_MONTH},?[ /-]{_YEAR}",
            rf"{_MONTH}[ -](?P<day>\d\d?),?[ -]{_YEAR}",
        )
    ]
    + [
        (
            Kind.CLOCK,
            r"(?:(?P<days>\d+)(?:\.(?=\d+:\d+:)| ?d(?:ays?)?,? ))?(?P<hour>\d{1,6}):"
            rf"(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<fraction>\d+))?{_HALF}",
        ),
        (
            Kind.LENGTH,
            rf"(?=\d)(?:(?P<days>{_AMOUNT}) ?d(?:ays?)? ?)?"
            rf"(?:(?P<hour>{_AMOUNT}) ?h(?:(?:ou)?rs?)? ?)?"
            rf"(?:(?P<minute>{_AMOUNT}) ?(?:mins?|(?<=\d)m) ?)?"
            rf"(?:(?P<second>{_AMOUNT}) ?s(?:ec)?)?",
        ),
    ]
]


def clean(text: str) -> str:
    """With plain spaces and signs."""
    if not text.isascii():
        kinds = ((each, unicodedata.category(each)) for each in text.replace("−", "-"))
        text = "".join(" " if kind == "Zs" else each for each, kind in kinds if kind != "Cf")
    return text.strip()


def decimal_marks(text: str) -> str:
    """Those under which it is a number."""
    # As a spreadsheet is made to keep a number as text.
    if text[:1] in "'=":
        text = text.removeprefix("'").removeprefix('="').removesuffix('"')
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    return "".join(point for point, form in _FORMS.items() if form.fullmatch(text))


def plain_number(text: str) -> float | None:
    """As an option gives one."""
    return float(text) if re.fullmatch(rf"[+-]?(\d+\.?\d*|\.\d+){_EXPONENT}", text) else None


def moment(shape: str) -> tuple[Kind, re.Match[str]] | None:
    """The fields of a date, a clock or a length of time."""
    for kind, pattern in _MOMENTS:
        if found := pattern.fullmatch(shape):
            return kind, found
    return None


@lru_cache(maxsize=4096)
def kind_of_shape(shape: str) -> Kind:
    if decimal_marks(shape):
        return Kind.NUMBER
    if found := moment(shape):
        return found[0]
    return Kind.MARK if _MARK.fullmatch(shape) else Kind.WORD


def kind_of(cell: str | float, gaps: frozenset[str]) -> Kind:
    if isinstance(cell, float | Uncalculated):
        return Kind.NUMBER
    return Kind.GAP if cell.lower() in gaps else kind_of_shape(cell.translate(ONES))


def shown(cell: str | float) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")
