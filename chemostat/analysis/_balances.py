"""The equations of a steady state in which certain strains live, solved from many starts at once.

The unknowns are a row of all levels, and then the biomass of each of those strains.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._numerics.medium import Medium
from .._numerics.metabolism import DEATH, EXCHANGES, GROWTH
from ._response import Response
from ._vessel import Supply

_TOLERANCE = 1e-12  # of an equation, relative to its terms
_STEP = 1e-7  # of a difference quotient


class Balances:
    """Each level's balance, and then each strain's net growth rate.

    Corrections are [row, strain], as a `Response` takes them.
    """

    def __init__(self, medium: Medium, supply: Supply, members: Sequence[Response]) -> None:
        self.members, self.levels = members, len(medium.names)
        self._medium, self._supply = medium, supply
        self.usual = np.append(medium.usual[:-1], np.full(len(members), medium.usual[-1]))
        self._small = np.append(self._least[:-1], np.full(len(members), self._least[-1]))

    @cached_property
    def _least(self) -> Array:
        """For each level and the biomass, a size below which rates change little."""
        usual = self._medium.usual
        return np.append(np.minimum(self._medium.small, 1e-5 * usual[:-1]), 1e-6 * usual[-1])

    def points(self, unknowns: Array) -> Array:
        """The biomass is never quite 0, since a law may divide by it."""
        biomass = unknowns[:, self.levels :].sum(axis=1) + 1e-24 * self._least[-1]
        return np.column_stack([unknowns[:, : self.levels], biomass, np.zeros(len(unknowns))])

    def around(self, points: Array) -> tuple[Array, Array]:
        """The points, and then with each level and the biomass raised; and by how much."""
        steps = _STEP * (points[:, :-1] + 10 * self._least).T
        raised = np.tile(points, (len(steps) + 1, 1, 1))
        for place, step in enumerate(steps):
            raised[place + 1, :, place] += step
        return raised, steps

    def starts(self, count: int) -> Array:
        """Evenly spread, some on a linear and some on a logarithmic scale."""
        rng = np.random.default_rng(count)  # a fixed design, so that an answer never changes
        shares = rng.permuted(
            np.tile((np.arange(count) + 0.5) / count, (len(self.usual), 1)), axis=1
        ).T
        lowest = np.append(self._small[: self.levels] * 10, 1e-4 * self.usual[self.levels :])
        logarithmic = lowest * (3 * self.usual / lowest) ** shares
        return np.where(rng.random(shares.shape) < 0.4, shares * self.usual, logarithmic)

    def solve(
        self, starts: Array, dilutions: Array, corrections: Array | None = None, most: int = 50
    ) -> tuple[Array, NDArray[np.bool_]]:
        """By Newton's method: the rows at which it ended, and which of them are solutions."""
        unknowns, solved = starts.copy(), np.zeros(len(starts), dtype=bool)
        if corrections is None:
            corrections = np.zeros((len(starts), len(self.members), 2))
        left, n = np.arange(len(starts)), self.levels
        last_alive = np.full_like(starts, np.nan)
        with np.errstate(all="ignore"):
            for _ in range(most):
                x = unknowns[left]
                errors, jacobians, terms = self._linearised(x, dilutions[left], corrections[left])
                sizes = x + 1e-3 * self._small
                jacobians *= sizes[:, None]
                weights = np.abs(jacobians) @ np.ones(x.shape[1])
                known = np.isfinite(weights + errors).all(axis=1)
                inside = (x < 1e15 * self.usual).all(axis=1)
                inside &= (x > 1e-15 * self.usual)[:, n:].all(axis=1)
                done = known & (np.abs(errors) <= _TOLERANCE * (terms + weights)).all(axis=1)
                solved[left[done & inside]] = True
                # Where a strain has stopped growing, no slope leads back. So go back halfway.
                alive = known & ((terms > 0) | (errors == 0))[:, n:].all(axis=1)
                back = ~alive & ~done & np.isfinite(last_alive[left, 0])
                last_alive[left[alive]] = x[alive]
                unknowns[left[back]] = (x[back] + last_alive[left[back]]) / 2
                on = known & inside & ~done & ~back
                steps = _newton_steps(errors[on], jacobians[on], weights[on])
                unknowns[left[on]] = self._stepped(x[on], steps * sizes[on])
                if not (left := left[on | back]).size:
                    break
        levels = unknowns[:, : self.levels]
        absent = self._supply.gain(dilutions[:, None]) == 0
        levels[absent & (levels < 1e-12 * self._small[: self.levels])] = 0
        return unknowns, solved

    def _stepped(self, x: Array, steps: Array) -> Array:
        """Nothing falls below 0, but a level that is aimed at 0 gets there quickly."""
        aim = x + steps
        lower = 0.1 * x
        lower[:, : self.levels] = np.minimum(lower, np.abs(aim))[:, : self.levels]
        return np.clip(aim, lower, 10 * x + 0.1 * self.usual)

    def are_same(self, one: Array, others: Array) -> NDArray[np.bool_]:
        return np.asarray((np.abs(others - one) <= 1e-5 * (one + 1e-3 * self._small)).all(axis=-1))

    def index(self, unknowns: Array, dilution: float, corrections: Array) -> tuple[int, float]:
        """The sign of det(−Jacobian), and how far from singular that is, from 0 to about 1."""
        jacobian = self._linearised(unknowns[None], np.array([dilution]), corrections[None])[1][0]
        jacobian = jacobian * (unknowns + self._small)
        for axis in (1, 0) * 3:
            jacobian /= np.abs(jacobian).max(axis=axis, keepdims=True) + 1e-300
        return int(np.sign(np.linalg.det(-jacobian))), np.linalg.svd(jacobian, compute_uv=False)[-1]

    def _linearised(
        self, unknowns: Array, dilutions: Array, corrections: Array
    ) -> tuple[Array, Array, Array]:
        """The equations' errors, their Jacobians, and the sizes of their terms."""
        n, (rows, size) = self.levels, unknowns.shape
        raised, steps = self.around(self.points(unknowns))
        gain, turnover = (f(dilutions[:, None]) for f in (self._supply.gain, self._supply.turnover))
        errors, terms = np.zeros((2, rows, size))
        errors[:, :n], terms[:, :n] = gain - turnover * unknowns[:, :n], gain
        jacobians = np.zeros((rows, size, size))
        slopes = np.zeros((n + 1, rows, size))  # in each level and in the whole biomass
        for own, member in enumerate(self.members, n):
            read = np.array(sorted(member.reads - {n + 1}))
            points = raised[[0, *(read + 1)]]
            rates = member.rates(
                points.reshape(-1, n + 2),
                np.tile(dilutions, len(points)),
                np.tile(corrections[:, own - n], (len(points), 1)),
            ).reshape(len(points), rows, -1)
            changes = (rates[1:] - rates[0]) / steps[read, :, None]
            biomass, made = unknowns[:, own, None], rates[0, :, EXCHANGES:]
            errors[:, :n] += biomass * made
            errors[:, own] = rates[0, :, GROWTH] - rates[0, :, DEATH]
            terms[:, own] = np.abs(rates[0, :, GROWTH])
            jacobians[:, :n, own] = made
            slopes[read, :, :n] += biomass * changes[..., EXCHANGES:]
            slopes[read, :, own] = changes[..., GROWTH] - changes[..., DEATH]
        jacobians[..., :n] = slopes[:n].transpose(1, 2, 0)
        jacobians[..., n:] += slopes[n, ..., None]
        jacobians[:, range(n), range(n)] -= turnover
        return errors, jacobians, terms


def _newton_steps(errors: Array, jacobians: Array, weights: Array) -> Array:
    weights = np.maximum(weights, 1e-13 * np.abs(errors)) + 1e-300
    # The shift keeps a law that is flat here from making a matrix singular.
    matrices = jacobians / weights[..., None] - 1e-15 * np.pi * np.eye(errors.shape[1])
    return np.linalg.solve(matrices, -(errors / weights)[..., None])[..., 0]
