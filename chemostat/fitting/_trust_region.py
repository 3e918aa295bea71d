"""The best step on a quadratic model of a misfit, within bounds and a radius."""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from ._arrow import Arrow, Mask


class Step(NamedTuple):
    move: Array
    gain: float  # what the model promises
    length: float  # the largest part of the move


class Quadratic:
    """A move x between ``down`` and ``up`` gains x · (2 pull − matrix x)."""

    def __init__(self, matrix: Arrow, pull: Array, down: Array, up: Array) -> None:
        self._matrix, self._pull, self._down, self._up = matrix, pull, down, up
        self._steps: dict[float, Step] = {}

    def short_of(self, move: Array, which: Mask, least: float) -> "Quadratic":
        """With bounds that let these go a quarter as far, or nowhere if it was below ``least``."""
        short = np.where(np.abs(move) > least, move / 4, 0)
        down = np.where(which & (move < 0), short, self._down)
        return Quadratic(
            self._matrix, self._pull, down, np.where(which & (move > 0), short, self._up)
        )

    def step(self, radius: float) -> Step:
        if radius not in self._steps:
            move = self._bounded(radius)
            gain = float(move @ (2 * self._pull - self._matrix.times(move)))
            self._steps[radius] = Step(move, gain, float(np.abs(move).max()))
        return self._steps[radius]

    def _bounded(self, radius: float) -> Array:
        """What would cross a bound stops on it, and the others are found again."""
        pull, down, up = self._pull, self._down, self._up
        free = np.where(pull > 0, up, -down) > 1e-12
        move = self._damped(pull, free, radius)
        for _ in range(4):
            outside = (move < down) | (move > up)
            if not outside.any():
                return move
            free &= ~outside
            fixed = np.clip(move, down, up) * ~free
            move = fixed + self._damped(pull - self._matrix.times(fixed), free, radius)
        return np.clip(move, down, up)

    def _damped(self, pull: Array, free: Mask, radius: float) -> Array:
        """Levenberg's step, with the damping found by Newton's method as Moré does."""
        matrix = self._matrix if free.all() else self._matrix.only(free)
        pull, damping = pull * free, 1e-14 * float(matrix.diagonal().max()) + 1e-200
        for _ in range(20):
            move = matrix.solved(pull, damping)
            excess = float(np.abs(move).max()) / radius
            if excess < 1.1:
                return move
            along = move / (excess * radius)
            damping += (excess - 1) * float(along @ along / (along @ matrix.solved(along, damping)))
        return move / excess
