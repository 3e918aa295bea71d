"""Functions of substrate and mass, as short sums of products f(s) g(x).

Cross approximation picks a few rows and columns of the law, and each is tabulated as a
function of one variable. A separable law comes out with one term. The IBM reads a rate
that needs many terms from patches instead.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from ..errors import KineticsError
from .fronts import TooIrregularError, halfway, moving_break
from .patches import Patches, first_cuts, tabulate_patches
from .piecewise import ORDER, Piecewise, constant
from .sampling import Sampler
from .tabulate import TOLERANCE, from_zero, initial_edges, scan_points, tabulate

MOST_TERMS = 512  # as MOST_RANK in _core/tables.pxd
_FEW_TERMS = 8  # cost about as much as a patch
_ACCEPTED = 1e-7  # the largest error at a fresh point, relative to the value plus the scale
SCAN = 4096


@dataclass(frozen=True, eq=False)
class Surface:
    """Σ by_substrate(s) by_mass(x), with masses x in units of m_max."""

    by_substrate: Piecewise
    by_mass: Piecewise

    @property
    def patches(self) -> Patches | None:
        """What the IBM reads in place of the products, if anything."""
        return None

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


class _Intricate(Surface):
    """A law that needs many products, or that no sum of them gives.

    Its products and its patches are each made when a model's plan first asks for them.
    """

    def __init__(self, law: Sampler, domain: Domain, scale: float) -> None:
        self._law, self._domain, self._scale = law, domain, scale

    def __repr__(self) -> str:
        return f"_Intricate({self._law.label})"

    def _sample(self, s: Array, x: Array) -> Array:
        return self._law(s, x * self._domain.m_max)

    def _place(self, s: float, x: float) -> str:
        return self._law.place(s, x * self._domain.m_max)

    @property
    def _cuts(self) -> tuple[Array, Array]:
        domain = self._domain
        levels = first_cuts(0.0, domain.s_max, domain.substrate_breakpoints)
        return levels, domain.mass_breakpoints / domain.m_max

    @cached_property
    def _products(self) -> Surface:
        if point := moving_break(self._sample, *self._cuts, self._scale):
            raise KineticsError(
                f"{self._place(*point)} has a jump or a kink at a mass that moves with the "
                "substrate. Only the IBM follows one, and not in growth. Use that, or a smooth "
                "switch: for x > c, write 1 / (1 + (c / x) ** 50)"
            )
        try:
            return _as_products(self._law, self._domain, self._scale, MOST_TERMS)
        except _TooManyTermsError as error:
            raise KineticsError(*error.args) from None

    @property
    def by_substrate(self) -> Piecewise:
        return self._products.by_substrate

    @property
    def by_mass(self) -> Piecewise:
        return self._products.by_mass

    @cached_property
    def patches(self) -> Patches | None:
        try:
            return tabulate_patches(self._sample, *self._cuts, self._scale)
        except TooIrregularError as error:
            place = self._place(*error.args)
        try:
            _ = self._products  # as accurate, and slower
        except KineticsError:
            raise KineticsError(
                f"cannot tabulate {place}: it changes too sharply or too irregularly there, at a "
                "mass that moves with the substrate. Make that change wider, or a plain jump"
            ) from None
        return None


class _TooManyTermsError(KineticsError):
    pass


def tabulate_surface(law: Sampler, domain: Domain, scale: float) -> Surface:
    """``scale`` is a value of the law that matters, or 0 to take a typical one."""
    try:
        return _as_products(law, domain, scale, _FEW_TERMS)
    except _TooManyTermsError:
        s, x = scan_points(0, domain.s_max, 32), scan_points(0, 1, 128)
        values = law(s[:, None], x * domain.m_max)
        # The typical value of a sharp switch may lie in its tail, below the rounding of a sum.
        return _Intricate(law, domain, scale or max(_typical(values, x), 1e-5 * values.max()))


def _typical(values: Array, x: Array) -> float:
    positive = values.max(axis=0)[(values.max(axis=0) > 0) & (x > 1e-3)]
    return float(np.quantile(positive, 0.25)) if positive.size else 0.0


def _as_products(law: Sampler, domain: Domain, scale: float, most: int) -> Surface:
    s_edges = initial_edges(domain.s_max, domain.substrate_breakpoints)
    x_edges = initial_edges(1.0, domain.mass_breakpoints / domain.m_max)
    s = _trial_points(s_edges, domain.substrate_breakpoints, 32)
    x = _trial_points(x_edges, domain.mass_breakpoints / domain.m_max, 128)

    def sample(s: Array, x: Array) -> Array:
        return law(s[:, None], x * domain.m_max)

    earlier, sought = _FEW_TERMS, np.inf
    for attempt in range(16):
        values = sample(s, x)
        typical = scale or _typical(values, x)
        sought = min(
            sought, max(0.1 * _ACCEPTED * typical / (values.max() + typical + 1e-300), TOLERANCE)
        )
        rows, columns = _pivots(values, typical, most + 1, sought)
        point = s[rows[-1]], x[columns[-1]]
        if len(rows) > most:
            break
        if len(rows) > 1.15 * earlier:  # the trial points may be all that limits the terms
            s, x, earlier = _crowded(s, rows), _crowded(x, columns), len(rows)
            continue
        by_mass = _tabulate_masses(law, domain, x_edges, s[rows], values[rows], typical)
        by_substrate = _tabulate_levels(law, s_edges, x[columns] * domain.m_max, values[:, columns])
        surface = _combine(by_substrate, by_mass, values[np.ix_(rows, columns)])

        new_s = _fresh_points(by_substrate, max(48, 2 * len(rows)), attempt)
        new_x = _fresh_points(by_mass, max(256, 2 * len(rows)), attempt)
        truth = sample(new_s, new_x)
        error = np.abs(surface.grid(new_s, new_x) - truth) / (truth + typical + 1e-300)
        if error.max() <= _ACCEPTED:
            return surface
        worst = np.unravel_index(np.argmax(error), error.shape)
        point, sought = (new_s[worst[0]], new_x[worst[1]]), max(sought / 3, 0.01 * TOLERANCE)
        s = np.union1d(s, new_s[np.argsort(error.max(axis=1))[-len(new_s) // 3 :]])
        x = np.union1d(x, new_x[np.argsort(error.max(axis=0))[-len(new_x) // 8 :]])
    raise _TooManyTermsError(
        f"cannot tabulate {law.place(point[0], point[1] * domain.m_max)} to a relative error of "
        f"{_ACCEPTED:g} with {most} products f(s) g(x). The usual cause is a very sharp switch at "
        "a mass that moves with the substrate; make it wider, or use the IBM, which needs such "
        "products only for growth"
    )


def _crowded(points: Array, pivots: list[int]) -> Array:
    """With a new point between any two neighbours that are both pivots, or nearly."""
    chosen = np.sort(pivots)
    close = np.diff(chosen) <= 2
    gaps = np.union1d(chosen[:-1][close], chosen[1:][close] - 1)
    return np.union1d(points, halfway(points[gaps], points[gaps + 1]))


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


def _pivots(values: Array, scale: float, most: int, sought: float) -> tuple[list[int], list[int]]:
    """Gaussian elimination with full pivoting, on rows and columns brought to one size.

    A few terms are worth their cost down to the tables' tolerance, and more only to ``sought``.
    """
    from scipy.linalg import blas

    residual = values / (values.max(axis=0) + 1e-3 * scale + 1e-300)
    residual /= residual.max(axis=1, keepdims=True) + 1e-3
    # Among equals, start at a large value of the law: it has the least rounding.
    i, j = divmod(np.where(residual >= 0.5 * residual.max(), values, -1).argmax(), values.shape[1])
    rows, columns = [int(i)], [int(j)]
    while len(rows) < most and residual[i, j] != 0:
        row, column = residual[i].copy(), residual[:, j] / residual[i, j]
        residual = blas.dger(-1.0, row, column, a=residual.T, overwrite_a=True).T
        i, j = divmod(blas.idamax(residual.ravel()), values.shape[1])
        if abs(residual[i, j]) <= (TOLERANCE if len(rows) <= _FEW_TERMS else sought):
            break
        rows.append(int(i))
        columns.append(int(j))
    return rows, columns


def _scan_size(functions: int) -> int:
    """Many functions share the search for narrow features."""
    return 2 * max(SCAN * _FEW_TERMS // max(functions, _FEW_TERMS) // 2, 128)


def _tabulate_masses(
    law: Sampler, domain: Domain, edges: Array, levels: Array, known: Array, scale: float
) -> Piecewise:
    scales = np.minimum(known.max(axis=1), scale)
    table = tabulate(
        lambda x: law(levels, x[:, None] * domain.m_max),
        edges,
        scales,
        lambda x: law.place(levels[0], x * domain.m_max),
        scan=_scan_size(len(levels)),
    )
    return from_zero(table, scales)


def _tabulate_levels(law: Sampler, edges: Array, masses: Array, known: Array) -> Piecewise:
    scales = known.max(axis=0)
    table = tabulate(
        lambda s: law(s[:, None], masses),
        edges,
        scales,
        lambda s: law.place(s, masses[0]),
        scan=_scan_size(len(masses)),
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
    from scipy.linalg import solve_triangular

    by_term = table.coefficients.swapaxes(0, 1)
    flat = by_term.reshape(len(triangle), -1)
    solved = flat if len(triangle) == 1 else solve_triangular(triangle, flat, lower=True)
    return np.asarray(solved).reshape(by_term.shape).swapaxes(0, 1)
