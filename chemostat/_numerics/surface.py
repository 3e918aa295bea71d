"""Functions of substrate and mass, as short sums of products f(s) g(x).

Cross approximation picks a few rows and columns of the law, and each is tabulated as a
function of one variable. A separable law comes out with one term.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from .._checks import Array
from ..errors import KineticsError
from .piecewise import ORDER, Piecewise, constant
from .sampling import Sampler
from .tabulate import TOLERANCE, from_zero, initial_edges, scan_points, tabulate

_MOST_TERMS = 64
_ACCEPTED = 1e-7  # the largest error at a fresh point, relative to the value plus the scale
_SCAN = 4096


@dataclass(frozen=True, eq=False)
class Surface:
    """Σ by_substrate(s) by_mass(x), with masses x in units of m_max."""

    by_substrate: Piecewise
    by_mass: Piecewise

    @property
    def rank(self) -> int:
        return self.by_mass.rank

    @property
    def ignores_substrate(self) -> bool:
        return len(self.by_substrate.edges) == 2

    def grid(self, s: ArrayLike, x: ArrayLike) -> Array:
        """A row for each s, and a column for each x."""
        return self.by_substrate(s) @ self.by_mass(x).T

    def levels(self) -> Array:
        """Substrate concentrations that stand for the whole range."""
        points = self.by_substrate.samples(3)
        return points[:: len(points) // 200 + 1]

    def rebalanced(self, factor: float) -> "Surface":
        return Surface(self.by_substrate.scaled(factor), self.by_mass.scaled(1 / factor))


@dataclass(frozen=True, eq=False)
class Domain:
    s_max: float
    m_max: float
    substrate_breakpoints: Array
    mass_breakpoints: Array


def tabulate_surface(law: Sampler, domain: Domain, scale: float) -> Surface:
    """``scale`` is a value of the law that matters, or 0 to take a typical one."""
    s_edges = initial_edges(domain.s_max, domain.substrate_breakpoints)
    x_edges = initial_edges(1.0, domain.mass_breakpoints / domain.m_max)
    s = _trial_points(s_edges, domain.substrate_breakpoints, 32)
    x = _trial_points(x_edges, domain.mass_breakpoints / domain.m_max, 128)

    def sample(s: Array, x: Array) -> Array:
        return law(s[:, None], x * domain.m_max)

    values = sample(s, x)
    for attempt in range(12):
        positive = values.max(axis=0)[(values.max(axis=0) > 0) & (x > 1e-3)]
        typical = scale or (float(np.quantile(positive, 0.25)) if positive.size else 0.0)
        rows, columns = _pivots(values, typical)
        by_mass = _tabulate_masses(law, domain, x_edges, s[rows], values[rows], typical)
        by_substrate = _tabulate_levels(law, s_edges, x[columns] * domain.m_max, values[:, columns])
        surface = _combine(by_substrate, by_mass, values[np.ix_(rows, columns)])

        new_s = _fresh_points(by_substrate, 48, attempt)
        new_x = _fresh_points(by_mass, 256, attempt)
        truth = sample(new_s, new_x)
        error = np.abs(surface.grid(new_s, new_x) - truth) / (truth + typical + 1e-300)
        if error.max() <= _ACCEPTED:
            return surface
        worst = np.unravel_index(np.argmax(error), error.shape)
        if len(rows) == _MOST_TERMS:
            break
        s = np.union1d(s, new_s[np.argsort(error.max(axis=1))[-24:]])
        x = np.union1d(x, new_x[np.argsort(error.max(axis=0))[-48:]])
        values = sample(s, x)
    raise KineticsError(
        f"cannot tabulate {law.place(new_s[worst[0]], new_x[worst[1]] * domain.m_max)}: the "
        f"relative error stays at {error.max():.1g}, and must be under {_ACCEPTED:g}. The usual "
        "cause is a jump or a kink at a mass that moves with the substrate; replace it with a "
        "smooth switch, such as a Hill function"
    )


def _trial_points(edges: Array, declared: Array, count: int) -> Array:
    between = (declared[:-1] + declared[1:]) / 2
    beside = np.concatenate([declared * (1 - 1e-9), declared * (1 + 1e-9), between])
    beside = beside[(beside > edges[0]) & (beside < edges[-1])]
    ends = np.append(edges[:40:8] * 1.37, edges[-1] * (1 - 1e-9))
    return np.unique(np.concatenate([scan_points(edges[0], edges[-1], count), ends, beside]))


def _fresh_points(table: Piecewise, count: int, attempt: int) -> Array:
    """Points spread as the table's pieces are, so that they follow its features."""
    left, width = table.edges[1:-1], np.diff(table.edges)[1:]
    wide = width > 1e-7 * left
    left, width = left[wide], width[wide]
    turn = np.arange(count) + attempt * count
    shares = 0.01 + 0.98 * (((turn + 1) * np.sqrt(2)) % 1)
    piece = (np.arange(count) + shares) * len(left) // count
    within = left[piece.astype(int)] + width[piece.astype(int)] * shares
    return np.concatenate([within, table.edges[-1] * shares[: count // 2]])


def _pivots(values: Array, scale: float) -> tuple[list[int], list[int]]:
    """Gaussian elimination with full pivoting, on rows and columns brought to one size."""
    residual = values / (values.max(axis=0) + 1e-3 * scale + 1e-300)
    residual /= residual.max(axis=1, keepdims=True) + 1e-3
    rows: list[int] = []
    columns: list[int] = []
    while len(rows) < _MOST_TERMS:
        sizes = np.abs(residual)
        # Among equals, prefer a large value of the law: it has the least rounding.
        merit = sizes if rows else np.where(sizes >= 0.5 * sizes.max(), values, -1)
        i, j = np.unravel_index(np.argmax(merit), merit.shape)
        if rows and sizes[i, j] <= TOLERANCE:
            break
        rows.append(int(i))
        columns.append(int(j))
        if residual[i, j] == 0:
            break
        residual -= np.outer(residual[:, j] / residual[i, j], residual[i])
    return rows, columns


def _tabulate_masses(
    law: Sampler, domain: Domain, edges: Array, levels: Array, known: Array, scale: float
) -> Piecewise:
    scales = np.minimum(known.max(axis=1), scale)
    table = tabulate(
        lambda x: law(levels, x[:, None] * domain.m_max),
        edges,
        scales,
        lambda x: law.place(levels[0], x * domain.m_max),
        scan=_SCAN,
    )
    return from_zero(table, scales)


def _tabulate_levels(law: Sampler, edges: Array, masses: Array, known: Array) -> Piecewise:
    scales = known.max(axis=0)
    table = tabulate(
        lambda s: law(s[:, None], masses),
        edges,
        scales,
        lambda s: law.place(s, masses[0]),
        scan=_SCAN,
    )
    return from_zero(table, scales)


def _combine(by_substrate: Piecewise, by_mass: Piecewise, crossings: Array) -> Surface:
    """Repeat the elimination on the tables, so that each term corrects those before it."""
    rank = len(crossings)
    if crossings[0, 0] == 0:
        # Nothing was seen on the grid, but the scan of the masses may have found a feature.
        return Surface(constant(1.0, by_substrate.edges[-1]), by_mass)
    lower, upper = np.eye(rank), crossings.copy()
    for k in range(rank - 1):
        lower[k + 1 :, k] = upper[k + 1 :, k] / upper[k, k]
        upper[k + 1 :] -= np.outer(lower[k + 1 :, k], upper[k])
    pivots = np.diag(upper)
    of_substrate = _eliminate(by_substrate, (upper / pivots[:, None]).T)
    of_mass = _eliminate(by_mass, lower)
    # The factors of mass come out of one size, and those of the substrate fall off.
    surface = Surface(
        by_substrate.with_coefficients(of_substrate / pivots[0]),
        by_mass.with_coefficients(of_mass * (pivots[0] / pivots)[:, None]),
    )
    variation = surface.by_substrate.coefficients - np.eye(1, ORDER)
    if rank == 1 and np.abs(variation).max() < 1e-13:
        return Surface(constant(1.0, by_substrate.edges[-1]), surface.by_mass)
    return surface


def _eliminate(table: Piecewise, triangle: Array) -> Array:
    by_term = table.coefficients.swapaxes(0, 1)
    flat = by_term.reshape(len(triangle), -1)
    solved = flat if len(triangle) == 1 else solve_triangular(triangle, flat, lower=True)
    return np.asarray(solved).reshape(by_term.shape).swapaxes(0, 1)
