"""Which look stands for which result and strain, and the legend that says so."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._style import COLOURS, DASHES, literal

if TYPE_CHECKING:
    from matplotlib.lines import Line2D

_SUBSTRATE = "#000000"
NEUTRAL = "#707070"
_MARKERS = "os^Dvp*"
_MARKS = 7  # on each line
_MOST_COLOURS = 12
CROWD = {"color": "#BBBBBB", "linewidth": 0.6, "zorder": 0.9}  # lines that get no name


def pale(colour: Any) -> Any:
    from matplotlib.colors import to_rgb

    return tuple(0.65 + 0.35 * np.array(to_rgb(colour)))


class StrainKey:
    """For several strains: a colour is a strain or the substrate, and a marker is a result.

    Results that agree lie on one line, so their markers take turns along it. Among too many
    strains to tell apart, only those that stand out get a colour, and the rest are a grey crowd.
    """

    def __init__(self, weights: Mapping[str, float], results: int) -> None:
        """``weights`` say how much each strain stands out."""
        from matplotlib import colormaps

        colours: Any = [colour for colour in COLOURS if colour != _SUBSTRATE]
        strains = list(weights)
        if len(strains) > _MOST_COLOURS:
            chosen = sorted(strains, key=lambda name: -weights[name])[: len(colours)]
            strains = [name for name in strains if name in chosen]
        self.crowd = len(weights) - len(strains)
        if len(strains) > len(colours):
            colours = map(tuple, colormaps["turbo"](np.linspace(0.1, 0.95, len(strains))))
        self._colours = dict(zip(strains, colours, strict=False))
        self._results = results

    def is_in_crowd(self, strain: str | None) -> bool:
        return strain is not None and strain not in self._colours

    def style(self, result: int, strain: str | None, times: Any = None) -> dict[str, Any]:
        """No strain means the substrate. With no times, markers are spaced by length."""
        if self.is_in_crowd(strain):
            return {**CROWD, "linestyle": DASHES[result % len(DASHES)]}
        style = {"color": _SUBSTRATE if strain is None else self._colours[strain]}
        if self._results == 1:
            return style
        turn = (result + 0.5) / self._results
        if times is None:
            places: Any = (turn / 4, 1 / 4)
        else:
            shares = (np.arange(_MARKS) + turn) / _MARKS
            places = np.searchsorted(times, times[0] + shares * np.ptp(times))
            places = np.minimum(places, len(times) - 1).tolist()
        return {**style, **_marked(result), "markevery": places}

    def legend(self, means: Sequence[str], runs: Sequence[str | None]) -> "list[Line2D]":
        """The results come in grey, each with its runs if it has any, and then the colours."""
        from matplotlib.lines import Line2D

        def entry(label: str, **style: Any) -> Line2D:
            return Line2D([], [], label=literal(label), **style)

        entries = []
        for result, (mean, many) in enumerate(zip(means, runs, strict=True)):
            marked = _marked(result) if self._results > 1 else {}
            entries.append(entry(mean, color=NEUTRAL, **marked))
            if many:
                entries.append(entry(many, color=pale(NEUTRAL), linewidth=0.8))
        crowd = [(f"{self.crowd} other strains", CROWD["color"])] * bool(self.crowd)
        colours = [*self._colours.items(), *crowd, ("substrate", _SUBSTRATE)]
        return entries + [entry(name, color=colour, linewidth=5) for name, colour in colours]


def _marked(result: int) -> dict[str, Any]:
    return {
        "linestyle": DASHES[result % len(DASHES)],
        "linewidth": 1.3,
        "marker": _MARKERS[result % len(_MARKERS)],
        "markersize": 6.5,
        "markerfacecolor": "none",
    }
