"""A few lines on how runs ended."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..culture._units import unit_of, with_unit
from ..results import Ensemble, Sweep, Trajectory

_CURVES = ("substrate", "biomass", "count")
_MOST_POINTS = 20
_MOST_STRAINS = 12


def summary(name: str, results: Sequence[Ensemble | Trajectory | Sweep]) -> str:
    units = results[0].units
    headers = [(name, name) for name in _CURVES] + [(n, "solute") for n in results[0].solutes]
    rows = [["", *(f"{n} ({unit})" if (unit := unit_of(units, q)) else n for n, q in headers)]]
    notes = []
    for result in results:
        if isinstance(result, Sweep):
            rows += _points(result)
            notes += [f"--seed {result.seed.entropy} repeats the {result.label}'s runs"] * bool(
                result._runs
            )
            continue
        title = (
            f"{result.label}, {len(result)} runs" if isinstance(result, Ensemble) else result.label
        )
        rows.append([title, *_ends(result)])
        rows += _strains(result)
        if isinstance(result, Ensemble):
            lost = np.count_nonzero(np.isfinite(result.washout_time))
            notes.append(
                f"{result.label}: mean ± standard deviation; {lost} of {len(result)} runs washed "
                f"out; --seed {result.seed.entropy} repeats them"
            )
    widths = [max(map(len, column)) for column in itertools.zip_longest(*rows, fillvalue="")]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    end = with_unit(results[0].times[-1], units, "time")
    return "\n".join([f"{name} at time {end}", *table, *notes])


def _strains(result: Ensemble | Trajectory) -> list[list[str]]:
    """Of many, the most abundant at the end, and the sum of the rest."""
    parts: dict[str, Any] = result.strains
    groups = [(name, [part]) for name, part in parts.items()]
    if len(groups) > _MOST_STRAINS:
        groups.sort(key=lambda group: -group[1][0].biomass[..., -1].mean())
        rest = [part for _, (part,) in groups[_MOST_STRAINS - 2 :]]
        groups[_MOST_STRAINS - 2 :] = [(f"{len(rest)} other strains", rest)]
    rows = []
    for name, own in groups if len(groups) > 1 else ():
        count = None if result.count is None else sum(part.count for part in own)
        rows.append([f"  {name}", "", _last(sum(part.biomass for part in own)), _last(count)])
    return rows


def _points(sweep: Sweep) -> list[list[str]]:
    rows = []
    for index in itertools.islice(np.ndindex(sweep.shape), _MOST_POINTS):
        values = zip(sweep.parameters.items(), index, strict=True)
        place = ", ".join(f"{name} = {axis[i]:g}" for (name, axis), i in values)
        rows.append([f"{sweep.label}, {place}", *_ends(sweep[index])])
    return rows + [["and so on"]] * (math.prod(sweep.shape) > _MOST_POINTS)


def _ends(result: Ensemble | Trajectory) -> list[str]:
    curves = [getattr(result, name) for name in _CURVES]
    return [_last(values) for values in (*curves, *result.solutes.values())]


def _last(values: Any) -> str:
    if values is None:
        return ""
    last = values[..., -1]
    return f"{last.mean():.6g}" + (f" ± {last.std(ddof=1):.3g}" if last.size > 1 else "")
