"""From a file to rows of cells, and where the header is among them."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from ..._extras import require
from ..._parameters import nearest
from .._files import marked_encoding, read_limited, unix_lines
from ._cells import clean, is_value

_MOST_MEGABYTES, _MOST_UNPACKED_MEGABYTES, _MOST_CELLS = 100, 300, 10**7
_LOOKED_AT = 200  # rows, to find the delimiter and the header
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[/%°].*|-|.*(-1|⁻¹)|units?|h|hrs?|hours?|d|days?|min(ute)?s?|s|sec(ond)?s?|cells|cfu"
    r"|[mµμunk]?(g|l|m|mol)|od\d*|a\.?u\.?|hh:mm(:ss)?",
    re.IGNORECASE,
)


class Row(NamedTuple):
    line: int
    cells: list[Any]


class Grid(NamedTuple):
    names: list[str]
    units: list[str]
    rows: list[Row]
    delimiter: str | None


def read_grid(
    path: Path, sheet: str | int | None, encoding: str | None, delimiter: str | None
) -> Grid:
    raw = read_limited(path, _MOST_MEGABYTES)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or a locked Excel file; save it as .xlsx or as CSV")
    if raw.startswith(b"PK\x03\x04"):
        if encoding or delimiter:
            raise ValueError("encoding and delimiter do not apply to a workbook")
        rows = _workbook_rows(raw, sheet)
    else:
        if sheet is not None:
            raise ValueError(f"sheet = {sheet!r} applies only to a workbook")
        text = unix_lines(_decoded(raw, encoding))
        if hint := re.match(r'"?sep=(.)"?.*', text):
            delimiter, text = delimiter or hint[1], text[hint.end() :]
        delimiter = _delimiter(text) if delimiter is None else delimiter.replace("\\t", "\t")
        if text.count(delimiter) + text.count("\n") > _MOST_CELLS:
            raise ValueError(f"it has more than the limit of {_MOST_CELLS:,} cells")
        rows = _text_rows(text, delimiter)
    return _split(rows, delimiter)


def _decoded(raw: bytes, encoding: str | None) -> str:
    named = encoding or marked_encoding(raw)
    try:
        text = raw.decode(named or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if named:
            raise ValueError(f"it cannot be read as {named}: {error}") from None
        detect = require("charset_normalizer", "data", "A file that is not UTF-8").from_bytes
        # Numbers are the same in all of them. A few bytes of header cannot tell code pages apart.
        guess = detect(raw, cp_isolation=["cp1252"], threshold=0.5).best() or detect(raw).best()
        if guess is None:
            raise ValueError(
                "its encoding is unknown; name it with encoding= (--encoding)"
            ) from None
        text = str(guess)
    if "\0" in text:
        raise ValueError("it is not text; save it as CSV or .xlsx, or give encoding= (--encoding)")
    return text


def _text_rows(text: str, delimiter: str) -> list[Row]:
    if len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character, not {delimiter!r}")
    # A comment may hold a stray quotation mark.
    text = re.sub(r"(?m)^[ \t]*#(?![A-Za-z/0]+[!?]?[,;\t|]).*\".*$", "#", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [_row(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise ValueError(
            f"line {reader.line_num}: {error}; is a quotation mark unclosed?"
        ) from None
    for line, cells in rows:
        if any(cell.count("\n") > 1 and cell.count(delimiter) > 1 for cell in cells):
            raise ValueError(
                f"line {line}: a cell has swallowed other rows; close its quotation mark"
            )
    return [row for row in rows if row.cells]


def _row(line: int, cells: Any) -> Row:
    cells = [clean(cell) for cell in cells]
    while cells and cells[-1] == "":
        cells.pop()
    return Row(line, cells)


def _delimiter(text: str) -> str:
    """The one that makes the most cells whole values, among those that split the header too."""
    sample = "\n".join(text.split("\n", _LOOKED_AT)[:_LOOKED_AT])

    def merit(delimiter: str) -> float:
        try:
            grid = _split(_text_rows(sample, delimiter), delimiter, strict=False)
        except ValueError:
            return -1.0
        cells = [cell for row in grid.rows for cell in row.cells if cell != ""]
        return sum(map(is_value, cells)) / len(cells) * (1 if len(grid.names) > 1 else 0.01)

    best = max("\t;|,", key=merit)
    return " " if merit(best) <= 0 < merit(" ") else best


def _workbook_rows(raw: bytes, sheet: str | int | None) -> list[Row]:
    load = require("openpyxl", "data", "A workbook").load_workbook
    try:
        unpacked = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        if unpacked <= _MOST_UNPACKED_MEGABYTES * 10**6:
            with warnings.catch_warnings(action="ignore"):  # about styles
                books = [
                    load(io.BytesIO(raw), read_only=True, data_only=only) for only in (True, False)
                ]
    except Exception as error:
        raise ValueError(f"it is not a whole .xlsx workbook: {error!r}") from error
    if unpacked > _MOST_UNPACKED_MEGABYTES * 10**6:
        raise ValueError(f"it unpacks to more than the limit of {_MOST_UNPACKED_MEGABYTES} MB")
    titles = [each.title for each in books[0].worksheets]
    if sheet is not None and sheet not in titles:
        if not str(sheet).isdigit() or int(sheet) >= len(titles):
            raise ValueError(f"it has no sheet {sheet!r}; {nearest(str(sheet), titles)}")
        sheet = titles[int(sheet)]
    found = {
        title: _sheet_rows(*(book[title] for book in books))
        for title in ([str(sheet)] if sheet else titles)
    }
    tables = [
        title
        for title, rows in found.items()
        if sum(any(map(is_value, r.cells)) for r in rows[:_LOOKED_AT]) > 1
    ]
    if len(tables) > 1:
        raise ValueError(
            f"the sheets {', '.join(tables)} all hold data; choose with sheet= (--sheet)"
        )
    return found[tables[0]] if tables else max(found.values(), key=len)


def _sheet_rows(values: Any, formulas: Any) -> list[Row]:
    rows, cells = [], 0
    for each in (values, formulas):
        each.reset_dimensions()  # the size that a sheet states is often wrong
    pairs = zip(
        values.iter_rows(values_only=True), formulas.iter_rows(values_only=True), strict=True
    )
    for line, (found, written) in enumerate(pairs, 1):
        if (cells := cells + len(found) + 1) > _MOST_CELLS:
            raise ValueError(f"it has more than the limit of {_MOST_CELLS:,} cells")
        # A formula that was never calculated stays as text, and so is no gap.
        stale = [
            f if v is None and '""' not in str(f) else v
            for v, f in zip(found, written, strict=True)
        ]
        rows.append(_row(line, stale))
    return [row for row in rows if row.cells]


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _is_comment(row: Row) -> bool:
    first = str(row.cells[0])
    return first.startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?", first)


def _split(rows: list[Row], delimiter: str | None, *, strict: bool = True) -> Grid:
    top = rows[:_LOOKED_AT]
    has_values = [any(map(is_value, row.cells)) and not _is_comment(row) for row in top]
    widths = Counter(_filled(row) for row, data in zip(top, has_values, strict=True) if data)
    if not widths:
        raise ValueError("it holds no numbers; check the delimiter= (--delimiter)")
    texts = [
        i for i, row in enumerate(top) if not any(map(is_value, row.cells)) and any(has_values[i:])
    ]
    texts = [i for i in texts if not _is_comment(top[i])] or texts

    def is_units(i: int) -> bool:
        cells = [cell for cell in top[i].cells if cell] if i in texts else []
        return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)

    def leads_data(i: int) -> bool:
        following = [j for j in range(i + 1, len(top)) if not _is_comment(top[j])][:2]
        return has_values[following[0]] or (is_units(following[0]) and has_values[following[-1]])

    usual = widths.most_common(1)[0][0]
    headers = [i for i in texts if leads_data(i) and 2 * _filled(top[i]) > usual - 1]
    if not headers:
        raise ValueError("no row of column names comes before its numbers; add one")
    # The widest, and of two the first, unless that is the title of a row of names like units.
    header = max(headers, key=lambda i: min(_filled(top[i]), max(widths)))
    names = [
        str(cell).lstrip("# ") if i == 0 and _is_comment(top[header]) else str(cell)
        for i, cell in enumerate(top[header].cells)
    ]
    units = top[header + 1].cells if is_units(header + 1) else []
    body = [
        row
        for row in rows[header + 1 + bool(units) :]
        if not _is_comment(row) and row.cells not in (top[header].cells, units)
    ]
    while len(names) > 1 and _filled(body[-1]) == 1 and _is_note(body[-1].cells[-1]):
        body.pop()
    for line, cells in body if strict and delimiter else ():
        if len(cells) > len(names) and (
            delimiter == "," or any(map(is_value, cells[len(names) :]))
        ):
            raise ValueError(
                f"line {line} has {len(cells)} cells under {len(names)} names; name every column, "
                "and if commas are decimal marks, save the file with semicolons or tabs"
            )
    return Grid(names, [str(unit) for unit in units], body, delimiter)


def _is_note(cell: Any) -> bool:
    return isinstance(cell, str) and not is_value(cell) and bool(re.search(r"[^\W\d]{3}", cell))
