"""What each column is read as: numbers, hours or text."""

import datetime
from typing import Any

import numpy as np

from ..._extras import require
from ...fitting._headers import plain_name
from .body import Body
from .cells import Kind, Typed
from .column import Column
from .layout import lines_option
from .names import is_fitted, is_time, is_timelike, time_unit_in
from .options import Options
from .selection import select
from .times import Times, is_clock_format

_CLOCKS = {Kind.CLOCK, Kind.LENGTH}


class Meanings:
    def __init__(self, body: Body, options: Options, epoch: datetime.datetime) -> None:
        self._body, self._options, self._times = body, options, Times(options, epoch)
        self.left_out: list[str] = []
        columns = body.columns
        self._at = at = _time_column(columns)
        self.time = None if at is None else columns[at].name
        self._has_time = any(plain_name(column.name) == "time" for column in columns)
        self._dates_at: int | None = None
        self._is_padded = False
        self._units: dict[str, str] = {}
        if at is not None:
            self._drop_padding(at)
            if columns[at].kinds and columns[at].kinds <= _CLOCKS and self._is_converted(at):
                self._join_halves(at)
                for i, each in enumerate(columns):
                    if plain_name(each.name) == "date" and each.kinds == {Kind.NUMBER}:
                        columns[i] = self._times.as_dates(each, body.numbers(each))
                self._dates_at = _date_column(columns, at)
            if self._dates_at is not None:
                columns[self._dates_at] = columns[self._dates_at].filled_down()
        elif options.time_unit:
            raise ValueError("time_unit needs a column of times; name it with columns= (--column)")
        if options.where:
            before = len(body)
            select(body, options.where)
            self.left_out.append(f"{before - len(body)} of {before} rows, which do not match")

    def frame(self) -> Any:
        columns = self._body.columns
        values = {column.name: self._values(i) for i, column in enumerate(columns)}
        self._times.check_options()
        frame = require("pandas", "data", "read_table").DataFrame(values, copy=False)
        frame.attrs["units"] = {c.name: c.unit for c in columns if c.unit} | self._units
        return frame

    def _is_converted(self, i: int) -> bool:
        said = i == self._at and self._options.time_unit
        return bool(said) or is_fitted(self._body.columns[i].name)

    def _drop_padding(self, at: int) -> None:
        """A plate reader that is stopped early fills its table with empty rows at 0:00:00."""
        time = self._body.columns[at]
        others = [each for each in self._body.columns if each is not time]
        if not others or Kind.CLOCK not in time.kinds:
            return
        size = len(self._body)
        end = max(size - int(g[::-1].argmax()) if (g := c.is_given).any() else 0 for c in others)
        padding = time.texts[time.rows.searchsorted(end) :]
        if end and len(padding) and not "".join(padding).strip("0:"):
            self.left_out.append(f"{size - end} empty rows at time 0, from {time.place(end)}")
            self._body.keep(np.arange(end))
            self._is_padded = True

    def _join_halves(self, at: int) -> None:
        """AM and PM may have a column of their own."""
        time, *after = self._body.columns[at : at + 2]
        if after and after[0].kinds == {Kind.WORD}:
            halves = after[0].as_text()[time.rows]
            if {str(half).lower().replace(".", "") for half in set(halves)} <= {"am", "pm"}:
                self._body.columns[at] = time.with_texts(time.rows, time.texts + " " + halves)

    def _values(self, i: int) -> Any:
        column, is_converted = self._body.columns[i], self._is_converted(i)
        kinds, said = column.kinds, self._options.time_unit if i == self._at else None
        if kinds <= {Kind.NUMBER}:
            return self._numbers(i, said)
        if kinds == {Kind.DATE} and (is_converted or not (self._has_time or i == self._dates_at)):
            if said:
                raise column.fault(
                    column.rows[0], f"is a date, to which time_unit={said!r} does not apply"
                )
            self._units[column.name] = "h"
            clocks = self._body.columns[i + 1 : i + 2]
            if clocks and clocks[0].kinds == {Kind.CLOCK} and self._times.are_days(column):
                return self._times.of_clocks(clocks[0], column.filled_down(), None)
            return self._times.of_dates(column)
        if kinds <= _CLOCKS and is_converted:
            at = self._dates_at if i == self._at else _date_column(self._body.columns, i)
            self._units[column.name] = "h"
            dates = None if at is None else self._body.columns[at]
            return self._times.of_clocks(column, dates, said, is_length=self._is_padded)
        if is_converted or {Kind.NUMBER, Kind.MARK} <= kinds:
            raise self._odd_cell(column)
        cells = column.as_text()
        if kinds == {Kind.CLOCK} and isinstance(column.texts[0], Typed):
            return [getattr(cell, "value", cell) for cell in cells]
        return cells

    def _numbers(self, i: int, said: str | None) -> Any:
        column = self._body.columns[i]
        numbers = self._body.numbers(column)
        if said and is_clock_format(said):
            raise column.fault(
                int(np.isnan(numbers).argmin()), f"does not go with time_unit={said!r}"
            )
        if np.isinf(numbers).any():
            raise self._refusal(column, int(np.isinf(numbers).argmax()), "is too large")
        unit = said or column.unit
        if not unit and i == self._at and is_timelike(column.name):
            unit = time_unit_in(self._body.headers[i])
        if not unit and plain_name(column.name) == "time":
            hours = self._times.of_bare_numbers(column, numbers)
            numbers, unit = (numbers, None) if hours is None else (hours, "h")
        if unit:
            self._units[column.name] = unit
        return numbers

    def _odd_cell(self, column: Column) -> ValueError:
        """The fault lies with the cells that are not like most."""
        families = ([Kind.NUMBER], [Kind.DATE], [*_CLOCKS])
        usual = max(families, key=lambda kinds: len(column.rows_of(*kinds)))
        odd = column.rows_of(*({*Kind} - {*usual}))
        what = "is not a number" if usual is families[0] else "is not a time like the others"
        return self._refusal(column, odd[0], what)

    def _refusal(self, column: Column, row: int, what: str) -> ValueError:
        cure = f"read it as a gap with missing=[{column.text_at(row)!r}] (--missing)"
        is_last = row > 0 and column.rows_of(Kind.NUMBER, Kind.DATE, *_CLOCKS).max(initial=0) < row
        if is_last and not self._options.transpose:
            first, last = self._body.places.line(0), self._body.places.line(row) - 1
            cure += f", or stop above it with {lines_option(first, last)}"
        return column.fault(row, f"{what}; replace it with one, or {cure}")


def _time_column(columns: list[Column]) -> int | None:
    """By its name, or else the first that holds values."""
    usable = [i for i, each in enumerate(columns) if each.kinds - {Kind.WORD}]
    named = [i for i, each in enumerate(columns) if plain_name(each.name) == "time"]
    named = named or [i for i in usable if is_time(columns[i].name)]
    timelike = [i for i in usable if is_timelike(columns[i].name)]
    lengths = [i for i in timelike if Kind.DATE not in columns[i].kinds]
    lengths = [i for i in lengths if "cycle" not in columns[i].name.lower()]
    return next(iter(named or lengths or timelike or usable), None)


def _date_column(columns: list[Column], at: int) -> int | None:
    """The one beside a column of clocks."""
    dated = [i for i, each in enumerate(columns) if Kind.DATE in each.kinds]
    dated = [i for i in dated if columns[i].kinds == {Kind.DATE} or is_timelike(columns[i].name)]
    found = min(
        dated,
        key=lambda i: (plain_name(columns[i].name) != "date", abs(i - at + 0.1)),
        default=None,
    )
    if found is not None and (odd := columns[found].rows_of(*({*Kind} - {Kind.DATE}))).size:
        raise columns[found].fault(
            odd[0],
            "is not a date like the others; correct it, or read it as a gap with "
            f"missing=[{columns[found].text_at(odd[0])!r}] (--missing)",
        )
    return found
