"""The division kernel, as the law of the smaller daughter's share of the mass."""

import inspect
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array
from ..errors import KineticsError
from ..kinetics import DivisionKernel, HalvingKernel
from .fronts import LEAST, TooIrregularError
from .patches import Patches, first_cuts, tabulate_patches
from .piecewise import ORDER, Piecewise, constant
from .sampling import Sampler, declared
from .tabulate import initial_edges, scan_points, tabulate

_OCTAVES = 48  # below this, 1 - alpha is too close to 1 for a double
_MASS_NAME = re.compile("^x$|mass|mother")


def is_halving(kernel: DivisionKernel) -> bool:
    return getattr(kernel.pdf, "__func__", None) is HalvingKernel.pdf


def depends_on_mass(kernel: DivisionKernel) -> bool:
    """A second argument with a default is a setting, unless it is named as a mass is."""
    try:
        _, second, *_ = inspect.signature(kernel.pdf).parameters.values()
    except (TypeError, ValueError):
        return False
    if second.kind in (second.VAR_POSITIONAL, second.VAR_KEYWORD):
        return False
    is_mass = second.default is second.empty or bool(_MASS_NAME.search(second.name))
    if is_mass and second.kind == second.KEYWORD_ONLY:
        raise KineticsError(
            f"{type(kernel).__name__}.pdf takes {second.name} only by keyword; for the mother's "
            "mass, write pdf(self, alpha, x)"
        )
    return is_mass


class AtMass(DivisionKernel):
    """A kernel that depends on mass, for mothers of one."""

    def __init__(self, kernel: DivisionKernel, mass: float) -> None:
        self._pdf, self._mass = Sampler(kernel, kernel.pdf, "alpha", "x"), mass
        self.__name__ = f"{self._pdf.label}(x = {mass:.9g})"
        self.breakpoints = declared(kernel, "breakpoints")

    def pdf(self, alpha: Any) -> Any:
        return self._pdf(alpha, self._mass)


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


@dataclass(frozen=True, eq=False)
class ShareByMass:
    """The law of the smaller share for each mass of the mother, in units of m_max."""

    density: Patches  # of the mass and of twice the share, up to a factor for each mass

    def at(self, masses: Array) -> list[Piecewise]:
        """Each as `tabulate_share` gives it."""
        tables = self.density.slices(np.clip(masses, *self.density.edges[[0, -1]]))
        return [Piecewise(t.edges / 2, t.coefficients * (2 / _integral(t))) for t in tables]

    @cached_property
    def breaks(self) -> Array:
        """The masses at which the kernel jumps, on which its strips have closed in."""
        edges = self.density.edges
        width = np.diff(edges) / edges[1:]
        narrow = np.flatnonzero(width < 2e-6)
        groups = np.split(narrow, np.flatnonzero(np.diff(np.log(edges[narrow])) > 1e-4) + 1)
        return np.array([edges[each[np.argmin(width[each])]] for each in groups if each.size])


def _integral(table: Piecewise) -> float:
    return float(np.diff(table.edges) @ table.coefficients[:, 0] @ (1 / np.arange(1, ORDER + 1)))


def tabulate_share_by_mass(kernel: DivisionKernel, lightest: float, m_max: float) -> ShareByMass:
    """For mothers from ``lightest`` up, in units of m_max."""
    pdf = Sampler(kernel, kernel.pdf, "alpha", "x")

    def folded(mass: Array, twice: Array) -> Array:
        return pdf(twice / 2, mass * m_max) + pdf(1 - twice / 2, mass * m_max)

    points = declared(kernel, "breakpoints")
    cuts = first_cuts(lightest, 1.0, declared(kernel, "mass_breakpoints") / m_max)
    try:
        density = tabulate_patches(folded, cuts, 2 * np.minimum(points, 1 - points), np.inf)
    except TooIrregularError as error:
        mass, twice = error.args
        raise KineticsError(
            f"cannot tabulate {pdf.place(twice / 2, mass * m_max)}: it is noisy, without bound or "
            "too irregular there. Smooth it, or list its narrow features in `breakpoints` and "
            "`mass_breakpoints`"
        ) from None
    masses = (density.levels[1:] + density.levels[:-1]) / 2
    for mass, table in zip(masses, density.slices(masses), strict=True):
        if not (total := _integral(table)) > 1e-280:
            raise KineticsError(
                f"{pdf.label}.pdf is 0 at every alpha that was tried for x = {mass * m_max:.9g}, "
                "where the division rate is not 0; give it a shape at that mass too, or list a "
                "narrow peak's place in a `breakpoints` attribute"
            )
        if LEAST * table.coefficients[0, 0, 0] > 1e-6 * total:
            raise KineticsError(
                f"{pdf.place(LEAST / 2, mass * m_max)} is too steep to integrate: more than 1e-6 "
                "of its mass lies that close to 0 or 1. Use a kernel that rises more slowly there"
            )
    return ShareByMass(density)


@dataclass(frozen=True, eq=False)
class ShareEnvelope:
    """Steps that lie over a `ShareByMass`, for drawing by rejection."""

    density: Patches
    masses: Array  # there is a row of steps between each two
    edges: Array  # of the steps, in twice the share
    heights: Array
    below: Array  # the share of its row's area that lies before each step


def _envelope(density: Patches) -> ShareEnvelope:
    tails = 2.0 ** np.arange(-26, -6, 0.5)
    edges = np.unique(np.concatenate([np.linspace(0, 1, 129), tails, 1 - tails[20:]]))
    heights = 1.02 * density.highest(edges[:-1], edges[1:])
    areas = heights * np.diff(edges)
    below = (np.cumsum(areas, axis=1) - areas) / areas.sum(axis=1, keepdims=True)
    return ShareEnvelope(density, density.levels, edges, heights, below)


def tabulate_quantile(share: Piecewise | ShareByMass | None) -> Piecewise | ShareEnvelope:
    """The share at each probability in [0, 1], for drawing by inversion, if mass has no say."""
    if isinstance(share, ShareByMass):
        return _envelope(share.density)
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
