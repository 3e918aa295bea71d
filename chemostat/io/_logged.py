"""An input's values from a table, such as a pump's log."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import Array, instance, nearest, non_negative, positive
from ..culture._units import Units, seconds_in
from ..fitting._headers import is_unit, plain_name, unit_in
from ..fitting._observations import _check_not_renamed, _numbers
from ..fitting._units import time_factor


def logged(
    table: Any,
    column: str,
    time: str | None,
    units: Units | None,
    scale: float | None,
    initial: float | None,
    skip_gaps: bool,
    linear: bool,
) -> tuple[Array, Array]:
    """The times and values of `Schedule.from_table`."""
    if not isinstance(table, Mapping) and not hasattr(table, "columns"):
        raise TypeError(f"table must be a DataFrame or a dict, not {table!r}; see read_table")
    if skip_gaps not in (False, True):
        raise ValueError(f"skip_gaps must be True or False, not {skip_gaps!r}")
    units = Units() if units is None else units
    instance("units", units, Units, "Units(time='h')")
    time = _time_column(table) if time is None else time
    times, values = _column(table, "time", time), _column(table, "column", column)
    if len(times) != len(values):
        raise ValueError(f"column {column!r} has {len(values)} values for {len(times)} times")
    factor = _time_factor(table, time, units)
    if scale is None:
        _check_rate(column, stated_unit(table, column), units.time or stated_unit(table, time))
    rows = _usable_rows(times, values, column, skip_gaps)
    # Dividing by 60 keeps whole hours whole, where multiplying by 1/60 need not.
    times = times[rows] * factor if factor >= 1 else times[rows] / round(1 / factor)
    values = values[rows] * (1.0 if scale is None else positive("scale", scale))
    return _changes(*_from_zero(times, values, initial, linear), linear)


def stated_unit(table: Any, header: str) -> str | None:
    if known := getattr(table, "attrs", {}).get("units", {}).get(header):
        return str(known)
    return unit_in(header)


def check_unit(table: Any, column: str, wanted: str) -> None:
    """For a caller that knows which input the column is for."""
    unit = stated_unit(table, column)
    if unit and wanted and is_unit(unit) and _meaning(unit) != _meaning(wanted):
        raise ValueError(
            f"column {column!r} is in {unit}, and the culture needs {wanted}; give the factor "
            "between them as scale, even if it is 1"
        )


def _meaning(unit: str) -> tuple[str, float | str]:
    """What is measured, and per what."""
    unit = re.sub(r"[ .·]*([a-z]+)\^?(?:-1|⁻¹)$", r"/\1", unit.strip().lower())
    top, _, below = unit.rpartition("/")
    return top.strip() or "1", seconds_in(below) or below.strip()


def _check_rate(column: str, unit: str | None, time_unit: str | None) -> None:
    per = _meaning(unit)[1] if unit else None
    if time_unit and per and not isinstance(per, str) and per != seconds_in(time_unit):
        raise ValueError(
            f"column {column!r} is in {unit}, and time is in {time_unit}; give the factor that "
            "turns its values into the culture's units as scale"
        )


def _time_column(table: Any) -> str:
    found: list[str] = [header for header in table if plain_name(header) == "time"]
    if len(found) != 1:
        raise ValueError(f"time must name the column of times, among {list(table)}")
    return found[0]


def _column(table: Any, argument: str, header: str) -> Array:
    if header not in list(table):
        hint = nearest(str(header), map(str, table))
        raise ValueError(f"{argument} = {header!r} is not in the table; {hint}")
    return _numbers(header, table[header])


def _time_factor(table: Any, time: str, units: Units) -> float:
    unit = stated_unit(table, time)
    if unit and not units.time:
        raise ValueError(
            f"units must state the culture's unit of time, since the table's times are in {unit}; "
            "give such as units=Units(time='h')"
        )
    if units.time and not unit:
        known = getattr(table, "attrs", {}).get("units", {})
        _check_not_renamed({h: u for h, u in known.items() if h not in table}, units.time)
    return time_factor(unit, units.time)[0]


def _usable_rows(times: Array, values: Array, column: str, skip_gaps: bool) -> Any:
    gaps = np.isnan(values)
    if gaps.all():
        raise ValueError(f"column {column!r} has no values")
    if gaps.any() and not skip_gaps:
        raise ValueError(
            f"column {column!r} has no value in row {gaps.argmax() + 1}, at time "
            f"{times[gaps][0]:g}; fill it in, or pass over such rows with skip_gaps"
        )
    rows = np.flatnonzero(~gaps)
    steps, jumps = np.diff(times[rows], prepend=-np.inf), np.diff(values[rows], prepend=0)
    for wrong, fault in [
        (np.isnan(times[rows]), "has no time; give it one, or drop it"),
        (values[rows] < 0, "is negative; an input is at least 0"),
        (steps < 0, "comes before the row above; sort the rows, and mind a change of the clocks"),
        ((steps == 0) & (jumps != 0), "differs from the row above, at the same time; drop one"),
    ]:
        if wrong.any():
            row = rows[wrong.argmax()]
            raise ValueError(
                f"column {column!r}: row {row + 1}, with {values[row]:g} at time {times[row]:g}, "
                + fault
            )
    return rows[steps > 0]


def _from_zero(
    times: Array, values: Array, initial: float | None, linear: bool
) -> tuple[Array, Array]:
    later = times > 0
    if later.all():
        if initial is None:
            raise ValueError(
                f"the table starts at time {times[0]:g}, not at 0; give the value at time 0 as "
                "initial, or shift the times"
            )
        first = non_negative("initial", initial)
    elif initial is not None:
        raise ValueError(f"initial = {initial} does not apply: the table tells the value at time 0")
    else:
        first = float(np.interp(0, times, values) if linear else values[~later][-1])
    return np.append(0.0, times[later]), np.append(first, values[later])


def _changes(times: Array, values: Array, linear: bool) -> tuple[Array, Array]:
    """A simulation stops at each time, so those at which nothing happens go."""
    kept = np.append(True, np.diff(values) != 0)
    if linear:
        kept |= np.append(kept[1:], False)
    return times[kept], values[kept]
