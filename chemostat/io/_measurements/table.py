"""One table among a file's rows: its names, its units and its data."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice, pairwise

from .cells import shown
from .names import has_units, is_time, is_timelike, is_unit
from .rows import Cell, Row


@dataclass(eq=False)
class Table:
    rows: list[Row]
    header: Row | None = None
    units: Row | None = None
    above: list[Row] = field(default_factory=list)  # all its rows of text, with those two
    rivals: list[Row] = field(default_factory=list)  # rows that could as well be the header
    # Of a transposed table, whose rows are the file's columns: the line of each of its columns.
    lines_of_columns: list[int] | None = None

    @classmethod
    def under(cls, above: list[Row], first: Row, header_line: int | None) -> "Table":
        """With the header that fits this first row, among the rows of text above it."""
        table = cls([first], above=above)
        if header_line is not None:
            table.header = next((row for row in above if row.line == header_line), None)
        elif wide := [row for row in above if 2 * row.filled >= len(first.values)]:
            table.header = max(wide, key=_merit(above, first))
        if table.header is not None:
            below = [row for row in above if row.line > table.header.line and not row.is_hashed]
            times = table.time_columns
            units = [r for r in below if has_units(r) or any(is_unit(r.cell(i)) for i in times)]
            table.units = max(units, key=_units_in, default=None)
            # A row that says nothing of the values is a sample that has none.
            table.rows[:0] = [
                row
                for row in below
                if not (row in units or row.values or {*row.words} & {*first.values})
            ]
            if header_line is None and table.units and not any(map(is_time, table.header.cells)):
                table.rivals = [
                    row
                    for row in _adjoining(above, table.header)
                    if row.filled == table.header.filled > 2
                ]
        return table

    def name(self, column: int) -> Cell:
        return "" if self.header is None else self.header.cell(column)

    @property
    def first(self) -> Row:
        valued = list(islice((row for row in self.rows if row.values), 5)) or self.rows
        return next(
            (row for row in valued if not row.is_labelled or not valued[0].is_hashed), valued[0]
        )

    @property
    def key(self) -> int:
        """The first column of values."""
        return next(iter(self.first.values), 0)

    @property
    def time_columns(self) -> list[int]:
        return [i for i in self.first.readings if is_timelike(self.name(i))]

    @property
    def is_sideways(self) -> bool:
        top = [*self.above[-1:], *self.rows[:5]]
        return not self.time_columns and any(
            time_label(row) is not None and len(below.readings) > len(row.readings) / 2
            for row, below in pairwise(top)
        )

    @property
    def is_long(self) -> bool:
        return any(row.spans for row in self.rows)

    @property
    def is_named(self) -> bool:
        """Whether each of its values stands under a name, or all but the first do."""
        columns = {i for row in self.rows[:20] for i in row.values}
        return self.header is not None and all(self.name(i) != "" for i in columns - {0})

    @property
    def is_substantial(self) -> bool:
        """As against settings, a title with a date, or a summary."""
        valued = [row for row in self.rows if row.values]
        if len(valued) < 2:
            return any(is_time(self.name(i)) for i in self.time_columns) and self.is_named
        if self.time_columns or self.is_sideways or self.is_long:
            return True
        if 2 * sum(row.is_labelled for row in valued) < len(valued):
            return True
        return self.is_named and all(len(row.values) > 1 for row in valued)

    @property
    def extent(self) -> tuple[int, int]:
        """Its first and last lines of data."""
        if self.lines_of_columns:
            return self.lines_of_columns[0], self.lines_of_columns[-1]
        return self.rows[0].line, self.rows[-1].last_line

    def __str__(self) -> str:
        names = [shown(cell) for cell in self.header.cells if cell != ""] if self.header else []
        about = ", ".join([*names[:3], "..."] if len(names) > 4 else names) or "no names"
        title = [row for row in self.above if row.filled == 1 and row is not self.header]
        title = [row for row in title[-1:] if not row.is_hashed]
        about = "".join(f"{shown(row.cells[-1])[:40]}: " for row in title) + about
        return "lines {} to {} ({})".format(*self.extent, about)

    def resembles(self, row: Row) -> bool:
        """Whether a row that stands apart could be one of its own."""
        first, times = self.first, self.time_columns
        if self.header and len(row.cells) > max(len(self.header.cells), len(first.cells)):
            return False
        if times:
            return not {*times} & {*row.words} and bool({*times} & {*row.readings} or row.cell(0))
        return self.key not in row.words and not (first.is_labelled and row.values[0] < self.key)

    def drop_footer(self) -> None:
        """Such as ``End time, 10:30`` after a blank line, where the first column names samples."""
        times = {*self.time_columns} or {self.key}
        if self.first.is_labelled and {*self.first.readings} - times:
            for i in reversed(range(1, len(self.rows))):
                if self.rows[i].spans or {*self.rows[i].readings} - times:
                    break
                if self.rows[i].after_blank:
                    del self.rows[i:]

    def drop_comments(self) -> None:
        """#3 may name a sample, but in a column of numbers it is a row that was struck out."""
        plain = [row for row in self.rows if row.values and not row.is_hashed]
        has_times = is_timelike(self.name(0))
        has_numbers = bool(plain) and all(0 not in row.words for row in plain)
        least = min((len({*row.values} - {0}) for row in plain), default=1)

        def is_sample(row: Row) -> bool:
            if re.fullmatch(r"# ?\d+", str(row.cells[0])):
                return not (has_times or self.header is None)
            return not (has_times or has_numbers) and len(row.values) >= least

        self.rows = [row for row in self.rows if row.spans or not row.is_hashed or is_sample(row)]


def time_label(row: Row) -> int | None:
    """Where a row says that times run along it."""
    times = row.readings
    labels = [i for i in row.words if len(times) > 1 and i < times[0] and is_timelike(row.cells[i])]
    return labels[-1] if labels else None


def _units_in(row: Row) -> int:
    return sum(map(is_unit, row.cells))


def _adjoining(rows: list[Row], last: Row) -> list[Row]:
    """The rows just above one, with no blank line between."""
    end = start = rows.index(last)
    while start and not rows[start].after_blank:
        start -= 1
    return rows[start:end]


def _merit(above: list[Row], first: Row) -> Callable[[Row], tuple[int, ...]]:
    nearest = [*_adjoining(above, above[-1]), above[-1]]

    def merit(row: Row) -> tuple[int, ...]:
        names = [row.cell(i) for i in first.readings]
        return (
            row.filled >= min(2, first.filled),
            any(map(is_time, names)) and (row in nearest or row.filled >= first.filled),
            not row.is_hashed,
            row in nearest,
            len(row.cells) > max(first.readings, default=0),
            not has_units(row),
            min(row.filled, len(first.cells)),
            any(map(is_timelike, names)),
            row.line,
        )

    return merit
