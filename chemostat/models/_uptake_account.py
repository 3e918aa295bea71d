"""The substrate that individuals take, as the IDE's solver is told of it in a hybrid run.

The solver gets an estimate, which holds for a period. At the end of that, the difference from
what they really took is a debt. A small debt waits. A larger one is taken from the substrate,
or added to the next estimate where the substrate is too scarce for that. Periods are kept
short enough that the debt stays small, and no mass is ever lost.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .._solvers.galerkin import GalerkinSetup, GalerkinSolver
from ..culture import Culture
from ._individuals import Individuals, lumped_modes

# Relative to the substrate:
_NEGLIGIBLE = 1e-7
_WANTED = 3e-4  # the mistake in one period
_LARGEST_PAYMENT = 3e-3


def never_cancelled() -> None:
    """The solver is not stopped half-way: its work in one leg is short."""


class UptakeAccount:
    def __init__(self, cells: Sequence[Individuals], culture: Culture) -> None:
        self._cells, self._strains = cells, len(cells)
        self._demands = [1 / strain.biomass_yield for strain in culture.strains]
        self._estimates = [0.0] * len(cells)  # in cells of the usual mass
        self._corrections = [1.0] * len(cells)
        self._debt = self._last_uptake = 0.0
        self._surcharge, self._period = 1.0, 1e-3
        self.is_open, self.due = False, math.inf

    def open(
        self, solver: GalerkinSolver, setup: GalerkinSetup, time: float, s: float, rate: float
    ) -> None:
        system = setup.first_systems[0]
        self._small, self._units = system.small_substrate, system.biomass_units[self._strains :]
        self._opened, self._rate = (time, s), rate
        owed = self._debt / self._last_uptake if self._last_uptake else 0.0
        self._surcharge = 1 + min(max(owed, -0.5), 0.5)
        for strain, cells in enumerate(self._cells):
            cells.mark()
            biomass, count, _ = cells.state
            share = self._demands[strain] * biomass / (s + self._small)
            felt = share > 100 * _NEGLIGIBLE
            if felt or self._estimates[strain]:
                factor = felt * self._surcharge * self._corrections[strain]
                self._estimates[strain] = estimate = factor * biomass / self._units[strain]
                solver.tell("clear", time, self._strains + strain)
                solver.tell("add", time, self._strains + strain, lumped_modes(1.0), estimate)
            if felt:  # their noise is now in the substrate
                solver.relax(0.01 * min(share, 1) / math.sqrt(count))
        self.is_open = True
        self.due = time + self._period / rate if rate and any(self._estimates) else math.inf

    def substrate(self, solved: Array) -> float:
        """The solver's, less what would be paid now."""
        s = float(solved[0])
        if not self.is_open:
            return s
        mistake = sum(real - told for real, told in self._uptakes(solved))
        return s - self._payable(self._debt + mistake, s)

    def settle(self, solver: GalerkinSolver, time: float, dilution: float, feed: float) -> None:
        solved = solver.peek(np.array([time]), never_cancelled)[0]
        s, uptakes = float(solved[0]), self._uptakes(solved)
        mistake = sum(real - told for real, told in uptakes)
        if time == self.due:
            for strain, (real, told) in enumerate(uptakes):
                if told > 1e-12 * (s + self._small):
                    self._corrections[strain] *= min(max(real / told * self._surcharge, 0.1), 10)
            # Where the substrate turns over many times in a period, a mistake is soon damped.
            turnover = dilution * abs(feed - s) * (time - self._opened[0])
            change = math.sqrt(
                _WANTED * (s + self._small + 30 * turnover) / (abs(mistake) + 1e-300)
            )
            self._period = min(self._period * min(max(0.7 * change, 0.3), 2), 0.2)
            self._last_uptake = sum(real for real, _ in uptakes)
        self._debt += mistake
        if abs(self._debt) > _NEGLIGIBLE * (s + self._small):
            paid = self._payable(self._debt, s)
            solver.tell("add_substrate", time, -paid)
            self._debt -= paid
        self.is_open, self.due = False, math.inf

    def _payable(self, debt: float, s: float) -> float:
        return min(max(debt, -_LARGEST_PAYMENT * s), _LARGEST_PAYMENT * s)

    def _uptakes(self, solved: Array) -> list[tuple[float, float]]:
        """For each strain in this period: what it took, and what the solver was told."""
        biomass, count, _ = solved[1:].reshape(3, -1)[:, self._strains :]
        uptakes = []
        for strain, told in enumerate((biomass - count * self._units).tolist()):
            real = self._cells[strain].gained(told / (self._corrections[strain] * self._surcharge))
            uptakes.append((self._demands[strain] * real, self._demands[strain] * told))
        return uptakes
