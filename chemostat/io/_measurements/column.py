"""A column's cells: those that are numbers already, and the rest as text, grouped by shape."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._checks import Array
from ..._extras import require
from .cells import ONES, Kind, clean, kind_of_shape, shown

Indices = NDArray[np.intp]
Objects = NDArray[np.object_]


@dataclass(eq=False)
class Column:
    name: str
    unit: str | None
    numbers: Array  # NaN at a gap and at text
    rows: Indices  # of the texts, rising
    texts: Objects
    shape_of: NDArray[np.int32]  # for each text, an index of shapes
    shapes: list[str]
    place: Callable[[int], str]  # of a row, in the file
    is_implied: NDArray[np.bool_] | None = None  # the rows that were filled from above

    @classmethod
    def of(cls, name: str, texts: list[str]) -> "Column":
        builder = Builder(len(texts), frozenset(), is_wordy=False)
        builder.add_texts(np.arange(len(texts)), np.array(texts, dtype=object))
        return builder.column(name, None, lambda row: "")

    @cached_property
    def kinds(self) -> set[Kind]:
        found = {kind_of_shape(self.shapes[i]) for i in np.flatnonzero(np.bincount(self.shape_of))}
        return found if np.isnan(self.numbers).all() else found | {Kind.NUMBER}

    @property
    def is_given(self) -> NDArray[np.bool_]:
        given = ~np.isnan(self.numbers)
        given[self.rows] = True
        return given

    def groups(self, most: int = 2**16) -> Iterator[tuple[str, Indices]]:
        """Each shape, with the indices of its texts, a bounded number at a time."""
        for start in range(0, len(self.texts), most):
            part = self.shape_of[start : start + most]
            order = np.argsort(part, kind="stable")
            for group in np.split(order, np.flatnonzero(np.diff(part[order])) + 1):
                yield self.shapes[part[group[0]]], group + start

    def rows_of(self, *kinds: Kind) -> Indices:
        found = ~np.isnan(self.numbers) & (Kind.NUMBER in kinds)
        wanted = np.array([kind_of_shape(shape) in kinds for shape in self.shapes], dtype=bool)
        found[self.rows] = wanted[self.shape_of]
        return np.flatnonzero(found)

    def text_at(self, row: int) -> str:
        if not np.isnan(self.numbers[row]):
            return shown(float(self.numbers[row]))
        return str(self.texts[self.rows.searchsorted(row)])

    def fault(self, row: int, what: str) -> ValueError:
        place = self.place(row)
        where = f"{place}, column {self.name!r}:" if place else f"{self.name} ="
        return ValueError(f"{where} {self.text_at(row)!r} {what}")

    def as_text(self) -> Objects:
        cells = np.full(len(self.numbers), None, dtype=object)
        known = ~np.isnan(self.numbers)
        values, which = np.unique(self.numbers[known], return_inverse=True)
        cells[known] = np.array(list(map(shown, values.tolist())), dtype=object)[which]
        cells[self.rows] = self.texts
        return cells

    def taken(self, rows: Indices) -> "Column":
        """With the cells of these rows."""
        index = np.full(len(self.numbers), -1, dtype=np.intp)
        index[self.rows] = np.arange(len(self.rows))
        index = index[rows]
        kept = index[index >= 0]
        return replace(
            self,
            numbers=self.numbers[rows],
            rows=np.flatnonzero(index >= 0),
            texts=self.texts[kept],
            shape_of=self.shape_of[kept],
            is_implied=None if self.is_implied is None else self.is_implied[rows],
        )

    def with_texts(self, rows: Indices, texts: Objects) -> "Column":
        """With these in the place of its cells."""
        builder = Builder(len(self.numbers), frozenset(), is_wordy=False)
        builder.add_texts(rows, texts)
        return builder.column(self.name, self.unit, self.place)

    def filled_down(self) -> "Column":
        given = self.is_given
        if given.all():
            return self
        above = np.maximum.accumulate(np.where(given, np.arange(len(given)), 0))
        return replace(self.taken(above), is_implied=~given)


class Builder:
    """Takes a column's cells piece by piece. One that is wordy is text, whatever else it holds."""

    def __init__(self, length: int, gaps: frozenset[str], *, is_wordy: bool) -> None:
        self._length, self._gaps, self._is_wordy = length, gaps, is_wordy
        self._gap_shapes = {gap.translate(ONES) for gap in gaps}
        self._has_digits = any("1" in shape for shape in self._gap_shapes)
        self._numbers: Array | None = None
        self._pieces: list[tuple[Any, Any, Any]] = []
        self._shapes: dict[str, int] = {}

    def add_numbers(self, rows: Indices, numbers: Any) -> None:
        if self._numbers is None:
            self._numbers = np.full(self._length, np.nan)
        is_run = rows[-1] - rows[0] == len(rows) - 1
        self._numbers[slice(rows[0], rows[-1] + 1) if is_run else rows] = numbers

    def add_texts(self, rows: Indices, texts: Objects) -> NDArray[np.bool_]:
        """Return which are not empty."""
        if not len(rows):
            return np.zeros(0, dtype=bool)
        keys = texts
        if not self._is_wordy:
            keys = np.array("\0".join(texts).translate(ONES).split("\0"), dtype=object)
        codes, found = require("pandas", "data", "read_table").factorize(keys)
        shapes = list(map(clean, found))
        if (dirty := (found != np.array(shapes, dtype=object))[codes]).any():
            texts = texts.copy()
            texts[dirty] = list(map(clean, texts[dirty]))
        is_filled = np.array(list(map(bool, shapes)))[codes]
        is_gap = np.array([shape.lower().translate(ONES) in self._gap_shapes for shape in shapes])
        if (gaps := is_gap[codes]).any():
            if self._has_digits:  # a shape alone does not tell
                gaps[gaps] = [text.lower() in self._gaps for text in texts[gaps]]
            rows, texts, codes = rows[~gaps], texts[~gaps], codes[~gaps]
        shapes = ["word"] * len(shapes) if self._is_wordy else shapes
        known = [self._shapes.setdefault(shape, len(self._shapes)) for shape in shapes]
        self._pieces.append((rows, texts, np.array(known, dtype=np.int32)[codes]))
        return is_filled

    def column(self, name: str, unit: str | None, place: Callable[[int], str]) -> Column:
        none = np.empty(0, np.intp), np.empty(0, object), np.empty(0, np.int32)
        parts = [np.concatenate(each) for each in zip(none, *self._pieces, strict=True)]
        self._pieces = []
        if (parts[0][1:] < parts[0][:-1]).any():
            order = np.argsort(parts[0], kind="stable")
            for i in range(len(parts)):
                parts[i] = parts[i][order]
        numbers = np.broadcast_to(np.nan, self._length) if self._numbers is None else self._numbers
        rows, texts, shape_of = parts
        return Column(name, unit, numbers, rows, texts, shape_of, list(self._shapes), place)
