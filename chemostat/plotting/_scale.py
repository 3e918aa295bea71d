"""When an axis should be logarithmic, and how far down it should reach."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from .._checks import Array

Scale = Literal["auto", "linear", "log"]
SCALES = get_args(Scale)

# As shares of the largest value:
_HIDDEN = 1e-3  # a linear axis shows this as zero
_TINY = 1e-6  # a fall is followed this far, and a start below it is worth seeing
_NOTHING = 1e-18  # less than one cell in an industrial vessel

_SUSTAINED = 0.2  # as a share of the time
_MARGIN = 0.05  # as Matplotlib's


class Line(NamedTuple):
    times: Array
    values: Array


def log_limits(
    scale: str, lines: Sequence[Line], runs: Sequence[Line], counts_cells: bool
) -> tuple[float, float] | None:
    """The limits of a logarithmic axis, or None for a linear one. Only ``lines`` decide which."""
    every = [*lines, *runs]
    top = max((_peak(line) for line in every), default=0.0)
    if scale == "linear" or top == 0:
        return None
    # Among many cells, a fraction of one is none.
    zero = max(_NOTHING * top, 0.5 if counts_cells and _HIDDEN * top > 1 else 0.0)
    if scale == "auto" and not any(_is_hidden(line, zero, top) for line in lines):
        return None
    bottom = min(_lowest(line, zero) for line in every if _peak(line) > zero)
    margin = max((top / bottom) ** _MARGIN, 1.1)
    return bottom / margin, top * margin


def _peak(line: Line) -> float:
    return float(line.values.max(initial=0, where=np.isfinite(line.values)))


def _holds(line: Line, zero: float) -> NDArray[np.bool_]:
    """For each step, whether it rises or is level: too slow to fall tenfold in the whole time."""
    before, after = line.values[:-1], line.values[1:]
    shares = np.diff(line.times) / np.ptp(line.times)
    return (before > zero) & (after >= before * 0.1**shares)


def _is_hidden(line: Line, zero: float, top: float) -> bool:
    """A plain decay is not: that it goes to zero is all there is to see."""
    present = line.values[line.values > zero]
    if len(present) == 0:
        return False
    if present.max() < _HIDDEN * top or present[0] < _TINY * top:
        return True
    low = _holds(line, zero) & (line.values[1:] < _HIDDEN * top)
    return bool(np.diff(line.times)[low].sum() > _SUSTAINED * np.ptp(line.times))


def _lowest(line: Line, zero: float) -> float:
    """The least value to show: where the line starts, where it holds, and some of its falls."""
    present = line.values[line.values > zero]
    held = line.values[1:][_holds(line, zero)]
    fallen = max(line.values[line.values > 0].min(), _TINY * _peak(line), zero)
    return float(min(present[0], held.min(initial=fallen)))
