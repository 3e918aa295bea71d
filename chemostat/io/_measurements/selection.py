"""The option ``where``."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._checks import is_number, nearest
from .body import Body
from .cells import Kind, plain_number, shown
from .column import Column
from .names import matches

_LISTED = 12


def select(body: Body, where: Mapping[str, Any]) -> None:
    names = [column.name for column in body.columns]
    for name, wanted in where.items():
        found = [names.index(each) for each in matches(names, name)]
        found = found or [body.headers.index(each) for each in matches(body.headers, name)]
        if len(found) != 1:
            raise ValueError(f"where names no single column {name!r}; {nearest(str(name), names)}")
        is_many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        if not (values := list(wanted) if is_many else [wanted]):
            raise ValueError(f"where gives no value for {name!r}")
        kept = [_matching(body, body.columns[found[0]], each) for each in values]
        body.keep(np.flatnonzero(np.any(kept, axis=0)))


def _matching(body: Body, column: Column, wanted: Any) -> NDArray[np.bool_]:
    text = shown(float(wanted)) if is_number(wanted) else str(wanted).strip()
    found = np.zeros(len(body), dtype=bool)
    found[column.rows] = column.texts == text
    # Beside words, 1.10 and 1.1 may be two names.
    is_name = Kind.WORD in column.kinds and found.any() and not is_number(wanted)
    if (number := plain_number(text)) is not None:
        numbers = column.numbers if is_name else body.numbers(column.taken(np.arange(len(body))))
        found |= numbers == number
    if not found.any():
        seen = list(dict.fromkeys(filter(None, column.as_text())))
        raise ValueError(
            f"where: no row has {column.name} = {wanted!r}; it takes "
            f"{', '.join(seen[:_LISTED])}{', ...' * (len(seen) > _LISTED)}"
        )
    return found
