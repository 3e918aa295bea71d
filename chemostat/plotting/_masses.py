"""The figure of a fit to a sample of masses."""

from typing import TYPE_CHECKING

import numpy as np

from .._checks import Array
from ..fitting import Fit
from ._residuals import draw_residuals
from ._style import COLOURS, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_masses(fit: Fit, edges: Array, figure: "Figure | None") -> "Figure":
    """The histogram under the fitted density, and each bin's residual."""
    figure = new_figure(figure, 6.5, 5)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    (bins,), x = fit.series, np.linspace(edges[0], edges[-1], 600)
    density = fit.predict(x)["density"]
    top.stairs(bins.observed, edges, fill=True, color=COLOURS[0], alpha=0.35, label="sample")
    top.plot(x, density.fitted, color=COLOURS[1], label="fit")
    top.fill_between(
        x, density.low, density.high, color=COLOURS[1], alpha=0.3, linewidth=0, label="95% band"
    )
    top.set(ylabel="Density")
    bottom.axhspan(-2, 2, color="0.92")
    draw_residuals(bottom, bins)
    bottom.set(xlabel="Mass")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
