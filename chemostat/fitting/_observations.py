"""From a table, a run or an ensemble to the series that a fit compares."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, unmasked
from ..culture import Culture
from ..culture._units import seconds_in
from ..results import Ensemble, Trajectory
from ..results._series import key_of, solute_in, title_of
from ._headers import VARIABLES, meanings, unit_in
from ._units import concentration_notes, time_factor

_ROUNDING = 1e-12


class Series(NamedTuple):
    """The data of one column."""

    name: str
    x: Array
    y: Array
    error: Array | None
    variable: str = ""  # the curve that it measures
    log: bool = False  # whether its noise is normal in the logarithm


def curve(result: Any, name: str) -> Array:
    """``name`` is a variable, a strain's own, a solute's key, or a model's own curve."""
    if solute := solute_in(name):
        if solute not in result.solutes:
            raise ValueError(f"data has no values of {solute}")
        return np.asarray(result.solutes[solute])
    strain, _, variable = name.rpartition(".")
    if variable not in VARIABLES:
        if name not in result.curves:
            raise ValueError(f"data has no values of {name}")
        return np.asarray(result.curves[name])
    values = getattr(result.strains[strain] if strain else result, variable)
    if values is None:
        raise ValueError("count cannot be fitted without masses; give them, or leave out count")
    return np.asarray(values, dtype=float)


def from_run(
    data: Ensemble | Trajectory,
    culture: Culture,
    wanted: Sequence[str] | None,
    strain: str | None,
    surviving: bool,
) -> tuple[list[Series], Array | None, list[str]]:
    """The series, each run's part in the error of an ensemble's mean, and notes on units."""
    unit, deviations = culture.units.time, None
    factor, notes = time_factor(data.units.time if unit else None, unit)
    data = data.strains.get(strain or "", data)
    solutes = [key_of("solutes", s.name) for s in culture.solutes if s.name in data.solutes]
    names = [*VARIABLES[:2], *solutes] if wanted is None else wanted
    if isinstance(data, Ensemble) and names:
        series, deviations = _of_ensemble(data, names, surviving)
    else:
        series = [Series(name, data.times, curve(data, name), None) for name in names]
    return [each._replace(x=factor * each.x) for each in series], deviations, notes


def _of_ensemble(
    runs: Ensemble, names: Sequence[str], surviving: bool
) -> tuple[list[Series], Array]:
    used = np.isinf(runs.washout_time) | (not surviving)
    count = int(used.sum())
    if count < 2:
        raise ValueError(f"a variance needs at least 2 runs, but there are {count} to use")
    series, deviations = [], []
    for name in names:
        values = curve(runs, name)[used]
        mean, spread = values.mean(axis=0), values.std(axis=0, ddof=1)
        # Where all runs agree, as at the start or after washout, a weight would be infinite.
        varied = spread > 1e-7 * np.abs(mean) + 1e-12 * np.abs(mean).max()
        if varied.any():
            series.append(Series(name, runs.times[varied], mean[varied], spread[varied]))
        deviations.append((values - mean)[:, varied])
    return series, np.hstack(deviations) / math.sqrt(count * (count - 1))


def from_table(
    table: Any, culture: Culture, signals: Collection[str] = (), curves: Collection[str] = ()
) -> tuple[list[Series], list[str]]:
    """The series, in the culture's unit of time, and what must be said about their units."""
    if not isinstance(table, Mapping) and not hasattr(table, "columns"):
        raise TypeError(
            f"data must be an Ensemble, a Trajectory, a DataFrame or a dict, not {table!r}"
        )
    values: dict[str, list[Array]] = {}
    errors: dict[str, list[Array]] = {}
    stated: dict[str, dict[str, str]] = {}  # for each variable, its columns' units
    known = getattr(table, "attrs", {}).get("units", {})
    strains, solutes = ([each.name for each in n] for n in (culture.strains, culture.solutes))
    units = culture.units
    headers = [str(header) for header in table]
    found = meanings(headers, strains, [units.concentration], solutes, signals, curves)
    for (header, column), meaning in zip(table.items(), found, strict=True):
        if meaning:
            kept = errors if meaning.is_error else values
            kept.setdefault(meaning.name, []).append(_numbers(header, column))
            if unit := known.get(header) or unit_in(_without_owner(str(header), meaning.name)):
                stated.setdefault(meaning.name, {})[header] = unit
    if len(values.get("time", ())) != 1 or len(values) < 2:
        wanted = ", ".join([*signals, *curves, *solutes, "substrate, biomass and count"])
        raise ValueError(
            f"data needs one column time, and any of {wanted}, but it has "
            f"{', '.join(map(repr, table.keys()))}; map them with columns= (--column NAME=HEADER)"
            ", or say what one reads with observe="
        )
    unit = next(iter(stated.pop("time", {}).values()), None)
    if unit is None and units.time:
        _check_not_renamed({h: u for h, u in known.items() if h not in table}, units.time)
    factor, notes = time_factor(unit, units.time)
    for name, each in stated.items():
        in_culture = None if name in signals or name in curves else units.concentration
        notes += concentration_notes(title_of(name), each, in_culture)
    times = factor * values.pop("time")[0]
    series = [_series(name, times, columns, errors.get(name)) for name, columns in values.items()]
    return [each for each in series if len(each.x)], notes


def _without_owner(header: str, name: str) -> str:
    """The name of a strain or of a solute may end like a unit."""
    if solute := solute_in(name):
        return re.sub(re.escape(solute), "x", header, count=1, flags=re.IGNORECASE)
    return header.replace(name.rpartition(".")[0], "")


def _check_not_renamed(gone: Mapping[str, str], wanted: str) -> None:
    for header, unit in gone.items():
        if seconds_in(unit) not in (None, seconds_in(wanted)):
            raise ValueError(
                f"the table had a column {header!r} in {unit}, and its time now states no unit; "
                f"state it, as with table.attrs['units'] = {{'time': {unit!r}}}"
            )


def _numbers(header: object, column: Any) -> Array:
    array = np.asarray(unmasked(column))
    if array.dtype.kind in "mM":
        raise ValueError(
            f"column {header!r} holds dates; give hours, or read the file with read_table"
        )
    if hasattr(column, "isna"):
        array = np.where(column.isna(), np.nan, array.astype(object))
    try:
        numbers = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"column {header!r} must hold numbers, with NaN for a gap: {error}"
        ) from None
    if numbers.ndim != 1 or np.isinf(numbers).any():
        raise ValueError(f"column {header!r} must be a flat sequence of finite numbers")
    return numbers


def _series(key: str, times: Array, columns: list[Array], errors: list[Array] | None) -> Series:
    name = title_of(key)
    if any(len(column) != len(times) for column in [*columns, *(errors or ())]):
        raise ValueError(
            f"{name} must have a value for each of the {len(times)} times; pad with NaN"
        )
    if errors is not None and len(errors) != len(columns):
        raise ValueError(
            f"{name} has {len(columns)} columns of values, but {len(errors)} of errors"
        )
    x, y = np.tile(times, len(columns)), np.concatenate(columns)
    seen = ~np.isnan(y)
    if not (x[seen] >= 0).all():
        row = np.flatnonzero(seen & ~(x >= 0))[0] % len(times)
        raise ValueError(
            f"time must be at least 0 wherever {name} is given, not {times[row]} (row {row + 1})"
        )
    error = None if errors is None else np.concatenate(errors)[seen]
    if error is not None and not (error > 0).all():
        raise ValueError(f"each error bar of {name} must be above 0, not {error[~(error > 0)][0]}")
    if error is not None and (tiny := error < _ROUNDING * np.abs(y[seen])).any():
        raise ValueError(
            f"the error bar of {name} at time {x[seen][tiny][0]:g} is {error[tiny][0]:.2g}, which "
            "is mere rounding, as identical replicates give, and would outweigh all other values; "
            "give it the usual error of such a measurement, or leave out the error bars"
        )
    # In one order, so that shuffled rows give the very same fit.
    order = np.lexsort((y[seen], x[seen]))
    return Series(key, x[seen][order], y[seen][order], None if error is None else error[order])
