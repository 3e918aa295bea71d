"""The normal equations of experiments that share some parameters, and have others of their own.

A vector holds the shared parameters, and then each experiment's own. The matrix is then an arrow:
blocks on the diagonal, and a border. Eliminating the blocks costs in proportion to their number.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._checks import Array

Mask: TypeAlias = NDArray[np.bool_]

_RIDGE = 1e-6  # a direction this much flatter than the steepest is not determined at all


class Arrow:
    """The sum of one matrix for each experiment, over the shared parameters and then its own."""

    def __init__(self, blocks: Array, shared: int) -> None:
        self.blocks, self._shared = blocks, shared
        self._corner = blocks[:, :shared, :shared].sum(axis=0)
        self._border, self._own = blocks[:, shared:, :shared], blocks[:, shared:, shared:]

    def gathered(self, parts: Array) -> Array:
        """The vector, from each experiment's part in it."""
        shared = parts[:, : self._shared].sum(axis=0)
        return np.append(shared, parts[:, self._shared :]) if self._own.size else shared

    def diagonal(self) -> Array:
        if not self._own.size:
            return self._corner.diagonal()
        return self.gathered(self.blocks.diagonal(axis1=1, axis2=2))

    def _split(self, vector: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        return vector[: self._shared], vector[self._shared :].reshape(*self._own.shape[:2], 1)

    def times(self, vector: Array) -> Array:
        if not self._own.size:
            return self._corner @ vector
        shared, own = self._split(vector)
        top = self._corner @ shared + (self._border * own).sum(axis=(0, 1))
        return np.append(top, self._border @ shared + (self._own @ own)[..., 0])

    def only(self, kept: Mask) -> "Arrow":
        """With 0 in all other rows and columns."""
        shared, own = self._split(kept)
        parts = np.hstack([np.tile(shared, (len(own), 1)), own[..., 0]])
        return Arrow(self.blocks * parts[:, None] * parts[..., None], self._shared)

    def solved(self, right: Array, damping: float) -> Array:
        """With ``damping`` added to the diagonal."""
        corner = self._corner.copy()
        corner.flat[:: self._shared + 1] += damping
        if not self._own.size:
            return np.linalg.solve(corner, right)
        (top, rest), border = self._split(right), self._border
        own = self._own + damping * np.eye(rest.shape[1])
        eliminated = np.linalg.solve(own, np.concatenate([border, rest], axis=2))
        taken = (border.swapaxes(1, 2) @ eliminated).sum(axis=0)
        shared = np.linalg.solve(corner - taken[:, :-1], top - taken[:, -1])
        return np.append(shared, eliminated[..., -1] - eliminated[..., :-1] @ shared)

    def inverse(self, negligible: Array) -> "Inverse":
        """It leaves out the ridges. ``negligible`` is a curvature, for each experiment."""
        least = np.maximum(_RIDGE**2 * self.blocks.trace(axis1=1, axis2=2), negligible)
        own, own_ridges = _inverted(self._own, least[:, None])
        follows = -own @ self._border
        reduced = self._corner + (self._border.swapaxes(1, 2) @ follows).sum(axis=0)
        return Inverse(*_inverted(reduced, least.sum()), own, own_ridges, follows)


class Inverse(NamedTuple):
    """An arrow's, in factors. A matrix of ridges has a column for each, and else zeros."""

    shared: Array
    shared_ridges: Array
    own: Array
    own_ridges: Array
    follows: Array  # how each experiment's own parameters move with the shared ones

    @property
    def ridges(self) -> int:
        return int(self.shared_ridges.any(axis=0).sum() + self.own_ridges.any(axis=1).sum())

    def blocks(self) -> Array:
        """Its part for each experiment."""
        experiments, own, shared = self.follows.shape
        if not own:
            return self.shared[None].repeat(experiments, axis=0)
        same = np.broadcast_to(np.eye(shared), (experiments, shared, shared))
        moves = np.concatenate([same, self.follows], axis=1)
        blocks = moves @ self.shared @ moves.swapaxes(1, 2)
        blocks[:, shared:, shared:] += self.own
        return blocks

    def whole(self) -> tuple[Array, Array]:
        """The matrix, and the direction of each ridge as a column."""
        experiments, own, shared = self.follows.shape
        moves = np.vstack([np.eye(shared), self.follows.reshape(experiments * own, shared)])
        matrix, ridges = moves @ self.shared @ moves.T, np.zeros((len(moves), len(moves)))
        ridges[:, :shared] = moves @ self.shared_ridges
        places = shared + np.arange(experiments * own).reshape(experiments, own, 1)
        matrix[places, places.swapaxes(1, 2)] += self.own
        ridges[places, places.swapaxes(1, 2)] = self.own_ridges
        ridges = ridges[:, ridges.any(axis=0)]
        return matrix, ridges / np.sqrt((ridges**2).sum(axis=0))


def _inverted(matrices: Array, least: Array) -> tuple[Array, Array]:
    if not matrices.size:
        return matrices, matrices
    sizes, directions = np.linalg.eigh(matrices)
    seen = (sizes > least)[..., None, :]
    scaled = directions / np.where(seen, sizes[..., None, :], np.inf)
    return scaled @ directions.swapaxes(-1, -2), directions * ~seen
