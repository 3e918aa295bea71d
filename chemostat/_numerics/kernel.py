"""The division kernel, as the law of the smaller daughter's share of the mass."""

import numpy as np

from .._checks import Array
from ..errors import KineticsError
from ..kinetics import DivisionKernel, HalvingKernel
from .piecewise import ORDER, Piecewise, constant
from .sampling import Sampler, declared
from .tabulate import initial_edges, scan_points, tabulate

_OCTAVES = 48  # below this, 1 - alpha is too close to 1 for a double


def is_halving(kernel: DivisionKernel) -> bool:
    return getattr(kernel.pdf, "__func__", None) is HalvingKernel.pdf


def tabulate_share(kernel: DivisionKernel) -> Piecewise | None:
    """The density of min(α, 1 − α) on (0, 1/2], or None for exact halving."""
    if is_halving(kernel):
        return None
    pdf = Sampler(kernel, kernel.pdf, "alpha")

    def folded(alpha: Array) -> Array:
        return pdf(alpha) + pdf(1 - alpha)

    points = declared(kernel, "breakpoints")
    edges = initial_edges(0.5, np.minimum(points, 1 - points), _OCTAVES)
    seen = folded(np.append(scan_points(1e-3, 0.5, 1024)[:512], edges[edges > 1e-3] * (1 - 1e-9)))
    table = tabulate(folded, edges, seen.mean(), pdf.place, resolution=1.0, scan=4096)
    cumulative = table.antiderivative()
    total = float(cumulative(0.5)[0])
    if not total > 0:
        raise KineticsError(
            f"{pdf.label}.pdf is 0 at every alpha that was tried, so it has no mass; if it has a "
            "narrow peak, list its place in a `breakpoints` attribute, or use HalvingKernel"
        )
    if cumulative(edges[3])[0] > 1e-6 * total:
        raise KineticsError(
            f"{pdf.place(edges[0])} is too steep to integrate: more than 1e-6 of its mass lies "
            "within rounding of 0 or 1. Use a kernel that rises more slowly there"
        )
    return table.scaled(1 / total)


def tabulate_quantile(share: Piecewise | None) -> Piecewise:
    """The share at each probability in [0, 1], for drawing by inversion."""
    if share is None:
        return constant(0.5)
    cumulative = share.antiderivative()
    table = tabulate(
        cumulative.solve,
        np.union1d(initial_edges(1.0, octaves=40), 1 - 2.0 ** np.arange(-40, -5)),
        0.5,
        lambda probability: f"the kernel's quantile at {probability:.9g}",
        resolution=100.0,  # a probability need be no truer than 1e-12
    )
    lowest = table(table.edges[0])[0] * np.eye(1, ORDER)[None]
    return Piecewise(np.append(0.0, table.edges), np.concatenate([lowest, table.coefficients]))
