"""Figures of fits and of operating diagrams."""

import itertools
import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis import OperatingDiagram
from ..fitting import Fit
from ..models import Model
from ._key import CROWD
from ._masses import plot_masses
from ._style import COLOURS, literal, new_figure
from ._titles import shown_units, titled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_fit(
    fit: Fit, *, time_unit: str = "", concentration_unit: str = "", figure: "Figure | None" = None
) -> "Figure":
    """Draw a fit against its data, with a panel for each variable. The options are `plot`'s."""
    if fit._edges is not None:
        return plot_masses(fit, fit._edges, figure)
    stated = [fit.model.culture.units] if isinstance(fit.model, Model) else []  # a law has none
    units = shown_units(stated, time=time_unit, concentration=concentration_unit)

    def title(name: str) -> str:
        return titled(name if "." in name else name.title(), units, name.rpartition(".")[2])

    rows = math.ceil(len(fit._data) / 3)
    columns = math.ceil(len(fit._data) / rows)
    figure = new_figure(figure, 1 + 4 * columns, 3.8 * rows)
    x = np.linspace(0, max(series.x.max() for series in fit._data) or 1, 400)
    curves = fit._curves(x)
    for place, series in enumerate(fit._data, 1):
        panel = figure.add_subplot(rows, columns, place)
        panel.errorbar(
            series.x,
            series.y,
            series.error,
            fmt="o",
            markersize=3,
            elinewidth=0.6,
            color=COLOURS[0],
            label="data",
        )
        panel.plot(x, curves[series.name], color=COLOURS[1], label="fit", zorder=3)
        panel.set(xlabel=title(fit._x_name), ylabel=title(series.name))
    figure.legend(
        *panel.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return figure


def _named_branches(diagram: OperatingDiagram) -> tuple[dict[str, tuple[str, Any]], int]:
    """A label and a style for as many as there are colours, and the number of the others.

    Those that are stable most often come first.
    """
    living = [strain for strain in dict.fromkeys(diagram.strain) if strain]
    by_rank = sorted(living, key=lambda strain: -diagram.stable[diagram.strain == strain].sum())
    chosen = [strain for strain in living if strain in by_rank[: len(COLOURS)]]
    named = {"": ("washout", {"color": "grey"})}
    for strain, colour in zip(chosen, COLOURS, strict=False):
        parts = strain.split(" + ")
        label = strain if len(parts) <= 3 else f"{parts[0]} + {len(parts) - 1} more"
        # Two long lists may shorten to the same.
        repeats = sum(other.rstrip("'") == label for other, _ in named.values())
        named[strain] = label + "'" * repeats, {"color": colour}
    return named, len(living) - len(chosen)


def plot_operating_diagram(
    diagram: OperatingDiagram,
    *,
    time_unit: str = "",
    concentration_unit: str = "",
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw substrate, biomass, productivity and solutes against D. The options are `plot`'s."""
    units = shown_units([diagram.units], time=time_unit, concentration=concentration_unit)
    curves = [
        (titled(name.title(), units, name), getattr(diagram, name))
        for name in ("substrate", "biomass", "productivity")
    ] + [(titled(name, units, "substrate"), levels) for name, levels in diagram.solutes.items()]
    rows = math.ceil(len(curves) / 3)
    figure = new_figure(figure, 11, 0.6 + 3.2 * rows)
    # A strain's first state at each D forms one branch, its second another, and so on.
    counters: dict[Any, Any] = defaultdict(itertools.count)
    branch = np.array(
        [next(counters[key]) for key in zip(diagram.strain, diagram.dilution, strict=True)]
    )
    handles, (named, crowd) = {}, _named_branches(diagram)
    for place, (title, curve) in enumerate(curves, 1):
        panel = figure.add_subplot(rows, 3, place)
        for strain in dict.fromkeys(diagram.strain):
            name, style = named.get(strain, (f"{crowd} other branches", CROWD))
            for each in np.unique(branch[diagram.strain == strain]):
                own = np.flatnonzero((diagram.strain == strain) & (branch == each))
                own = own[np.argsort(diagram.dilution[own])]
                for stable in np.unique(diagram.stable[own]):
                    values = np.where(diagram.stable[own] == stable, curve[own], np.nan)
                    label = literal(f"{name}, {'stable' if stable else 'unstable'}")
                    (handles[label],) = panel.plot(
                        diagram.dilution[own], values, "-" if stable else ":", **style
                    )
        panel.set(xlabel=titled("Dilution rate", units, "dilution"), ylabel=title)
    figure.legend(
        list(handles.values()), list(handles), loc="outside upper center", ncols=4, frameon=False
    )
    return figure
