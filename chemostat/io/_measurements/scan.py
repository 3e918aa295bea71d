"""From blocks of text to rows, with spans for the lines that need no look."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any

import numpy as np

from .options import Options
from .rows import Row, Span

_SAMPLE = 200  # rows that are looked at before any are left to pandas
_SAMPLE_AT_BREAK = 8
_MOST_SETTINGS = 10_000  # lines at the top


class Scan:
    """Reads rows one by one, but passes over the lines that go on like the last."""

    def __init__(self, blocks: Iterable[str], delimiter: str, options: Options) -> None:
        self._blocks, self._delimiter, self._options = blocks, delimiter, options
        self._block, self._text, self._at, self._line = 0, "", 0, 0
        self._is_last = self._has_quotes = False
        self._numbers_from = 0  # in the block, nothing else comes after this place
        first, last = options.lines or (0, None)
        self._stops = sorted({options.header_line or 0, first, (last or -1) + 1})

    def rows(self) -> Iterator[Row]:
        to_look_at, top = _SAMPLE, 0 if self._stops[-1] == 0 else None
        before = False, 0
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
                to_look_at = max(
                    to_look_at - 1 - row.width // 50, 0 if row.values else _SAMPLE_AT_BREAK
                )
            if line in self._stops:
                to_look_at = _SAMPLE
            if row.values and not to_look_at and not self._options.transpose:
                is_like = (row.is_labelled, len(row.readings)) == before
                to_look_at = self._pass_over(row) if is_like or not row.is_labelled else 0
            before = (row.is_labelled, len(row.readings)) if row.cells else before
            yield row

    def _lines(self) -> Iterator[str]:
        for block, (text, after) in enumerate(pairwise(chain(self._blocks, [""]))):
            self._block, self._text, self._at, self._is_last = block, text, 0, not after
            self._has_quotes, self._numbers_from = '"' in text, self._end_of_letters(text)
            while self._at < len(self._text):
                start, self._at = self._at, self._text.index("\n", self._at) + 1
                line = self._text[start : self._at].replace("\r", "")
                self._line += 1
                is_stray = line.lstrip().startswith("#") and line.count('"') % 2
                yield line.replace('"', "'") if is_stray else line

    def _end_of_letters(self, text: str) -> int:
        if not text.isascii():
            return len(text)
        signs = f"0123456789.,:+-eE \r\n{self._delimiter}".encode()
        if text[-999:].encode().translate(None, signs):
            return len(text)
        others = text.encode().translate(None, signs)
        return text.rfind(chr(others[-1])) + 1 if others else 0

    def _pass_over(self, row: Row) -> int:
        """Return how many rows to look at next."""
        is_struck_out = row.is_hashed and not re.fullmatch(r"#\d+", str(row.cells[0]))
        if is_struck_out or (
            row.is_labelled and len(row.values) == 1 and row.line < _MOST_SETTINGS
        ):
            return 0
        text, start = self._text, self._at
        end = self._end_of_like_lines(row)
        for stop in self._stops:
            if 0 < (before := stop - self._line - 1) + 1 <= _count_lines(text[start:end]):
                end = len(text) - len(text[start:].split("\n", before)[-1])
                break
        # The last few are left to be rows, so that the layout knows how the stretch ends.
        left = 1 if end == len(text) and not self._is_last else _SAMPLE_AT_BREAK
        for _ in range(left):
            end = text.rfind("\n", start, max(start, end - 1)) + 1
        if end > start:
            length = _count_lines(text[start:end])
            row.spans.append(Span(self._line + 1, length, self._block, start, end))
            self._at, self._line = end, self._line + length
        return left + 1

    def _end_of_like_lines(self, row: Row) -> int:
        text, start, key = self._text, self._at, row.values[0]
        if start >= self._numbers_from:
            return len(text)
        letters = "".join(sorted(set(re.findall(r"[^\W\d]", str(row.cells[key])))))
        unlike = _unlike(self._delimiter, key, letters, self._has_quotes)
        found = unlike.search(text, start - 1)
        return found.start() + 1 if found else len(text)


def _count_lines(text: str) -> int:
    return int(np.count_nonzero(codes_of(text) == ord("\n")))


@lru_cache(maxsize=64)
def _unlike(delimiter: str, key: int, letters: str, has_quotes: bool) -> re.Pattern[str]:
    """Finds the line feed before a line that has no value in the key column."""
    mark = re.escape(delimiter)
    signs = re.escape("".join(set(f'.,:/+- "eEAPM{letters}') - {delimiter}))
    gap = " ++" if delimiter == " " else mark
    cell = rf'(?:"[^"\n]*+")?+[^{mark}\n]*+{gap}'
    before = rf"(?!#(?!\d++{mark})) *+(?:{cell}){{{key}}}" if key else " *+" * (delimiter == " ")
    closed = r'(?=[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+\n)' * has_quotes
    line = rf"{closed}{before}[{signs}]*+[0-9][0-9{signs}]*+[{mark}\r\n]"
    blank = rf'[{mark} "\r]*+\n'
    return re.compile(rf"\n(?!{line}|(?:{blank}){{1,3}}{line})")


def codes_of(text: str) -> Any:
    """NumPy searches these far faster than Python does the text."""
    return np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)
