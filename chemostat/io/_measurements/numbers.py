"""Numbers from text, under the decimal mark that the file proves."""

import re
from collections.abc import Iterator

import numpy as np

from ..._checks import Array
from .cells import decimal_marks
from .column import Column, Indices

_PLAIN = {point: str.maketrans(point, ".", group + " '’=\"") for point, group in (".,", ",.")}


def _readings(column: Column) -> Iterator[tuple[str, Indices]]:
    """The marks under which some texts are numbers, and which those are. 12 gives none."""
    for shape, group in column.groups():
        marks = decimal_marks(shape)
        if marks == ".," and (found := re.search("[.,]", shape)):
            first = shape.index("1")
            has_zero = np.array([text[first] == "0" for text in column.texts[group]])
            parts = (found[0], group[has_zero]), (marks, group[~has_zero])
            yield from (part for part in parts if len(part[1]))
        elif marks:
            yield "" if marks == ".," else marks, group


def proved_marks(column: Column) -> set[str]:
    return {marks for marks, _ in _readings(column) if len(marks) == 1}


def read_numbers(
    column: Column, decimal: str | None, usual: set[str], delimiter: str | None
) -> Array:
    """``usual`` are the marks that the whole table proves."""
    numbers = np.require(column.numbers, requirements="W")
    proved = {decimal} if decimal else proved_marks(column) or usual
    for marks, group in _readings(column):
        texts, row = column.texts[group], column.rows[group[0]]
        if decimal and marks and decimal not in marks:
            raise column.fault(row, f"does not go with decimal={decimal!r}")
        if len(marks) == 2:
            if len(proved) == 1:
                (marks,) = proved
            elif not proved and "," not in texts[0] and delimiter != ";":
                marks = "."
            else:
                either = (f"{float(texts[0].translate(_PLAIN[each])):g}" for each in marks)
                raise column.fault(
                    row,
                    f"could be {' or '.join(either)}; say which is the decimal mark with "
                    "decimal='.' or ',' (--decimal)",
                )
        plain = "\n".join(texts).translate(_PLAIN[marks or "."])
        numbers[column.rows[group]] = np.array(plain.split("\n"), dtype=float)
    return numbers
