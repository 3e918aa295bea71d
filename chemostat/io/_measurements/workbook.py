"""The rows of an xlsx workbook's sheets."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..._checks import nearest
from ..._extras import require
from .cells import Typed, Uncalculated
from .rows import Cell, Row, without_blanks

MOST_MEGABYTES, _MOST_UNPACKED_MEGABYTES = 100, 300
_MAC_EPOCH = datetime.datetime(1904, 1, 1)
_LONGEST = datetime.timedelta(days=3650)  # a date this near the epoch is a length of time


class Workbook:
    def __init__(self, raw: bytes, gaps: frozenset[str]) -> None:
        load = require("openpyxl", "data", "A workbook").load_workbook
        with _unharmed("it is not a whole .xlsx workbook"):
            archive = zipfile.ZipFile(io.BytesIO(raw))
        if sum(each.file_size for each in archive.infolist()) > _MOST_UNPACKED_MEGABYTES * 10**6:
            raise ValueError(f"it unpacks to more than the limit of {_MOST_UNPACKED_MEGABYTES} MB")
        with _unharmed("it is not a whole .xlsx workbook"):
            self._results, self._written = (
                load(io.BytesIO(raw), read_only=True, data_only=only) for only in (True, False)
            )
            book = b"".join(archive.read(n) for n in archive.namelist() if "workbook.xml" in n)
        self._awaits_calculation = bool(re.search(rb"fullCalcOnLoad=.(1|true)", book))
        self._gaps = gaps
        self.titles: list[str] = [each.title for each in self._results.worksheets]
        self.epoch: datetime.datetime = self._written.epoch
        # The other calendar has a day that never was, so that two lengths give one date.
        self._results.epoch = _MAC_EPOCH

    def title(self, sheet: str | int) -> str:
        if sheet in self.titles:
            return str(sheet)
        if not str(sheet).isdigit() or int(sheet) >= len(self.titles):
            raise ValueError(f"it has no sheet {sheet!r}; {nearest(str(sheet), self.titles)}")
        return self.titles[int(sheet)]

    def rows(self, title: str) -> list[Row]:
        formulas: list[tuple[int, int, str]] = []
        rows = without_blanks(self._rows(title, formulas))
        by_line = {row.line: row for row in rows}
        results = [by_line[line].cell(i) for line, i, _ in formulas if line in by_line]
        # Some programs write 0 for each result, and leave the rest to the spreadsheet.
        if self._awaits_calculation and results and all(map(self._is_zero, results)):
            for line, i, formula in formulas:
                by_line[line].cells[i] = Uncalculated(formula)
        return rows

    def _is_zero(self, cell: Cell) -> bool:
        return cell in (0, "0:00", "0:00:00") or isinstance(cell, Uncalculated)

    def _rows(self, title: str, formulas: list[tuple[int, int, str]]) -> Iterator[Row]:
        cure = "save it again" + ", or choose another with sheet= (--sheet)" * (
            len(self.titles) > 1
        )
        with _unharmed(f"its sheet {title!r} is damaged", cure):
            sheets = self._results[title], self._written[title]
            for each in sheets:
                each.reset_dimensions()  # the size that a sheet states is often wrong
            for line, pair in enumerate(zip(*(s.iter_rows() for s in sheets), strict=True), 1):
                cells = [self._cell(*both) for both in zip(*pair, strict=True)]
                row = Row.of(line, cells, self._gaps)
                formulas += [
                    (line, i, _formula(each))
                    for i, each in enumerate(pair[1])
                    if each.data_type == "f" and row.cell(i) != ""
                ]
                yield row

    def _cell(self, result: Any, written: Any) -> Cell:
        value = result.value
        if value is None:
            is_lost = written.data_type == "f" and result.data_type not in ("s", "str")
            return Uncalculated(_formula(written)) if is_lost else ""
        if isinstance(value, bool | str):
            return str(value)
        if isinstance(value, int | float):
            return float(value)
        if isinstance(value, datetime.datetime) and value - _MAC_EPOCH < _LONGEST:
            value -= _MAC_EPOCH
        if isinstance(value, datetime.date):
            is_formula = written.data_type == "f"
            stamp = value + (self.epoch - _MAC_EPOCH) if is_formula else written.value
            return str(stamp)
        return _clock(value, result.number_format)


def _formula(cell: Any) -> str:
    return str(getattr(cell.value, "text", cell.value))


def _clock(value: datetime.time | datetime.timedelta, number_format: str) -> Typed:
    """Without seconds where the sheet shows none, since 10:30 may then have been meant as mm:ss."""
    length = value
    if isinstance(length, datetime.time):
        length = datetime.datetime.combine(_MAC_EPOCH, length) - _MAC_EPOCH
    minutes, seconds = divmod(abs(length), datetime.timedelta(minutes=1))
    text = f"{'-' * (length.days < 0)}{minutes // 60}:{minutes % 60:02}"
    if seconds or "s" in number_format.lower():
        text += f":{seconds.total_seconds():09.6f}".removesuffix(".000000")
    cell = Typed(text)
    cell.value = value
    return cell


@contextmanager
def _unharmed(fault: str, cure: str = "save it again, as .xlsx or as CSV") -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            yield
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"{fault} ({type(error).__name__}: {error}); {cure}") from None
