"""Figures of operating diagrams."""

import itertools
import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis import OperatingDiagram
from ._key import CROWD
from ._style import COLOURS, literal, new_figure
from ._titles import shown_units, titled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
