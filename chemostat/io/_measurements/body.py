"""A table's named columns, for the rows that are kept."""

from functools import partial
from itertools import chain

import numpy as np

from ..._checks import Array
from .cells import VALUES, Uncalculated, decimal_marks, plain_number, shown
from .column import Column, Indices
from .gathering import Gathering
from .names import distinct, renamed, stated_unit
from .numbers import proved_marks, read_numbers
from .options import Options
from .table import Table
from .text import Text


class Places:
    """Where the rows are in the file."""

    def __init__(self, first_line: int, lines_of_columns: list[int] | None) -> None:
        self._first_line, self._lines_of_columns = first_line, lines_of_columns
        self._kept: Indices | None = None

    def keep(self, rows: Indices) -> None:
        self._kept = rows if self._kept is None else self._kept[rows]

    def line(self, row: int) -> int:
        return self._first_line + int(row if self._kept is None else self._kept[row])

    def of(self, column: int, row: int) -> str:
        if self._lines_of_columns:
            return f"line {self._lines_of_columns[column]}, cell {self.line(row)}"
        return f"line {self.line(row)}"


class Body:
    def __init__(self, table: Table, text: Text | None, options: Options) -> None:
        self._table, self._options = table, options
        self._delimiter = text.delimiter if text else None
        self._check_formulas()
        gathered = Gathering(table, text, options)
        self.places = Places(gathered.first_line, table.lines_of_columns)
        self.columns = self._columns(gathered)
        if text:
            text.check_encoding(
                chain.from_iterable(chain([c.name, c.unit or ""], c.texts) for c in self.columns)
            )
        self.headers = distinct(column.name for column in self.columns)
        names = renamed(self.headers, options.columns or {})
        for column, name in zip(self.columns, names, strict=True):
            column.name = name
        if not gathered.is_row.all():
            self.keep(np.flatnonzero(gathered.is_row))
        self._marks = set[str]().union(*map(proved_marks, self.columns))
        if gathered.mark and self._marks - {gathered.mark} and not options.decimal:
            self._check_marks(gathered.mark)

    def __len__(self) -> int:
        return len(self.columns[0].numbers)

    def keep(self, rows: Indices) -> None:
        self.places.keep(rows)
        for i, column in enumerate(self.columns):
            self.columns[i] = column.taken(rows)

    def numbers(self, column: Column) -> Array:
        numbers = read_numbers(column, self._options.decimal, self._marks, self._delimiter)
        for gap in map(plain_number, self._options.gaps):
            if gap is not None:
                numbers[numbers == gap] = np.nan
        return numbers

    def _columns(self, gathered: Gathering) -> list[Column]:
        table, columns = self._table, []
        for i, builder in enumerate(gathered.builders):
            header = " ".join(shown(table.name(i)).split())
            if i == 0 and not table.lines_of_columns:
                header = header.lstrip("# ") or header  # the names may stand in a comment
            unit = stated_unit(header, table.units.cell(i) if table.units else "")
            column = builder.column(header or f"column {i + 1}", unit, partial(self.places.of, i))
            if header or column.kinds:
                self._check_named(i, column)
                columns.append(column)
        return columns

    def _check_formulas(self) -> None:
        table = self._table
        for row in filter(None, [table.header, table.units, *table.rows]):
            for i, cell in enumerate(row.cells):
                if isinstance(cell, Uncalculated) and cell.lower() not in self._options.gaps:
                    line = table.lines_of_columns[i] if table.lines_of_columns else row.line
                    raise ValueError(
                        f"line {line}: the formula {cell!s} was never calculated; open the "
                        "workbook in a spreadsheet program, recalculate it and save it"
                    )

    def _check_named(self, i: int, column: Column) -> None:
        """A cell too many may come of a decimal comma or a missing name, which shift the rest."""
        header = self._table.header
        if header is None or self._delimiter is None or i < len(header.cells):
            return
        if self._delimiter == "," or (i >= header.width and column.kinds & {*VALUES}):
            first, last = self._table.extent
            raise ValueError(
                f"{column.place(int(column.is_given.argmax()))} has {i + 1} cells under "
                f"{len(header.cells)} names. If commas are decimal marks, save the file with "
                "semicolons or tabs. If names are missing, read it by numbered columns, with "
                f"header_line=0, lines=({first}, {last}) (--header-line 0 --lines {first}:{last})"
            )

    def _check_marks(self, mark: str) -> None:
        """What pandas took for 1.234 is in doubt once its column proves the other mark."""
        for column in self.columns:
            others = [
                g for shape, g in column.groups() if mark not in (decimal_marks(shape) or mark)
            ]
            if others and (column.numbers % 1 > 0).any():
                raise column.fault(
                    column.rows[others[0][0]],
                    "has another decimal mark than the rows above; say which is meant with "
                    "decimal='.' or ',' (--decimal), or read it as a gap with missing= (--missing)",
                )
