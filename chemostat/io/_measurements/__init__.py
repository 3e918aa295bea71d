"""Tables of measurements, as laboratories save them."""

import math
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..._extras import require
from ..._parameters import nearest
from ...analysis._headers import VARIABLES, plain_name
from ._cells import GAPS, decimal_marks, hours, is_date, readings, unambiguous_dates
from ._grid import Grid, read_grid

if TYPE_CHECKING:
    import pandas

_LIMIT = re.compile(
    r"[<>≤≥~].*|.*\d\s*(±|\+/-).*|n\.?d\.?|bdl|b?lo[dq]|#\S+[!?]|[+-]?inf", re.IGNORECASE
)
_DAY_NUMBERS = (32874, 73051)  # the years 1990 to 2100


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    missing: Collection[str] = (),
    decimal: str | None = None,
    dayfirst: bool | None = None,
    start: Any = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> "pandas.DataFrame":
    """Read a CSV, TSV or xlsx file, with all its columns under their own names.

    It finds the encoding, the delimiter, the decimal mark and the header by itself, and skips
    titles and blank rows. Timestamps become hours. Units go in ``table.attrs["units"]``.
    What is really ambiguous raises a ``ValueError`` that names the option that settles it.

    Parameters
    ----------
    path : path
        At most 100 MB and ten million cells.
    columns : mapping, optional
        Columns to rename, such as ``{"substrate": "Glucose"}``.
    missing : collection of str
        More cells that mean a gap, such as ``"<0.01"``. Empty cells, ``NA`` and the like do.
    decimal : {".", ","}, optional
        The decimal mark. It settles whether 1,234 is a thousand.
    dayfirst : bool, optional
        Whether 03/04 is in April.
    start : str or datetime, optional
        The timestamp or the time of day that is time 0. By default, the earliest timestamp.
    sheet : str or int, optional
        A workbook's sheet, by its name or by its number from 0.
    delimiter, encoding : str, optional
        Of a text file, such as ``";"`` and ``"cp1252"``.
    """
    pandas = require("pandas", "data", "read_table")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    gaps = GAPS | {
        each.strip().lower() for each in ([missing] if isinstance(missing, str) else missing)
    }
    try:
        grid = read_grid(Path(path), sheet, encoding, delimiter)
        cells, units = _by_column(grid, gaps, columns or {})
        parser = _Parser(grid, cells, decimal, dayfirst, start)
        values = {name: parser.column(name) for name in cells}
        for name in values.keys() - units.keys() - {*parser.timed}:
            if plain_name(name) == "time":
                values[name] = parser.bare_times(name, values[name])
        if start is not None and not parser.timed:
            raise ValueError(f"start = {start!r} applies only to timestamps, and it has none")
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error
    table = pandas.DataFrame(values)
    table.attrs["units"] = units | dict.fromkeys(parser.timed, "h")
    return table


def _by_column(
    grid: Grid, gaps: Collection[str], renames: Mapping[str, str]
) -> tuple[dict[str, list[Any]], dict[str, str]]:
    """Each column's cells, with None for a gap, and its unit if it states one."""
    cells: dict[str, list[Any]] = {}
    units = {}
    for i in range(max(len(grid.names), *(len(row.cells) for row in grid.rows))):
        column = [row.cells[i] if i < len(row.cells) else "" for row in grid.rows]
        header = " ".join(grid.names[i].split()) if i < len(grid.names) else ""
        if header or any(cell != "" for cell in column):
            name = header = header or f"column {i + 1}"
            for repeat in range(1, len(cells) + 1):
                name = f"{header}.{repeat}" if name in cells else name
            cells[name] = [None if isinstance(c, str) and c.lower() in gaps else c for c in column]
            stated = re.search(r"[(\[](.*)[)\]]$|\s(?:/|in\s)\s*(\S+)$", header)
            unit = grid.units[i] if i < len(grid.units) else ""
            if unit := unit.strip("()[] ") or ("".join(stated.groups("")) if stated else ""):
                units[name] = unit
    new = dict(_renaming(list(cells), *pair) for pair in renames.items())
    for name in cells.keys() - new.keys():
        if plain_name(name) in new.values():  # it would be taken for the column that was asked for
            new[name] = f"original {name}"
    return {new.get(n, n): c for n, c in cells.items()}, {
        new.get(n, n): u for n, u in units.items()
    }


def _renaming(headers: list[str], name: str, header: str) -> tuple[str, str]:
    # Either order is understood, since pandas has the header first.
    for old, new in ((header, name), (name, header)):
        found = [each for each in headers if each == old]
        found = found or [
            each for each in headers if old.strip().lower() in (each.lower(), plain_name(each))
        ]
        if len(found) == 1:
            return found[0], new
    raise ValueError(f"no single column has the name {header!r}; {nearest(header, headers)}")


class _Parser:
    def __init__(
        self,
        grid: Grid,
        cells: dict[str, list[Any]],
        decimal: str | None,
        dayfirst: bool | None,
        start: Any,
    ) -> None:
        self._lines, self._delimiter = [row.line for row in grid.rows], grid.delimiter
        self._cells, self._decimal, self._dayfirst, self._start = cells, decimal, dayfirst, start
        self._readings = {
            name: [readings(cell) for cell in column] for name, column in cells.items()
        }
        self._marks = set().union(*map(decimal_marks, self._readings.values()))
        self.timed: list[str] = []

    def column(self, name: str) -> list[Any]:
        cells = self._cells[name]
        given = [i for i, cell in enumerate(cells) if cell is not None]
        needed = plain_name(name).rpartition(".")[2] in ("time", *VARIABLES)
        if given and all(is_date(cells[i]) for i in given):
            return self._timestamps(name, cells, needed)
        if given and all(hours(cells[i]) is not None for i in given):
            return self._durations(name, cells) if needed else cells
        odd = [i for i in given if not self._readings[name][i]]
        if needed and odd:
            self._check_times(name, given)
        if odd and (
            needed or (len(odd) < len(given) and any(_LIMIT.fullmatch(str(cells[i])) for i in odd))
        ):
            raise ValueError(
                f"{self._place(name, odd[0])} is not a number; replace it with one, or read it as "
                f"a gap with missing=[{str(cells[odd[0]])!r}] (--missing)"
            )
        if odd:
            return [None if cell is None else str(cell) for cell in cells]
        return self._numbers(name)

    def _check_times(self, name: str, given: list[int]) -> None:
        """Where most cells are times, the fault lies with the others."""
        cells = self._cells[name]
        undated = [i for i in given if not is_date(cells[i]) and hours(cells[i]) is None]
        if 0 < 2 * len(undated) < len(given):
            raise ValueError(
                f"{self._place(name, undated[0])} is not a time like the others; correct it, or "
                f"read it as a gap with missing=[{str(cells[undated[0]])!r}] (--missing)"
            )

    def bare_times(self, name: str, numbers: list[float]) -> list[float]:
        """A spreadsheet writes a date that has lost its format as a count of days."""
        seen = [each for each in numbers if not math.isnan(each)]
        if not seen or not _DAY_NUMBERS[0] < min(seen) <= max(seen) < _DAY_NUMBERS[1]:
            return numbers
        if self._start is None:
            raise ValueError(
                f"column {name!r} starts at {seen[0]:g}, which could be a spreadsheet's number for "
                "a date; if so, give time 0 with start='2025-03-04 08:00' or the like (--start), "
                "and if not, state the unit in the header, as in 'time (h)'"
            )
        pandas = require("pandas", "data", "")
        days = pandas.to_datetime(pandas.Series(numbers), unit="D", origin="1899-12-30", utc=True)
        return self._since_start(name, days.dt.round("ms"))

    def _place(self, name: str, row: int) -> str:
        return f"line {self._lines[row]}, column {name!r}: {str(self._cells[name][row])!r}"

    def _numbers(self, name: str) -> list[float]:
        column = self._readings[name]
        marks = {self._decimal} if self._decimal else decimal_marks(column) or self._marks
        numbers = []
        for row, options in enumerate(column):
            if self._decimal and options and self._decimal not in options:
                raise ValueError(
                    f"{self._place(name, row)} does not go with decimal={self._decimal!r}"
                )
            if len(set(options.values())) <= 1:
                numbers.append(next(iter(options.values()), math.nan))
            elif len(marks) == 1:
                numbers.append(options[next(iter(marks))])
            elif not marks and "," not in self._cells[name][row] and self._delimiter != ";":
                numbers.append(options["."])
            else:
                raise ValueError(
                    f"{self._place(name, row)} could be {options['.']:g} or {options[',']:g}; say "
                    "which is the decimal mark with decimal='.' or ',' (--decimal)"
                )
        return numbers

    def _durations(self, name: str, cells: list[Any]) -> list[float]:
        values = [math.nan if (value := hours(cell)) is None else value for cell in cells]
        dates = [c for c in self._cells.values() if all(map(is_date, c))]
        if dates:  # the day is in one column, and the time of day in this one
            days = self._parsed(name, dates[0]).dt.normalize()
            return self._since_start(
                name, days + require("pandas", "data", "").to_timedelta(values, "h")
            )
        seen = [value for value in values if not math.isnan(value)]
        zero = 0.0 if self._start is None else hours(self._start)
        if zero is None or (self._start is None and min(seen) > 0 and max(seen) < 24):
            raise ValueError(
                f"{self._place(name, values.index(seen[0]))} could be a time of day or a length of "
                "time; give the time that is 0 with start='0:00' or the like (--start)"
            )
        if max(seen) < 24 and seen not in (sorted(seen), sorted(seen, reverse=True)):
            raise ValueError(
                f"column {name!r} seems to pass midnight; add a column of dates, or sort it"
            )
        self.timed.append(name)
        return [value - zero for value in values]

    def _timestamps(self, name: str, cells: list[Any], needed: bool) -> list[Any]:
        if not needed and any(plain_name(other) == "time" for other in self._cells):
            return [None if cell is None else str(cell) for cell in cells]
        return self._since_start(name, self._parsed(name, cells))

    def _parsed(self, name: str, cells: list[Any]) -> Any:
        pandas = require("pandas", "data", "")
        try:
            dates = pandas.Series(unambiguous_dates(cells, self._dayfirst), dtype=object)
            zoned = {pandas.Timestamp(each).tzinfo is not None for each in dates.dropna()}
            if len(zoned) > 1:
                raise ValueError("some timestamps have a time zone and some have none")
            return pandas.to_datetime(dates, format="mixed", utc=True)
        except ValueError as error:
            raise ValueError(f"column {name!r}: {error}") from None

    def _since_start(self, name: str, times: Any) -> list[float]:
        zero = times.min() if self._start is None else self._parsed("start", [self._start])[0]
        self.timed.append(name)
        return ((times - zero).dt.total_seconds() / 3600).tolist()
