"""What a header says: which column is the time, and in what units."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from ..._checks import nearest
from ...culture._units import seconds_in
from ...fitting import _headers
from ...fitting._headers import VARIABLES, plain_name, unit_in
from .cells import Kind, kind_of, shown
from .rows import Cell, Row

_TIME = re.compile(
    r"t|(elapsed |date ?)?time( ?stamp)?|zeit|temps|tiempo|tempo|tijd|tid|czas|čas|время|时间|時間"
)
_TIMELIKE = re.compile(
    r"^t[ /_]|time|zeit|date|datum|elapsed|duration|\b(hours?|days?|age|cycle|minutes|seconds)\b"
)


def is_time(name: Cell) -> bool:
    return bool(_TIME.fullmatch(plain_name(name)))


def is_timelike(name: Cell) -> bool:
    return is_time(name) or bool(_TIMELIKE.search(plain_name(name)))


def is_fitted(name: str) -> bool:
    """Whether a fit would use the column, which must then hold no text."""
    return plain_name(name).rpartition(".")[2] in ("time", *VARIABLES)


def is_unit(cell: Cell) -> bool:
    return _headers.is_unit(shown(cell))


def has_units(row: Row) -> bool:
    return 2 * sum(map(is_unit, row.cells)) > row.filled


def stated_unit(header: str, below: Cell) -> str | None:
    is_number = kind_of(below, frozenset()) is Kind.NUMBER
    return ("" if is_number else shown(below).strip("()[] ")) or unit_in(header)


def time_unit_in(header: str) -> str | None:
    """As in ``time_min``, ``t/h`` or ``Minutes``."""
    last = re.split(r"[\s_/,.]+", header.rstrip("."))[-1]
    return last if seconds_in(last) and "per" not in header.lower() else None


def distinct(headers: Iterable[str]) -> list[str]:
    names: dict[str, None] = {}
    repeats = Counter[str]()
    for header in headers:
        name = header
        while name in names:
            repeats[header] += 1
            name = f"{header}.{repeats[header]}"
        names[name] = None
    return list(names)


def matches(names: Sequence[str], wanted: str) -> list[str]:
    """Case and units count only if they tell columns apart."""
    loose = str(wanted).strip().lower()
    return [each for each in names if each == wanted] or [
        each for each in names if loose in (each.lower(), plain_name(each))
    ]


def renamed(names: Sequence[str], renames: Mapping[str, str]) -> list[str]:
    new = dict(_renaming(names, *pair) for pair in renames.items())
    if len(new) < len(renames):
        raise ValueError(f"columns = {dict(renames)} gives one column two names; keep one")
    for name in {*names} - new.keys():
        # It would be taken for the column that was asked for.
        if {name, plain_name(name)} & {*new.values()}:
            new[name] = f"original {name}"
    return distinct(new.get(name, name) for name in names)


def _renaming(names: Sequence[str], name: str, header: str) -> tuple[str, str]:
    # Either order is understood, since pandas has the header first.
    for old, new in ((header, name), (name, header)):
        if len(found := matches(names, old)) == 1:
            return found[0], new
    raise ValueError(f"no single column has the name {header!r}; {nearest(header, names)}")
