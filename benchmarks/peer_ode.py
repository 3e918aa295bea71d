"""The classic chemostat in libRoadRunner, at the tolerance that gives a wanted error."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import antimony
import numpy as np
import roadrunner
from scipy.integrate import odeint

_TIGHT = {"rtol": 1e-13, "atol": 1e-19, "mxstep": 10**6}


class Classic(NamedTuple):
    mu_max: float
    k_s: float
    biomass_yield: float
    feed: float
    start: tuple[float, float]

    @property
    def antimony(self) -> str:
        mu_max, k_s, biomass_yield, feed, (s, biomass) = self
        return (
            f"mu_max = {mu_max}; k_s = {k_s}; Y = {biomass_yield}; S = {s}; X = {biomass}; D = 0\n"
            "made := mu_max * S / (k_s + S) * X\n"
            f"S' = D * ({feed} - S) - made / Y; X' = made - D * X"
        )

    def solve(self, times: np.ndarray, dilutions: np.ndarray) -> np.ndarray:
        """S and the biomass at all times but the first, by SciPy at its tightest."""

        def slope(_: float, state: np.ndarray, dilution: float) -> list[float]:
            s, biomass = state
            made = self.mu_max * s / (self.k_s + s) * biomass
            used = made / self.biomass_yield
            return [dilution * (self.feed - s) - used, made - dilution * biomass]

        rows = [self.start]
        for span, dilution in zip(itertools.pairwise(times), dilutions, strict=True):
            rows.append(odeint(slope, rows[-1], span, (dilution,), tfirst=True, **_TIGHT)[-1])
        return np.array(rows[1:])


class RoadRunner:
    def __init__(self, equations: str, k_s: float, variables: str = "SX") -> None:
        """They are in Antimony, and have these variables and the parameter D."""
        self._k_s = k_s
        antimony.loadAntimonyString(equations)
        self._runner = roadrunner.RoadRunner(antimony.getSBMLString())
        self._runner.timeCourseSelections = [*variables]
        self._runner.integrator.maximum_num_steps = 10**6

    def simulate(
        self, times: np.ndarray, dilutions: np.ndarray, changes: dict[str, float] | None = None
    ) -> np.ndarray:
        """For even times and one dilution rate."""
        self._runner.reset()
        for name, value in (changes or {}).items():
            self._runner.model[name] = value
        self._runner["D"] = dilutions[0]
        return self._runner.simulate(times[0], times[-1], len(times))[1:]

    def step(self, times: np.ndarray, dilutions: np.ndarray) -> np.ndarray:
        runner, rows = self._runner, []
        model = runner.model
        runner.reset()
        spans = itertools.pairwise(times.tolist())
        for (start, end), dilution in zip(spans, dilutions.tolist(), strict=True):
            model["D"] = dilution
            runner.oneStep(start, end - start)
            rows.append((model["S"], model["X"]))
        return np.array(rows)

    def match_error(
        self, run: Callable[[], np.ndarray], ours: np.ndarray, truth: np.ndarray, sizes: Any = None
    ) -> None:
        """Take the loosest tolerance at which `run` is as true as ours, or else the tightest.

        Errors are relative to the truth, or else to these sizes.
        """
        sizes = truth if sizes is None else sizes
        for rtol in 10 ** -np.arange(6, 13.1, 0.25):
            self._runner.integrator.relative_tolerance = rtol
            self._runner.integrator.absolute_tolerance = rtol * self._k_s
            if np.abs((run() - truth) / sizes).max() <= np.abs((ours - truth) / sizes).max():
                return
