"""A file as rows of cells. Long stretches of like lines stay unread, as spans."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from .cells import VALUES, Kind, clean, kind_of

MOST_CELLS = 10**7  # that are looked at one by one

Cell = str | float


class Span(NamedTuple):
    """Lines that go on like the row before them."""

    line: int
    length: int
    block: int
    start: int
    end: int


@dataclass(slots=True, eq=False)
class Row:
    line: int
    cells: list[Cell]  # up to the last that is not empty
    width: int  # with the empty ones
    kinds: list[Kind]
    values: list[int]  # where it has numbers, dates and clocks
    words: list[int]
    after_blank: bool = False
    spans: list[Span] = field(default_factory=list)

    @classmethod
    def of(cls, line: int, given: Iterable[Cell], gaps: frozenset[str]) -> "Row":
        cells = [clean(cell) if type(cell) is str else cell for cell in given]
        width = len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        kinds = [kind_of(cell, gaps) for cell in cells]
        values = [i for i, kind in enumerate(kinds) if kind in VALUES]
        words = [i for i, kind in enumerate(kinds) if kind is Kind.WORD]
        return cls(line, cells, width, kinds, values, words)

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def readings(self) -> list[int]:
        """Where it has values, or what may stand for one."""
        return [
            i for i, kind in enumerate(self.kinds) if kind is not Kind.WORD and self.cells[i] != ""
        ]

    @property
    def last_line(self) -> int:
        return self.spans[-1].line + self.spans[-1].length - 1 if self.spans else self.line

    @property
    def is_labelled(self) -> bool:
        """Whether a word comes before its first value."""
        return bool(self.words) and (not self.values or self.words[0] < self.values[0])

    @property
    def is_hashed(self) -> bool:
        return self.words[:1] == [0] and str(self.cells[0]).startswith("#")

    @property
    def is_remark(self) -> bool:
        """Whether it is a comment that could not be a sample's row, as ``#3`` could."""
        return self.is_hashed and not (
            self.readings and re.match(r"#(\S| \d+$)", str(self.cells[0]))
        )


def without_blanks(rows: Iterable[Row]) -> list[Row]:
    """Each remembers whether one came before it."""
    kept, blank, cells = [], False, 0
    for row in rows:
        if (cells := cells + row.width + 1) > MOST_CELLS:
            raise ValueError(
                f"it has more than the limit of {MOST_CELLS:,} cells for a workbook, or for text "
                "whose lines are unlike each other; save the table alone, as CSV"
            )
        if row.cells:
            row.after_blank = blank
            kept.append(row)
        blank = not row.cells
    return kept
