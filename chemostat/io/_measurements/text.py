"""The rows of a text file, which is read in blocks so that it is never held whole."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from itertools import groupby, islice, takewhile
from typing import Any, BinaryIO

import numpy as np

from ..._extras import require
from .._files import marked_encoding, unix_lines
from .cells import GAPS, decimal_marks
from .encoding import WESTERN, check_cell, code_page, is_doubtful
from .options import Options
from .rows import Row, Span, without_blanks

MOST_MEGABYTES = 2000
_BLOCK = 2**20
_LONGEST_LINE = 5 * 10**6
_SAMPLE = 200  # rows that are looked at before any are left to pandas
_SAMPLE_AT_BREAK = 8
_MOST_SETTINGS = 10_000  # lines at the top


class Text:
    def __init__(self, file: BinaryIO, options: Options) -> None:
        self._file, self._options = file, options
        self._named = options.encoding or marked_encoding(self._start(4096))
        self.encoding, self.is_encoding_known = self._named or "utf-8", True
        try:
            self._survey()
            top = "\n".join(str(cell) for row in self.rows[:_SAMPLE] for cell in row.cells)
            self.is_encoding_known = bool(self._named) or not is_doubtful(top, "utf-8")
        except UnicodeError as error:
            if self._named:
                raise ValueError(
                    f"it cannot be read as {self._named}: {error}; name another with encoding= "
                    "(--encoding)"
                ) from None
            found = code_page(self._lines_outside_ascii())
            self.encoding, self.is_encoding_known = found or WESTERN, found is not None
            self._survey()

    def check_encoding(self, cells: Iterable[str]) -> None:
        """Only what reaches the table needs to be read right."""
        if not self.is_encoding_known:
            for cell in dict.fromkeys(cells):
                check_cell(cell, self.encoding)

    def _start(self, size: int) -> bytes:
        self._file.seek(0)
        return self._file.read(size)

    def _survey(self) -> None:
        sample = "".join(islice(self._blocks(), 3)).split("\n")
        hint = re.match(r'"?sep=(.)', sample[0])
        if len(sample) > 2 * _SAMPLE:  # the settings at the top may be many
            sample = sample[:_SAMPLE] + sample[-_SAMPLE // 4 :]
        self.delimiter = self._options.delimiter or (
            hint[1] if hint else _delimiter(sample, self._options)
        )
        self.rows = without_blanks(_Scan(self._blocks(), self.delimiter, self._options).rows())
        if hint:
            del self.rows[0]

    def _lines_outside_ascii(self) -> bytes:
        self._file.seek(0)
        found: dict[bytes, None] = {}
        while len(found) < _SAMPLE and (
            block := self._file.read(_BLOCK) + self._file.readline(999)
        ):
            if not block.isascii():
                lines = (line for line in block.splitlines() if not line.isascii())
                found |= dict.fromkeys(islice(lines, _SAMPLE))
        return b"\n".join(found)

    def _blocks(self) -> Iterator[str]:
        """Whole lines, each of which ends in a line feed."""
        self._file.seek(0)
        # Bytes that a guessed code page lacks are kept, to be judged if they reach the table.
        is_guessed = not self._named and self.encoding != "utf-8"
        decoder = codecs.getincrementaldecoder(self.encoding)(
            "surrogateescape" if is_guessed else "strict"
        )
        rest = ""
        while raw := self._file.read(_BLOCK):
            text = rest + decoder.decode(raw)
            if "\0" in text:
                raise ValueError(
                    "it is not text; save it as CSV or .xlsx, or give encoding= (--encoding)"
                )
            end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
            block, rest = text[:end], text[end:]
            if len(rest) > _LONGEST_LINE:
                raise ValueError(f"a line is longer than the limit of {_LONGEST_LINE:,} characters")
            if block:
                yield unix_lines(block)
        if rest := unix_lines(rest + decoder.decode(b"", True)):
            yield rest.removesuffix("\n") + "\n"

    def frames(
        self, spans: Iterable[Span], width: int, texts: Collection[int], decimal: str | None
    ) -> Iterator[tuple[Any, Any]]:
        """Their lines' numbers and their cells, by block. The columns ``texts`` stay text."""
        blocks = enumerate(self._blocks())
        for number, group in groupby(spans, lambda span: span.block):
            block, inside = next((b for i, b in blocks if i == number), ""), list(group)
            lines = np.concatenate([np.arange(s.line, s.line + s.length) for s in inside])
            body = "".join(block[span.start : span.end] for span in inside)
            try:
                frame = self._frame(body, width, texts, decimal)
            except ValueError:  # some line is longer than those that were looked at
                longest = max(line.count(self.delimiter) + 1 for line in body.split("\n"))
                frame = self._frame(body, max(width, longest), texts, decimal)
            if len(frame) != len(lines):
                raise ValueError(
                    f"lines {lines[0]} to {lines[-1]} hold an unclosed quotation mark, or changed "
                    "while they were read; close it, or leave them out with lines= (--lines)"
                )
            yield lines, frame

    def _frame(self, body: str, width: int, texts: Collection[int], decimal: str | None) -> Any:
        pandas = require("pandas", "data", "read_table")
        is_exact = tuple(map(int, pandas.__version__.split(".")[:2])) >= (3, 1)
        spellings = {spell(gap) for gap in GAPS for spell in (str.lower, str.upper)} | {"NaN"}
        spellings |= {gap for gap in self._options.gaps if not decimal_marks(gap)}
        return pandas.read_csv(
            # An empty first row fixes the width: pandas would make an index of any more cells.
            io.BytesIO(
                (self.delimiter.join(['""'] * width) + "\n" + body).encode(errors="surrogatepass")
            ),
            sep=self.delimiter,
            header=None,
            engine="c",
            dtype=dict.fromkeys(texts, object),
            decimal=decimal if decimal and decimal != self.delimiter else "\x01",
            na_values={i: [] if i in texts else spellings for i in range(width)},
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            encoding_errors="surrogatepass",
            **({} if is_exact else {"float_precision": "round_trip"}),
        ).iloc[1:]


class _Scan:
    """Reads rows one by one, but passes over the lines that go on like the last."""

    def __init__(self, blocks: Iterable[str], delimiter: str, options: Options) -> None:
        self._blocks, self._delimiter, self._options = blocks, delimiter, options
        self._block, self._text, self._at, self._line = 0, "", 0, 0
        first, last = options.lines or (0, None)
        self._stops = sorted({options.header_line or 0, first, (last or -1) + 1})

    def rows(self) -> Iterator[Row]:
        to_look_at, top = _SAMPLE, 0 if self._stops[-1] == 0 else None
        reader = csv.reader(self._lines(), delimiter=self._delimiter, skipinitialspace=True)
        while True:
            line = self._line + 1
            try:
                cells = next(reader, None)
            except csv.Error as error:
                raise ValueError(f"line {line}: {error}; is a quotation mark unclosed?") from None
            if cells is None:
                return
            if self._line > line and any(
                cell.count("\n") > 1 and cell.count(self._delimiter) > 1 for cell in cells
            ):
                raise ValueError(
                    f"line {line}: a cell has swallowed other rows; close its quotation mark"
                )
            if self._delimiter == " " and cells[:1] == ["#"]:
                cells[:2] = [" ".join(cells[:2])]
            row = Row.of(line, cells, self._options.gaps)
            top = None if row.values or top is None else top + 1
            if top == _MOST_SETTINGS:
                raise ValueError(
                    f"it holds no numbers in its first {top:,} lines; check the delimiter= "
                    "(--delimiter), or give header_line= (--header-line)"
                )
            if row.cells:
                to_look_at = max(to_look_at - 1, 0 if row.values else _SAMPLE_AT_BREAK)
            if line in self._stops:
                to_look_at = _SAMPLE
            if row.values and not to_look_at and not self._options.transpose:
                self._pass_over(row)
                to_look_at = _SAMPLE_AT_BREAK
            yield row

    def _lines(self) -> Iterator[str]:
        for block, text in enumerate(self._blocks):
            self._block, self._text, self._at = block, text, 0
            while self._at < len(self._text):
                start, self._at = self._at, self._text.index("\n", self._at) + 1
                line = self._text[start : self._at]
                self._line += 1
                is_stray = line.lstrip().startswith("#") and line.count('"') % 2
                yield line.replace('"', "'") if is_stray else line

    def _pass_over(self, row: Row) -> None:
        if row.is_hashed and not re.fullmatch(r"#\d+", str(row.cells[0])):
            return
        if row.is_labelled and len(row.values) == 1 and row.line < _MOST_SETTINGS:
            return
        text, start, key = self._text, self._at, row.values[0]
        letters = "".join(sorted(set(re.findall(r"[^\W\d]", str(row.cells[key])))))
        unlike = _unlike(self._delimiter, key, letters, text.find('"', start) >= 0)
        found = unlike.search(text, start - 1)
        end = found.start() + 1 if found else len(text)
        for stop in self._stops:
            if 0 < (before := stop - self._line - 1) + 1 <= text.count("\n", start, end):
                end = len(text) - len(text[start:].split("\n", before)[-1])
                break
        # The last few are left to be rows, so that the layout knows how the stretch ends.
        for _ in range(_SAMPLE_AT_BREAK):
            end = text.rfind("\n", start, max(start, end - 1)) + 1
        if end > start:
            length = text.count("\n", start, end)
            row.spans.append(Span(self._line + 1, length, self._block, start, end))
            self._at, self._line = end, self._line + length


@lru_cache(maxsize=64)
def _unlike(delimiter: str, key: int, letters: str, has_quotes: bool) -> re.Pattern[str]:
    """Finds the line feed before a line that has no value in the key column."""
    mark = re.escape(delimiter)
    signs = re.escape("".join(set(f'.,:/+- "eEAPM{letters}') - {delimiter}))
    gap = " ++" if delimiter == " " else mark
    cell = rf'(?:"[^"\n]*+")?+[^{mark}\n]*+{gap}'
    before = rf"(?!#(?!\d++{mark})) *+(?:{cell}){{{key}}}" if key else " *+" * (delimiter == " ")
    closed = r'(?=[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+\n)' * has_quotes
    line = rf"{closed}{before}[{signs}]*+[0-9][0-9{signs}]*+[{mark}\n]"
    blank = rf'[{mark} "]*+\n'
    return re.compile(rf"\n(?!{line}|(?:{blank}){{1,3}}{line})")


def _delimiter(sample: list[str], options: Options) -> str:
    """The one that makes the most of the text into values."""
    rows = {each: _split(sample, each, options) for each in "\t;|, "}

    def in_values(delimiter: str) -> int:
        valued = [row for row in rows[delimiter] if row.values]
        if not any(row.width > 1 for row in valued):
            return 0
        return sum(len(str(row.cells[i])) for row in valued for i in row.values)

    def whole_rows(delimiter: str) -> int:
        return sum(len(row.values) == row.filled > 0 for row in rows[delimiter])

    best = max("\t;|,", key=in_values)
    if best == "," and whole_rows("\t") >= whole_rows(",") > 0:
        # One column with decimal commas, unless the names have commas too.
        top = takewhile(lambda row: not row.values, rows[","])
        names = [row for row in top if row.cells]
        is_one_column = names[-1].width == 1 if names else options.decimal == ","
        best = "\t" if is_one_column else best
    elif not any(row.values for row in rows[best]) or (
        whole_rows(" ") > whole_rows(best)
        and (best == "," or not any(len(row.readings) > 1 for row in rows[best]))
    ):
        best = " " if in_values(" ") > in_values(best) else best
    return best


def _split(lines: list[str], delimiter: str, options: Options) -> list[Row]:
    """Line by line, so that an unclosed quotation mark does no harm."""
    cells = (
        next(csv.reader([line[:2000]], delimiter=delimiter, skipinitialspace=True), [])
        for line in lines
    )
    return [Row.of(0, each, options.gaps) for each in cells]
