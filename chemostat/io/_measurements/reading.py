"""Reading a file from end to end, and what was found on the way."""

import datetime
import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO

from ..._extras import require
from .._files import read_limited
from . import layout, sideways, text, workbook
from .body import Body
from .meaning import Meanings
from .options import Options
from .rows import Row
from .table import Table


@dataclass
class Reading:
    """It is filled in as far as the reading gets."""

    source: dict[str, str] = field(default_factory=dict)  # such as the encoding
    rows: list[Row] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    table: Table | None = None
    left_out: list[str] = field(default_factory=list)  # rows of the table, and why
    time: str | None = None  # the column's name
    frame: Any = None

    def read(self, path: str | os.PathLike[str], options: Options) -> "Reading":
        require("pandas", "data", "read_table")
        try:
            with _opened(Path(path)) as file:
                self._read(file, options)
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)}: {error}") from None
        return self

    @property
    def skipped(self) -> list[Row]:
        """The rows that are not blank, and are no part of the table."""
        assert self.table is not None
        if self.table.lines_of_columns:
            used = {*self.table.lines_of_columns}
        else:
            used = {r.line for r in [self.table.header, self.table.units, *self.table.rows] if r}
        return [row for row in self.rows if row.line not in used]

    @property
    def skipped_lines(self) -> str:
        """Such as ``lines 1 to 4, 12``, or nothing."""
        skipped = {*self.skipped}
        runs = [list(run) for is_in, run in groupby(self.rows, skipped.__contains__) if is_in]
        ends = [dict.fromkeys([str(run[0].line), str(run[-1].last_line)]) for run in runs]
        listed = ", ".join(" to ".join(each) for each in ends[:10]) + ", ..." * (len(ends) > 10)
        return listed and f"line{'s' * (len(skipped) > 1)} {listed}"

    def _read(self, file: BinaryIO, options: Options) -> None:
        start, source, epoch = file.read(4), None, datetime.datetime(1899, 12, 30)
        if start == b"\xd0\xcf\x11\xe0":
            raise ValueError("this is an old or a locked Excel file; save it as .xlsx or as CSV")
        if start == b"PK\x03\x04":
            epoch = self._read_workbook(file, options)
        else:
            if options.sheet is not None:
                raise ValueError(f"sheet = {options.sheet!r} applies only to a workbook")
            _check_size(file, text.MOST_MEGABYTES, "text")
            source = text.Text(file, options)
            self.rows = source.rows
            self.source["encoding"] = source.encoding + " (a guess)" * (
                not source.is_encoding_known
            )
            self.source["delimiter"] = repr(source.delimiter)
        way = sideways if options.transpose else layout
        self.tables = way.find_tables(self.rows, options)
        self.table = way.meant(self.rows, self.tables, options)
        meanings = Meanings(Body(self.table, source, options), options, epoch)
        self.left_out, self.time, self.frame = meanings.left_out, meanings.time, meanings.frame()

    def _read_workbook(self, file: BinaryIO, options: Options) -> datetime.datetime:
        if options.encoding or options.delimiter:
            raise ValueError("encoding and delimiter do not apply to a workbook")
        _check_size(file, workbook.MOST_MEGABYTES, "a workbook")
        book = workbook.Workbook(file.read(), options.gaps)
        titles = book.titles if options.sheet is None else [book.title(options.sheet)]
        sheets = {title: book.rows(title) for title in titles}
        full = [
            t
            for t, rows in sheets.items()
            if any(x.is_substantial for x in layout.find_tables(rows, options))
        ]
        full = full or [t for t, rows in sheets.items() if sum(bool(r.values) for r in rows) > 1]
        if len(full) > 1:
            raise ValueError(
                f"the sheets {', '.join(full)} all hold data; choose with sheet= (--sheet)"
            )
        title = full[0] if full else max(sheets, key=lambda each: len(sheets[each]), default="")
        self.rows = sheets.get(title, [])
        self.source["sheet"] = f"{title!r}, of {', '.join(map(repr, book.titles))}"
        return book.epoch


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    if stat.S_ISREG(path.stat().st_mode):
        with path.open("rb") as file:
            yield file
    else:  # a pipe can be read only once
        yield io.BytesIO(read_limited(path, workbook.MOST_MEGABYTES))


def _check_size(file: BinaryIO, megabytes: int, kind: str) -> None:
    if file.seek(0, os.SEEK_END) > megabytes * 10**6:
        raise ValueError(f"it is larger than the limit of {megabytes:,} MB for {kind}")
    file.seek(0)
