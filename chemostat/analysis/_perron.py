"""The leading eigenvalue of the IDE's operator on a mesh, with its vector, by inverse iteration.

From any real shift to the right of that eigenvalue, it is the nearest one. The two searches differ
in how they know that their shift lies there.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigvals
from scipy.linalg.blas import dasum
from scipy.linalg.lapack import dgbtrf, dgbtrs

from .._checks import Array
from .._numerics.galerkin import MODES

_BELOW = 2 * MODES - 1  # bands under the diagonal, since cells grow only into the next element
_AT_POINTS = legendre.legvander(legendre.leggauss(MODES)[0], MODES - 1).T  # within an element
_DIPS = 1e-3  # of all cells: twice what a mesh may put below 0
_SETTLED = 1e-11  # a change in the modes of one cell


class Pair(NamedTuple):
    rate: float
    modes: Array  # of one cell
    is_settled: bool


def rightmost(matrix: Array) -> tuple[float, float]:
    """The rightmost real eigenvalue, and its distance from the next."""
    if len(matrix) == 1:
        return float(matrix[0, 0]), math.inf
    values = eigvals(matrix, check_finite=False)
    real = np.abs(values.imag) <= 1e-9 * np.abs(values).max()
    rate = values.real[real if real.any() else ...].max()
    return float(rate), float(np.sort(np.abs(values - rate))[1])


class _Resolvent:
    """The inverse of shift − matrix. As a band matrix, it takes only n² steps to factor."""

    def __init__(self, matrix: Array, shift: float) -> None:
        size, self._shift = len(matrix), shift
        self._diagonal = diagonal = _BELOW + size - 1
        # LAPACK's bands, read with columns that are one entry shorter, are the square matrix.
        height = 2 * _BELOW + size
        store = np.empty((size + 1) * height)  # LAPACK reads nothing outside that square
        square = store[diagonal : diagonal + size * (height - 1)].reshape(size, -1)[:, :size]
        np.negative(matrix.T, out=square)
        bands = store[: size * height].reshape(size, height).T
        bands[diagonal] += shift
        self._bands, self._pivots, _ = dgbtrf(bands, _BELOW, size - 1, overwrite_ab=True)

    def __call__(self, u: Array, *, transposed: bool = False) -> Array:
        return dgbtrs(self._bands, _BELOW, len(u) - 1, u, self._pivots, transposed)[0]

    def iterated(self, u: Array, count: Array, most: int) -> Pair:
        for _ in range(most):
            earlier, u = u, self(u)
            total = count @ u
            u /= total
            if is_settled := dasum(u - earlier) < _SETTLED:
                break
        return Pair(float(self._shift - 1 / total), u, is_settled)

    def is_past_all(self, count: Array) -> bool:
        """Whether no eigenvalue lies to the right of the shift.

        Only then do the descendants of a cell of any mass, discounted at that rate, have a positive
        sum. A density alone could not tell, since a mesh lets it dip below 0 in its tails.
        """
        turns = np.count_nonzero(self._bands[self._diagonal] < 0)
        turns += np.count_nonzero(self._pivots != np.arange(len(count)))
        has_positive_determinant = turns % 2 == 0
        sums = self(count, transposed=True).reshape(-1, MODES) @ _AT_POINTS
        return bool(has_positive_determinant and sums.min() > 0)


class Perron:
    """The searches on one mesh."""

    def __init__(self, edges: Array) -> None:
        self.count: Array = np.tile(np.eye(MODES)[0], len(edges) - 1)
        self.mass: Array = np.zeros_like(self.count)
        self.mass[::MODES], self.mass[1::MODES] = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        self._flat = np.repeat(np.diff(edges) / edges[-1], MODES) * self.count

    def from_estimate(self, matrix: Array, rate: float, gap: float) -> Pair:
        """Given about what `rightmost` would find."""
        pair = Pair(rate, self._flat, False)
        for distance in (0.05, 1e-3, 1e-5):
            resolvent = _Resolvent(matrix, pair.rate + distance * gap)
            pair = resolvent.iterated(pair.modes, self.count, 12)
            if pair.is_settled:
                break
        return pair

    def from_neighbour(self, matrix: Array, gain: Array, known: Pair) -> Pair | None:
        """Given the pair of a similar matrix. None unless it can show that it has the leading one.

        ``gain`` is the growth of each mode.
        """
        u = known.modes
        biomass = self.mass @ u
        rate, growth = float(self.mass @ (matrix @ u) / biomass), float(gain @ u / biomass)
        if not growth > 0:
            return None
        margin = min(0.4 * abs(rate - known.rate), 0.3 * growth) + 1e-4 * growth
        alone = matrix.diagonal()[::MODES].max()  # no element outgrows the whole
        for _ in range(3):
            resolvent = _Resolvent(matrix, rate + margin)
            pair = resolvent.iterated(u, self.count, 10)
            is_density = pair.is_settled and dasum(pair.modes[::MODES]) < 1 + _DIPS
            if is_density and alone < rate + margin and resolvent.is_past_all(self.count):
                return pair
            rate, u, margin = pair.rate, pair.modes, 1e-3 * growth
        return None
