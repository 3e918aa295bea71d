"""Figures of fits, and of their profiles."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array
from ..culture import Units
from ..fitting import Band, Fit, FittedSeries, Profile
from ..models import Model
from ._masses import plot_masses
from ._residuals import draw_residuals
from ._style import COLOURS, literal, new_figure
from ._titles import shown_units, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROOMY = 12  # the most panels that are drawn at full size
_STRIP = 0.28  # the height of the residuals, against that of their panel
_POINTS: dict[str, Any] = {"fmt": "o", "elinewidth": 0.6, "color": COLOURS[0]}


def plot_fit(
    fit: Fit, *, time_unit: str = "", concentration_unit: str = "", figure: "Figure | None" = None
) -> "Figure":
    """Draw a fit against its data, with a panel for each column of each experiment.

    A curve has its 95% band. Below it are the residuals, in standard deviations of the noise.
    The options are `plot`'s.
    """
    if fit._edges is not None:
        return plot_masses(fit, fit._edges, figure)
    models = fit.model.values() if isinstance(fit.model, dict) else [fit.model]
    stated = [each.culture.units for each in models if isinstance(each, Model)]  # a law has none
    units = shown_units(stated, time=time_unit, concentration=concentration_unit)
    groups: dict[Any, list[FittedSeries]] = {}
    for series in fit.series:
        groups.setdefault(series.experiment, []).append(series)
    places, rows, columns = _places([*map(len, groups.values())])
    small = len(places) > _ROOMY
    width, height = (1.9, 1.7) if small else (4, 3.8)
    figure = new_figure(figure, 1 + width * columns, 0.4 + height * rows)
    grid = figure.add_gridspec(rows, columns)
    if small:  # the layout engine would take many seconds
        figure.set_layout_engine("none")
        across, up = figure.get_size_inches()
        grid.update(left=0.7 / across, right=1 - 0.2 / across, wspace=0.45, hspace=0.85)
        grid.update(bottom=0.85 / up, top=1 - 0.7 / up)
    else:  # the engine stops short of the room that the lowest strips need
        spare = 0.15 / figure.get_size_inches()[1]
        figure.set_layout_engine("constrained", rect=(0, spare, 1, 1 - spare))
    for key, group in groups.items():
        x = np.linspace(0, max(each.x.max() for each in group) or 1, 100 if small else 400)
        bands = fit.predict(x, key)
        for series in group:
            row, column = places.pop(0)
            panel = figure.add_subplot(grid[row, column])
            _draw_curve(panel, series, x, bands[series.name], small)
            strip = _add_strip(panel, series, small)
            panel.set(xlabel=_title(fit._x_name, units), ylabel=_series_title(series, units))
            panel.xaxis.label.set_visible(False)
            panel.set_title("" if key is None else literal(str(key)), fontsize=8 if small else None)
            if not (small and any(later == column for _, later in places)):
                strip.set_xlabel(panel.get_xlabel(), fontsize=7 if small else None)
            panel.yaxis.label.set_fontsize(7 if small else strip.xaxis.label.get_fontsize())
    place: Any = "upper center" if small else "outside upper center"
    figure.legend(*panel.get_legend_handles_labels(), loc=place, ncols=3, frameon=False)
    return figure


def _places(sizes: list[int]) -> tuple[list[tuple[int, int]], int, int]:
    """Each panel's row and column, and how many there are. Like columns of data stand in line."""
    widest, total = max(sizes), sum(sizes)
    if len(sizes) == 1:
        rows = math.ceil(total / (3 if total <= _ROOMY else math.sqrt(1.5 * total)))
        widest = columns = math.ceil(total / rows)
    else:
        wanted = 3 if total <= _ROOMY else math.sqrt(1.5 * widest * len(sizes))
        columns = widest * min(max(int(wanted / widest), 1), len(sizes))
    places = [divmod(i * widest + j, columns) for i, size in enumerate(sizes) for j in range(size)]
    return places, places[-1][0] + 1, columns


def _title(name: str, units: Units) -> str:
    return titled(name if "." in name else name.title(), units, name.rpartition(".")[2])


def _series_title(series: FittedSeries, units: Units) -> str:
    if series._quantity is None:
        return literal(series.name)
    return _title(series._quantity, units)


def _draw_curve(panel: "Axes", series: FittedSeries, x: Array, band: Band, small: bool) -> None:
    size = 1.5 if small else 3
    panel.errorbar(
        series.x, series.observed, series.error, markersize=size, **_POINTS, label="data"
    )
    panel.plot(x, band.fitted, color=COLOURS[1], label="fit", zorder=3, linewidth=size / 2)
    if series.noise == "log":
        panel.set_yscale("log")
        least, most = panel.set_ylim(series.observed.min() / 1.5, series.observed.max() * 1.5)
        if most < 300 * least:
            _label_plainly(panel, small and most > 20 * least)
    # A band that the data leave open fills the panel, and must not set its range.
    low, high = panel.set_ylim(panel.get_ylim())
    edges = np.clip(np.nan_to_num([band.low, band.high]), low, high)
    panel.fill_between(x, *edges, color=COLOURS[1], alpha=0.25, linewidth=0, label="95% band")
    panel.tick_params(labelbottom=False)


def _label_plainly(panel: "Axes", decades_only: bool) -> None:
    from matplotlib import ticker

    panel.yaxis.set_major_locator(ticker.LogLocator(subs=(1,) if decades_only else (1, 2, 5)))
    panel.yaxis.set_major_formatter("{x:g}")
    panel.yaxis.set_minor_locator(ticker.NullLocator())


def _add_strip(panel: "Axes", series: FittedSeries, small: bool) -> "Axes":
    """On axes that belong to the panel, so that the figure's own are the panels alone."""
    strip = panel.inset_axes((0, -_STRIP - 0.04, 1, _STRIP), sharex=panel)
    reach = draw_residuals(strip, series, 1.5 if small else 3)
    if small:
        strip.set(yticks=[-math.floor(0.8 * reach), math.floor(0.8 * reach)], ylabel="")
        panel.tick_params(labelsize=6, which="both")
        strip.tick_params(labelsize=6)
    return strip


def plot_profiles(profiles: Sequence[Profile], figure: "Figure | None" = None) -> "Figure":
    rows = math.ceil(len(profiles) / 3)
    columns = math.ceil(len(profiles) / rows)
    figure = new_figure(figure, 1 + 3 * columns, 0.4 + 2.8 * rows)
    for place, each in enumerate(profiles, 1):
        panel = figure.add_subplot(rows, columns, place)
        panel.plot(
            each.values, each.deviance, "o-", markersize=3, color=COLOURS[0], label="profile"
        )
        if each.values[0] > 0 and each.values[-1] > 50 * each.values[0]:
            panel.set_xscale("log")
        else:
            panel.locator_params("x", nbins=4)
        limit = each.threshold if math.isfinite(each.threshold) else each.deviance.max() or 1
        panel.axhline(each.threshold, color="black", linestyle=":", label="threshold")
        left, right = panel.set_xlim(panel.get_xlim())
        ends = np.clip(each.interval, left, right)
        panel.axvspan(*ends, color=COLOURS[0], alpha=0.12, linewidth=0, label="interval")
        panel.set_title(f"{100 * each.level:g}%: {each._ends()}", fontsize="medium")
        panel.set(xlabel=literal(each.name), ylim=(-0.05 * limit, 1.6 * limit))
        panel.set_ylabel("Deviance" if place % columns == 1 % columns else "")
    handles = panel.get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False)
    return figure
