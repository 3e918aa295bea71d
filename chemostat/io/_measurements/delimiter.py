"""Which character parts the cells of a text file."""

import csv
from itertools import takewhile

from .options import Options
from .rows import Row


def find_delimiter(sample: list[str], options: Options) -> str:
    """The one that makes the most of the text into values."""
    unsplit, text = _split(sample, "\t", options), "".join(sample)
    rows = {c: _split(sample, c, options) if c in text else unsplit for c in ";|, "}
    rows["\t"] = unsplit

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
        next(csv.reader([line[:500]], delimiter=delimiter, skipinitialspace=True), [])
        for line in lines
    )
    return [Row.of(0, each, options.gaps) for each in cells]
