"""Count, biomass, substrate, the phase plane, the solutes, and the vessel's series."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._checks import instance, nearest
from ..analysis import OperatingDiagram
from ..culture import Strain
from ..fitting import Fit, Profile
from ..results import Curves, Ensemble, Sweep, Trajectory
from ..results._series import GROUPS, VESSEL, compact, is_built_in, quantity_of, series_of, title_of
from ._analysis import plot_operating_diagram
from ._fits import plot_fit, plot_profiles
from ._key import NEUTRAL, StrainKey, pale
from ._kinetics import plot_kinetics
from ._scale import SCALES, Line, log_limits
from ._style import line_style, literal, new_figure
from ._titles import shown_units, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Result = Curves | Trajectory | Ensemble

_PANELS = (
    ("times", "count"),
    ("times", "biomass"),
    ("times", "substrate"),
    ("substrate", "biomass"),
)
_OWN_CURVES = ("times", "count", "biomass", "substrate", *VESSEL)
_MOST_RUNS = 1000
_MOST_LABELS = 24
_OWN_FIGURES: dict[type, Any] = {
    Fit: plot_fit,
    OperatingDiagram: plot_operating_diagram,
    Strain: plot_kinetics,
}


def plot(
    *results: Result | Sweep | Fit | Profile | OperatingDiagram | Strain,
    labels: Sequence[str] | None = None,
    time_unit: str = "",
    concentration_unit: str = "",
    figure: "Figure | None" = None,
    axes: "Sequence[Axes | None] | None" = None,
    scale: Literal["auto", "linear", "log"] = "auto",
    series: str | Sequence[str] | None = None,
) -> "Figure":
    """Draw count, biomass and substrate over time, and biomass against substrate.

    Parameters
    ----------
    *results : Trajectory, Ensemble or Curves
        An ensemble shows as its runs (the first 1,000) and their mean. The points of a `Sweep`
        get a line each. With several strains, each has a colour and each result a marker.
        Of more than 12, the six that reach the largest shares of the biomass have a colour, and
        the others are grey and show no runs.
        One `Fit`, `OperatingDiagram` or `Strain` gets its own kind of figure, and so do any
        number of `Profile`s.
    labels : sequence of str, optional
        One for each result. By default, the models' names.
    time_unit, concentration_unit : str
        For the axes' titles, in place of the results' own ``units``. They convert nothing.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on. By default, a new one from pyplot.
    axes : sequence of Axes, optional
        Your own axes for the four panels and then for each of ``series``, in place of
        ``figure``. None skips a panel. The legend is then left to you.
    scale : {"auto", "linear", "log"}
        Of the axes of count, biomass and substrate. "auto" makes one logarithmic where a linear
        one would hide a curve: one that never reaches a thousandth of the largest value, holds
        or rises below that for a fifth of the time, or starts below a millionth. On a
        logarithmic axis, zeros and the tail of a long decay run off the bottom.
    series : str or sequence of str, optional
        What gets a further panel: any of "volume", "dilution", "feed", "inflow", "outflow", a
        solute's NAME, "feed of NAME", "transfer of NAME" and the names in a result's ``curves``.
        By default, each solute, and the volume and the inputs that change over time; or none
        with ``axes``.
    """
    if not results:
        raise ValueError("plot needs at least one result")
    if scale not in SCALES:
        raise ValueError(f"scale must be 'auto', 'linear' or 'log', not {scale!r}")
    if all(isinstance(each, Profile) for each in results):
        if labels or time_unit or concentration_unit or axes or series or scale != "auto":
            raise ValueError("of plot's options, only figure applies to profiles")
        return plot_profiles([each for each in results if isinstance(each, Profile)], figure)
    for kind, draw in _OWN_FIGURES.items():
        if len(results) == 1 and isinstance(results[0], kind) and labels is None and axes is None:
            if scale == "log":
                raise ValueError(f"scale='log' is for curves over time, not for {kind.__name__}")
            if series:
                raise ValueError(f"series is for curves over time, not for {kind.__name__}")
            return draw(
                results[0],
                time_unit=time_unit,
                concentration_unit=concentration_unit,
                figure=figure,
            )
    shown = [each for result in results for each in _points(result)]
    given = {"time": time_unit, "concentration": concentration_unit}
    return _plot_curves(shown, labels, given, figure, axes, scale, series)


def _points(result: Any) -> list[Any]:
    if not isinstance(result, Sweep):
        return [result]
    points = []
    for index in np.ndindex(result.shape):
        point, axes = result[index], result.parameters.items()
        place = ", ".join(
            f"{name} = {axis[i]:g}" for (name, axis), i in zip(axes, index, strict=True)
        )
        curves = point.mean() if isinstance(point, Ensemble) else point
        points.append(replace(curves, label=f"{curves.label}, {place}"))
    return points


def _plot_curves(
    results: Sequence[Result],
    labels: Sequence[str] | None,
    given_units: dict[str, str],
    figure: "Figure | None",
    axes: "Sequence[Axes | None] | None",
    scale: str,
    series: str | Sequence[str] | None,
) -> "Figure":
    for result in results:
        if not isinstance(result, Result):
            raise TypeError(f"plot draws a Trajectory, an Ensemble or Curves, not {result!r}")
        if not isinstance(result, Ensemble) and np.ndim(result.substrate) != 1:
            raise ValueError(f"plot draws one quantile at a time, not {result.label!r}")
    names = [result.label for result in results] if labels is None else list(labels)
    if len(names) != len(results):
        raise ValueError(f"labels must name each of the {len(results)} results, not {labels!r}")
    more = [] if series is None and axes is not None else _chosen_series(results, series)
    if axes is not None and (figure is not None or len(axes) != len(_PANELS) + len(more)):
        raise ValueError(
            "axes must be four Axes (or None) and one for each of series, and cannot go with figure"
        )

    if {"volume", "inflow", "outflow"} & {*more}:
        given_units = given_units | {"volume": ""}
    units = shown_units([result.units for result in results], **given_units)
    panels = _own_axes(results, figure, len(more)) if axes is None else list(axes)
    key = _strain_key(results, names)
    limits = {name: _limits(results, name, scale) for name in ("count", "biomass", "substrate")}
    for panel, (x, y) in zip(panels, [*_PANELS, *(("times", n) for n in more)], strict=True):
        if panel is not None:
            _draw(panel, x, y, results, names, key)
            # "auto" leaves alone a scale that the caller has set.
            if limits.get(x) and (scale == "log" or panel.get_xscale() == "linear"):
                panel.set(xlim=limits[x], xscale="log")
                # Within a decade the minor ticks get labels, too wide to stand side by side.
                panel.tick_params("x", which="minor", labelrotation=45)
            if limits.get(y) and (scale == "log" or panel.get_yscale() == "linear"):
                # In a crowd, the falls to zero would paint the panel with upright lines.
                panel.set_yscale("log", nonpositive="mask" if key and key.crowd else "clip")
                panel.set_ylim(limits[y])
            across = x.removesuffix("s")
            panel.set_xlabel(titled(across.title(), units, across))
            panel.set_ylabel(titled(y.title() if y in _OWN_CURVES else y, units, y))
    drawn: Any = [panel for panel in panels if panel is not None]
    if axes is None:
        _legend(drawn[-1 - len(more)], results, names, key)
    made: Figure = drawn[0].figure
    return made


def _own_axes(results: Sequence[Result], figure: "Figure | None", more: int) -> "list[Axes | None]":
    has_count = any(result.count is not None for result in results)
    main, columns, width, height = (4, 2, 9, 6.5) if has_count else (3, 3, 11, 3.8)
    rows, further = main // columns, -(-more // columns)
    grid = new_figure(figure, width, height + 2.2 * further).subplots(
        rows + further, columns, height_ratios=[1] * rows + [0.65] * further
    )
    panels = list(grid.flat)
    for unused in panels[main + more :]:
        unused.remove()
    return [None] * (4 - main) + panels[: main + more]


def _chosen_series(results: Sequence[Result], series: str | Sequence[str] | None) -> list[str]:
    each = [pair for result in results for pair in series_of(result).items()]
    if series is None:
        shown = dict.fromkeys(
            name
            for name, values in each
            if quantity_of(name) == "solute" or (is_built_in(name) and _varies(compact(values)))
        )
        solutes, *inputs = GROUPS
        order = [solutes, *VESSEL, *inputs]
        return sorted(shown, key=lambda name: order.index(name.partition(".")[0]))
    chosen = [series] if isinstance(series, str) else series
    instance("series", chosen, Collection, "['volume', 'feed']")
    known = {title_of(name): name for name, _ in each}
    for name in chosen:
        if name not in known:
            hint = nearest(str(name), known) if known else "these have none"
            raise ValueError(f"series has {name!r}, which no result has; {hint}")
    return [known[name] for name in chosen]


def _varies(values: Any) -> bool:
    """By more than rounding, which is all that a draw and a pour leave in the volume."""
    return bool((np.abs(values - values[..., :1]) > 1e-12 * values).any())


def _values(result: Result, name: str) -> Any:
    return getattr(result, name) if name in _OWN_CURVES else series_of(result).get(name)


def _limits(results: Sequence[Result], name: str, scale: str) -> tuple[float, float] | None:
    lines, runs = [], []
    for result in results:
        parts: Any = [result] if name == "substrate" else result.strains.values() or [result]
        for part in parts:
            if (values := getattr(part, name)) is None:
                continue
            if isinstance(part, Ensemble):
                runs += [Line(part.times, run) for run in values[:_MOST_RUNS].astype(float)]
                values = values.mean(axis=0)
            lines.append(Line(np.asarray(part.times), np.asarray(values, dtype=float)))
    return log_limits(scale, lines, runs, counts_cells=name == "count")


def _parts(result: Result, name: str) -> dict[str, Any]:
    """Curves that name no strain stand as one, under the result's name."""
    return dict(result.strains) or {name: result}


def _strain_key(results: Sequence[Result], names: Sequence[str]) -> StrainKey | None:
    parts = list(map(_parts, results, names))
    if all(len(each) == 1 for each in parts):
        return None
    weights: dict[str, float] = {}
    for result, own in zip(results, parts, strict=True):
        whole = _mean_biomass(result)
        for name, part in own.items():
            shares = _mean_biomass(part) / np.where(whole > 0, whole, np.inf)
            # The mean decides among strains that start level and only fall.
            weight = float(np.nan_to_num(shares.max() + 1e-3 * shares.mean()))
            weights[name] = max(weights.get(name, 0.0), weight)
    return StrainKey(weights, len(results))


def _mean_biomass(result: Result) -> Any:
    return np.atleast_2d(result.biomass).mean(axis=0)


def _draw(
    panel: "Axes",
    x: str,
    y: str,
    results: Sequence[Result],
    names: Sequence[str],
    key: StrainKey | None,
) -> None:
    for number, (result, name) in enumerate(zip(results, names, strict=True)):
        by_strain = key is not None and y in ("count", "biomass")
        parts: Any = _parts(result, name) if by_strain else {None: result}
        for strain, part in parts.items():
            if _values(part, y) is None:
                continue
            style: dict[str, Any] = (
                key.style(number, strain, part.times if x == "times" else None)
                if key
                else line_style(number)
            )
            if key and y not in ("count", "biomass", "substrate"):
                style["color"] = NEUTRAL
            label = f"{name}, {strain}" if len(parts) > 1 else name
            if isinstance(part, Ensemble):
                if not (key and key.is_in_crowd(strain)):
                    _draw_runs(panel, part, x, y, style["color"], label)
                part, label = part.mean(), f"{label} mean"
            style = {"label": literal(label), "linewidth": 1.8, **style}
            panel.plot(getattr(part, x), _values(part, y), **style)
    if is_built_in(y):
        panel.update_datalim([(0, 0)], updatex=False)
    panel.autoscale_view()


def _draw_runs(panel: "Axes", runs: Ensemble, x: str, y: str, colour: Any, label: str) -> None:
    from matplotlib.collections import LineCollection

    points = np.stack(np.broadcast_arrays(getattr(runs, x), _values(runs, y)), axis=-1)[:_MOST_RUNS]
    lines = LineCollection(list(points), colors=[pale(colour)], linewidths=0.6, zorder=1)
    lines.set_label(literal(_runs_label(runs, label)))
    panel.add_collection(lines)


def _runs_label(runs: Ensemble, name: str) -> str:
    shown = f"{_MOST_RUNS} of {len(runs)}" if len(runs) > _MOST_RUNS else len(runs)
    return f"{name}, {shown} runs"


def _legend(
    panel: "Axes", results: Sequence[Result], names: Sequence[str], key: StrainKey | None
) -> None:
    handles: Sequence[Any] = panel.get_legend_handles_labels()[0]
    if key:
        runs = [
            _runs_label(result, name) if isinstance(result, Ensemble) else None
            for result, name in zip(results, names, strict=True)
        ]
        means = [f"{name} mean" if many else name for name, many in zip(names, runs, strict=True)]
        handles = key.legend(means, runs)
    widths = [len(handle.get_label()) + 6 for handle in handles]
    if len(handles) <= _MOST_LABELS:
        in_one_row = key and sum(widths) <= 100
        columns = len(handles) if in_one_row else min(max(100 // max(widths), 1), 4)
        panel.figure.legend(
            handles=handles,
            columnspacing=1.2 if key else None,
            loc="outside upper center",
            ncols=columns,
            frameon=False,
        )
