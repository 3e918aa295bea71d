"""The backward equation for v, the chance that a cell still has descendants at the end.

    −∂v/∂t = ρ ∂v/∂x − (losses) v + λ [E(v(αx) + v((1 − α)x) − v(αx) v((1 − α)x)) − v]

Its linear part is the transpose of the IDE's operator. A column of v holds its Legendre
coefficients, and there is a column for each end time.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.lapack import dgetrf, dgetrs  # lu_solve's checks cost more than a small solve

from .._checks import Array
from .._numerics.galerkin import MODES
from .._numerics.kernel import ShareByMass
from .._numerics.piecewise import Piecewise, gauss
from ..errors import SimulationError
from ._spectrum import AT_TOP, OnMesh, Unstructured

_ORDER = 5  # of extrapolation
_MOST_NEWTON = 50  # steps, which only halve v until it is near its end
_DISORDER = 0.01  # of v: a rise, or a value below 0, that is more than a small error of the mesh
Slope = Callable[[Array], Array]
Conditions = tuple[float, float]  # the substrate, and the rate at which liquid leaves


class Branching(Protocol):
    certain: Array  # v = 1

    def at(self, s: float, dilution: float) -> Slope:
        """The rate of change of v, backward in time."""

    def jacobian(self, s: float, dilution: float, v: Array) -> Array: ...


class UnstructuredBranching:
    certain: Array = np.ones(1)

    def __init__(self, strain: Unstructured) -> None:
        self._strain = strain

    def at(self, s: float, dilution: float) -> Slope:
        birth, loss = self._strain.rates(s, dilution)
        return lambda v: (birth - loss - birth * v) * v

    def jacobian(self, s: float, dilution: float, v: Array) -> Array:
        birth, loss = self._strain.rates(s, dilution)
        return (birth - loss - 2 * birth * v)[None]


class StructuredBranching:
    def __init__(self, mesh: OnMesh, shares: int) -> None:
        """``shares`` is the number of points that stand for the kernel."""
        self._mesh, edges = mesh, mesh.edges
        elements = len(edges) - 1
        self.certain = np.tile(np.eye(MODES)[0], elements)
        t, weights = legendre.leggauss(MODES + 1)
        divides = np.asarray(mesh.operators.division.any(axis=(0, 2, 3)))
        divides[-1] |= mesh.operators.outflow[:, -1].any()
        self._dividing = np.flatnonzero(divides)
        mothers = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + t) / 2)[self._dividing]
        alpha, chances = _gauss_rules(mesh.laws.share, mothers, shares)
        self._smaller, self._larger = (
            evaluation(edges, (mothers[..., None] * share).ravel()) for share in (alpha, 1 - alpha)
        )
        project = legendre.legvander(t, MODES - 1).T * weights * (np.arange(MODES) + 0.5)[:, None]
        place = sparse.eye_array(elements, format="csc")[:, self._dividing]
        points = np.arange(chances.size)
        over_shares = sparse.csr_array(
            (chances.ravel(), (points // chances.shape[-1], points)), (mothers.size, chances.size)
        )
        self._average = sparse.kron(place, project, format="csr") @ over_shares

    def _parts(self, s: float, dilution: float) -> tuple[Array, Array]:
        operators = self._mesh.operators
        division = np.einsum("k,kefg->efg", operators.division_factors(s), operators.division)
        # As in the linear part, cells that reach the top of the mesh divide there.
        division[-1] += (operators.speeds(s) @ operators.outflow[:, -1]) * AT_TOP[:, None]
        return self._mesh.block.dense(s, dilution)[0].T, division

    def at(self, s: float, dilution: float) -> Slope:
        linear, division = self._parts(s, dilution)

        def slope(v: Array) -> Array:
            both = self._average @ ((self._smaller @ v) * (self._larger @ v))
            return linear @ v - (division @ both.reshape(len(division), MODES, -1)).reshape(v.shape)

        return slope

    def jacobian(self, s: float, dilution: float, v: Array) -> Array:
        linear, division = self._parts(s, dilution)
        pairs = (
            self._smaller * (self._larger @ v)[:, None]
            + self._larger * (self._smaller @ v)[:, None]
        )
        both = (self._average @ pairs).toarray().reshape(len(division), MODES, -1)
        return linear - (division @ both).reshape(linear.shape)


def evaluation(edges: Array, x: Array) -> sparse.csr_array:
    """The matrix that takes Legendre coefficients to values at these masses."""
    element = np.searchsorted(edges[1:-1], x, side="right")
    values = legendre.legvander(2 * (x - edges[element]) / np.diff(edges)[element] - 1, MODES - 1)
    columns = (element[:, None] * MODES + np.arange(MODES)).ravel()
    starts = MODES * np.arange(len(x) + 1)
    return sparse.csr_array((values.ravel(), columns, starts), (len(x), MODES * (len(edges) - 1)))


def _gauss_rules(
    share: Piecewise | ShareByMass | None, mothers: Array, count: int
) -> tuple[Array, Array]:
    """The nodes and weights for each mother, along a new last axis."""
    if not isinstance(share, ShareByMass):
        alpha, chances = (np.tile(each, (*mothers.shape, 1)) for each in _gauss_rule(share, count))
        return alpha, chances
    alpha, chances = np.full((*mothers.shape, count), 0.5), np.zeros((*mothers.shape, count))
    for place, own in zip(np.ndindex(mothers.shape), share.at(mothers.ravel()), strict=True):
        nodes, weights = _gauss_rule(own, count)
        alpha[place][: len(nodes)], chances[place][: len(nodes)] = nodes, weights
    return alpha, chances


def _gauss_rule(share: Piecewise | None, count: int) -> tuple[Array, Array]:
    """Gauss's rule for the law of the smaller share, by Lanczos's method."""
    if share is None:
        return np.array([0.5]), np.ones(1)
    alpha, weights = (each.ravel() for each in gauss(share.edges))
    basis = [np.sqrt(weights * np.maximum(share(alpha)[:, 0], 0))]
    basis[0] /= np.linalg.norm(basis[0])
    diagonal: list[Any] = []
    beside: list[Any] = []
    while True:
        step = alpha * basis[-1]
        diagonal.append(step @ basis[-1])
        for _ in range(2):
            step -= (np.array(basis) @ step) @ np.array(basis)
        if len(basis) == count or np.linalg.norm(step) < 1e-9:
            nodes, vectors = eigh_tridiagonal(diagonal, beside)
            return nodes, vectors[0] ** 2
        beside.append(np.linalg.norm(step))
        basis.append(step / beside[-1])


def survival_for_ever(
    branching: Branching, conditions: Conditions, rate: float, horizon: float, tolerance: float
) -> Array:
    """The largest steady v, which must be above 0 somewhere. It is reached within ``horizon``.

    The equation is concave, so Newton's method falls to that from v = 1, and passes no other.
    Where a mesh is too coarse to keep that order, the equation is followed through time.
    """
    v, slope = branching.certain, branching.at(*conditions)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_NEWTON):
            # The horizon keeps the matrix regular where nothing ever happens to a cell.
            factors = dgetrf(np.eye(len(v)) / horizon - branching.jacobian(*conditions, v))[:2]
            change = dgetrs(*factors, slope(v))[0]
            v = v + change
            size, means = np.abs(v).max(), slice(None, None, MODES)
            if not max(change[means].max(), -v[means].min()) < _DISORDER * size:
                break
            if np.abs(change).max() < 0.01 * tolerance * size:
                return v
    integrator = Integrator(branching, rate, tolerance, 1e-12)
    return integrator.back(branching.certain[:, None], horizon, conditions)[:, 0]


class Integrator:
    """Extrapolated linearly implicit Euler steps.

    All columns share one Jacobian, which SciPy's implicit solvers cannot be told to do.
    """

    def __init__(self, branching: Branching, rate: float, tolerance: float, floor: float) -> None:
        """Errors are relative to a column's largest value, or to ``floor`` if that is more."""
        self._branching, self._tolerance, self._floor = branching, tolerance, floor
        self._step = 0.1 / rate

    def back(
        self, v: Array, span: float, conditions: Conditions | Callable[[float], Conditions]
    ) -> Array:
        """Go back by ``span``. Callable ``conditions`` take the time gone back."""
        steady = None if callable(conditions) else self._branching.at(*conditions)

        def at(elapsed: float) -> Conditions:
            return conditions(elapsed) if callable(conditions) else conditions

        done, identity = 0.0, np.eye(len(v))
        while done < span:
            h = min(self._step, span - done)
            jacobian = self._branching.jacobian(*at(done), v[:, v.shape[1] // 2])
            first = (steady or self._branching.at(*at(done)))(v)
            tableau: list[Array] = []
            with np.errstate(all="ignore"):
                for parts in range(1, _ORDER + 1):
                    factors = dgetrf(parts / h * identity - jacobian)[:2]
                    change = dgetrs(*factors, first)[0]
                    for part in range(1, parts):
                        slope = steady or self._branching.at(*at(done + h * part / parts))
                        change += dgetrs(*factors, slope(v + change))[0]
                    for column, earlier in enumerate(tableau):
                        tableau[column] = change
                        change = change + (change - earlier) * (parts - column - 1) / (column + 1)
                    tableau.append(change)
                size = np.abs(v).max(axis=0) + self._floor
                error = np.nan_to_num((np.abs(change - tableau[-2]) / size).max(), nan=np.inf)
                factor = np.clip(0.9 * (self._tolerance / error) ** (1 / _ORDER), 0.2, 4)
            if error <= self._tolerance:
                v, done = v + change, span if h == span - done else done + h
            elif done + h * factor == done:
                raise SimulationError(
                    "the backward equation's steps have become too short to go on"
                )
            if h == self._step or factor < 1:
                self._step = h * factor
        return v
