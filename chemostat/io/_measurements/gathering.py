"""Collects each column's cells: from the rows that were looked at, and by pandas from spans."""

from typing import Any

import numpy as np

from .cells import Kind, decimal_marks
from .column import Builder, Indices
from .options import Options
from .table import Table
from .text import Text

MOST_CELLS = 2 * 10**8


class Gathering:
    """It has a place for every line from the table's first to its last."""

    def __init__(self, table: Table, text: Text | None, options: Options) -> None:
        self._rows, self._options = table.rows, options
        self._spans = [span for row in table.rows for span in row.spans]
        self.first_line = table.rows[0].line
        self._length = table.rows[-1].last_line - self.first_line + 1
        self.builders: list[Builder] = []
        self.mark: str | None = None  # the decimal mark under which pandas read numbers
        self._widen(max(len(row.cells) for row in [*table.rows, table.header] if row))
        self.is_row = np.zeros(self._length, dtype=bool)
        self._add_rows()
        if text and self._spans:
            self._add_spans(text)

    def _widen(self, width: int) -> None:
        if width * self._length > MOST_CELLS:
            raise ValueError(
                f"its table has more than the limit of {MOST_CELLS:,} cells; read a part of it, "
                "with lines= (--lines)"
            )
        for i in range(len(self.builders), width):
            kinds = self._kinds(i)
            is_wordy = bool(self._spans) and 2 * kinds.count(Kind.WORD) > len(kinds)
            self.builders.append(Builder(self._length, self._options.gaps, is_wordy=is_wordy))

    def _kinds(self, column: int) -> list[Kind]:
        kinds = (row.kinds[column] for row in self._rows if column < len(row.kinds))
        return [kind for kind in kinds if kind is not Kind.GAP]

    def _add_rows(self) -> None:
        at = np.array([row.line - self.first_line for row in self._rows])
        self.is_row[at] = True
        for i, builder in enumerate(self.builders):
            cells = np.array([row.cell(i) for row in self._rows], dtype=object)
            is_text = np.array([isinstance(cell, str) for cell in cells])
            builder.add_texts(at[is_text], cells[is_text])
            if not is_text.all():
                builder.add_numbers(at[~is_text], cells[~is_text])

    def _add_spans(self, text: Text) -> None:
        proofs = [self._proved_marks(i) for i in range(len(self.builders))]
        proved = set[str]().union(*proofs)
        usual = "." if "." in proved or text.delimiter != ";" else None
        self.mark = self._options.decimal or ("," if proved == {","} else usual)
        texts = {
            i
            for i, proof in enumerate(proofs)
            for kinds in [self._kinds(i)]
            if 2 * kinds.count(Kind.NUMBER) < len(kinds) or (proof or proved) - {self.mark}
        }
        width = max(row.width for row in self._rows)
        for lines, frame in text.frames(self._spans, width, texts, self.mark):
            self._widen(frame.shape[1])
            at, is_row = lines - self.first_line, np.zeros(len(lines), dtype=bool)
            for i, (_, cells) in enumerate(frame.items()):
                is_row |= _add(self.builders[i], at, cells.to_numpy(), is_text=i in texts)
            self.is_row[at] = is_row

    def _proved_marks(self, column: int) -> set[str]:
        cells = [str(row.cell(column)) for row in self._rows]
        return {mark for mark in ".," if any(decimal_marks(c) == mark for c in cells if mark in c)}


def _add(builder: Builder, rows: Indices, cells: Any, *, is_text: bool) -> Any:
    """Add what pandas read, and return where there was anything."""
    if cells.dtype.kind in "iuf" and not np.isinf(cells).any():
        builder.add_numbers(rows, cells)
        return ~np.isnan(cells)
    if is_text:
        return builder.add_texts(rows, cells)
    given = cells == cells
    builder.add_texts(rows[given], np.array(list(map(str, cells[given])), dtype=object))
    return given
