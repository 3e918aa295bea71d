"""The rows of a text file, which is read in blocks so that it is never held whole."""

import codecs
import io
import re
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import groupby, islice
from typing import Any, BinaryIO

import numpy as np

from ..._extras import require
from .._files import marked_encoding, unix_lines
from .cells import decimal_marks
from .delimiter import find_delimiter
from .encoding import WESTERN, check_cell, code_page, is_doubtful
from .options import Options
from .rows import Span, without_blanks
from .scan import Scan, codes_of

MOST_MEGABYTES = 2000
_BLOCK = 2**20
_LONGEST_LINE = 5 * 10**6
_SAMPLE = 200  # lines, to find the delimiter and the encoding


class Text:
    def __init__(self, file: BinaryIO, options: Options) -> None:
        self._file, self._options, self._block_size = file, options, _BLOCK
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
        sample = "".join(islice(self._blocks(), 3)).split("\n", 50 * _SAMPLE)[:-1] or [""]
        hint = re.match(r'"?sep=(.)', sample[0])
        if len(sample) > 2 * _SAMPLE:  # the settings at the top may be many
            sample = sample[:_SAMPLE] + sample[-_SAMPLE // 4 :]
        self.delimiter = self._options.delimiter or (
            hint[1] if hint else find_delimiter(sample, self._options)
        )
        # pandas has a cost for each column of each block.
        self._block_size = _BLOCK * min(8, 1 + max(map(len, sample)) // 300)
        self.rows = without_blanks(Scan(self._blocks(), self.delimiter, self._options).rows())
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
        while raw := self._file.read(self._block_size):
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
                yield block if _has_plain_ends(block) else unix_lines(block)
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

    @cached_property
    def _gaps(self) -> list[str]:
        """The likely spellings. Any other makes pandas leave its column as text, for a block."""
        gaps = self._options.gaps
        seen = {str(cell) for row in self.rows for cell in row.cells if str(cell).lower() in gaps}
        return [each for each in {"", "NA", "NaN", "nan", *seen} if not decimal_marks(each)]

    def _frame(self, body: str, width: int, texts: Collection[int], decimal: str | None) -> Any:
        pandas = require("pandas", "data", "read_table")
        is_exact = tuple(map(int, pandas.__version__.split(".")[:2])) >= (3, 1)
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
            na_values=dict.fromkeys({*range(width)} - {*texts}, self._gaps)
            if texts
            else self._gaps,
            keep_default_na=False,
            skipinitialspace=" " in body,
            skip_blank_lines=False,
            low_memory=False,
            encoding_errors="surrogatepass",
            **({} if is_exact else {"float_precision": "round_trip"}),
        ).iloc[1:]


def _has_plain_ends(block: str) -> bool:
    """Whether a carriage return comes only before a line feed. Removing those would be slow."""
    if block[0] == "\ufeff" or "\r" not in block:
        return block[0] != "\ufeff"
    codes = codes_of(block)
    return block[-1] == "\n" and not ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any()
