"""The classic chemostat, on SciPy's solvers."""

import bisect
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks import Array, tolerance
from .._core.individuals.engine import Status
from .._numerics.laws import UnstructuredLaws
from .._numerics.piecewise import Piecewise
from .._numerics.scales import SubstrateScales
from .._solvers.failures import failure
from ..culture import Culture, Inoculum, Strain
from ._simulation import Simulation, State
from ._tabulated import TabulatedModel

_WATCHED_STEPS = 1000
_LARGEST_LOG = 650.0
_MOST_OUTPUTS = 1024


class _Rate:
    """A table of a rate, for one concentration at a time, where NumPy is slow."""

    def __init__(self, table: Piecewise) -> None:
        self._edges: list[float] = table.edges[:-1].tolist()
        self._scales: list[float] = table.scales.tolist()
        self._falling: list[list[float]] = table.coefficients[:, 0, ::-1].tolist()
        self._top = float(table.edges[-1])

    def __call__(self, s: float) -> tuple[float, float]:
        """The rate and its slope."""
        s = min(max(s, 0.0), self._top) if s == s else 0.0
        piece = bisect.bisect_right(self._edges, s) - 1
        t = (s - self._edges[piece]) * self._scales[piece]
        value = slope = 0.0
        for coefficient in self._falling[piece]:
            value, slope = value * t + coefficient, slope * t + value
        return value, slope * self._scales[piece]


class _Rates(SubstrateScales):
    def __init__(self, laws: Sequence[UnstructuredLaws]) -> None:
        tables = [table for each in laws for table in each.tables]
        super().__init__(tables)
        self.laws = [_Rate(each.mu) for each in laws]
        self.deaths = [(i, _Rate(each.death)) for i, each in enumerate(laws) if each.death]
        self.withdrawals = [each.withdrawal for each in laws]
        self.fastest = max(float(table(table.edges).max()) for table in tables)


class ODE(TabulatedModel[_Rates]):
    """The classic chemostat: S' = D (s_in − S) − k μ(S) Y and Y' = (μ(S) − D) Y.

    Parameters
    ----------
    culture : Culture
        Its strains need a `SpecificGrowthRate`.
    rtol : float
        The relative tolerance of each step. The solver turns implicit where it is stiff.
    """

    _is_stochastic = False

    def __init__(self, culture: Culture, *, rtol: float = 1e-10) -> None:
        self.rtol = tolerance(rtol, least=1e-13)
        super().__init__(culture)

    def start(self, rng: Any = None) -> Simulation:
        return _ClassicSimulation(self, rng)

    def _tabulate(self, strains: Sequence[Strain], s_max: float) -> _Rates:
        return _Rates(self._unstructured_laws(strains, s_max))


class _Leg:
    """The solution under one pair of inputs.

    The unknowns are S and the logarithm of each strain's growth since the leg began, so that
    a vanishing biomass stays positive and accurate. Time is in units of the fastest rate.
    """

    def __init__(self, simulation: "_ClassicSimulation") -> None:
        self.inputs = self._dilution, self._feed = simulation.dilution, simulation.feed
        self._rates, self._rtol = simulation._rates, simulation._model.rtol
        self._unit = max(self._rates.fastest, self._dilution) or 1.0
        substrate, biomass, _, _ = simulation.state
        with np.errstate(divide="ignore"):
            self._logs: list[float] = np.log(biomass).tolist()
        self._costs = [1 / strain.biomass_yield for strain in simulation.culture.strains]
        self._steps = self._strained = 0
        self._interpolant: Any = None
        self._watch_start = simulation.time
        state = np.append(substrate, np.zeros(len(biomass)))
        self._begin(simulation.time, state, stiff=-self._jacobian(0, state)[0, 0] > 1e3)

    def curves(self, times: Array, check_cancelled: Callable[[], None]) -> Array:
        """S and each biomass, for as many of the first times as lie in one step."""
        while (times[0] - self._origin) * self._unit > self._solver.t:
            check_cancelled()
            self._check(self._now, self._solver.y)
            self._take_step()
        local = (times[:_MOST_OUTPUTS] - self._origin) * self._unit
        local = local[local <= self._solver.t]
        if local[0] == self._solver.t:
            states = np.tile(self._solver.y, (len(local), 1))
        else:
            self._interpolant = self._interpolant or self._solver.dense_output()
            states = self._interpolant(local).T
        self._check(times[0], states[0])
        logs = self._logs + states[:, 1:]
        # A doubtful row comes first in the next call, and is checked there.
        doubtful = (states[1:, 0] < 0) | (logs[1:].max(axis=1) > _LARGEST_LOG)
        good = slice(1 + np.argmax(np.append(doubtful, True)))
        return np.column_stack([np.maximum(states[good, 0], 0), np.exp(logs[good])])

    @property
    def _now(self) -> float:
        return float(self._origin + self._solver.t / self._unit)

    def _begin(self, time: float, state: Array, *, stiff: bool) -> None:
        from scipy.integrate import DOP853, Radau

        # Radau's estimate is of a much lower order than its solution.
        rtol = 10 * self._rtol if stiff else self._rtol
        atol = rtol * np.append(self._rates.small_substrate, np.ones(len(state) - 1))
        solver, options = (Radau, {"jac": self._jacobian}) if stiff else (DOP853, {})
        self._solver = solver(self._slope, 0.0, state, 1e300, rtol=rtol, atol=atol, **options)
        self._origin, self._stiff = time, stiff
        self._interpolant = None

    def _take_step(self) -> None:
        if not self._stiff and self._strained > 40:
            self._begin(self._now, self._solver.y, stiff=True)
        if not self._stiff:
            # Near its limit of stability, the method's interpolant is far worse than its steps.
            self._solver.max_step = 2 / (abs(self._jacobian(0, self._solver.y)[0, 0]) + 1e-300)
        self._interpolant = None
        with np.errstate(all="ignore"):
            self._solver.step()
        if self._solver.status == "failed":
            if self._solver.t == 0:
                raise failure(Status.STEPS_STALLED, self._now)
            # The step is too short to add to the time, so count time from here.
            self._begin(self._now, self._solver.y, stiff=self._stiff)
        elif not self._stiff:
            self._strained += self._solver.step_size > 0.99 * self._solver.max_step
        self._steps += 1
        if self._steps % _WATCHED_STEPS == 0 and self._rates.has_jumps:
            if (self._now - self._watch_start) * self._unit < 1e-2:
                raise failure(Status.STEPS_STALLED, self._now)
            self._watch_start = self._now

    def _check(self, time: float, state: Array) -> None:
        if state[0] < 0 and self._slope(0, np.append(0, state[1:]))[0] < 0:
            raise failure(Status.SUBSTRATE_DEPLETED, time)
        if (self._logs + state[1:]).max() > _LARGEST_LOG:
            raise failure(Status.BIOMASS_OVERFLOWED, time)

    def _demands(self, growths: Sequence[float]) -> list[float]:
        return [
            cost * math.exp(min(log + growth, _LARGEST_LOG))
            for cost, log, growth in zip(self._costs, self._logs, growths, strict=True)
        ]

    def _slope(self, _: float, state: Array) -> Array:
        s, *growths = state.tolist()
        rates = [law(s)[0] for law in self._rates.laws]
        used = sum(map(operator.mul, rates, self._demands(growths)))
        net = [
            mu - self._dilution * w for mu, w in zip(rates, self._rates.withdrawals, strict=True)
        ]
        for strain, death in self._rates.deaths:
            net[strain] -= death(s)[0]
        slopes = [self._dilution * (self._feed - s) - used, *net]
        return np.array(slopes) / self._unit

    def _jacobian(self, _: float, state: Array) -> Array:
        s, *growths = state.tolist()
        rates, slopes = np.array([law(s) for law in self._rates.laws]).T
        demands = self._demands(growths)
        jacobian = np.zeros((len(state), len(state)))
        jacobian[0, 0] = -self._dilution - slopes @ demands
        jacobian[0, 1:], jacobian[1:, 0] = -rates * demands, slopes
        for strain, death in self._rates.deaths:
            jacobian[1 + strain, 0] -= death(s)[1]
        return jacobian / self._unit


class _ClassicSimulation(Simulation):
    def __init__(self, model: ODE, rng: Any) -> None:
        super().__init__(model.culture, rng)
        self._model, self._s_max, self._rates = model, model._s_max, model._tables
        self._leg: _Leg | None = None

    def evolve(self, until: float) -> State:
        self._step(until)
        return self.state

    def _step(self, until: float) -> None:
        self._sample(np.array([until]), np.empty((1, len(self._row))))

    def _sample(self, times: Array, rows: Array) -> None:
        if self.feed > self._s_max:
            self._s_max, self._rates = self._model._wider_tables(self.feed)
        # Held back until it has succeeded: after Ctrl-C it may be ahead of the simulation.
        leg, self._leg = self._leg, None
        if leg is None or leg.inputs != (self.dilution, self.feed):
            leg = _Leg(self)
        masses = np.array([mass or math.inf for mass in self.culture._mean_masses])
        cells_per_biomass = self._has_count * self.culture.reactor.volume / masses
        done = 0
        while done < len(times):
            curves = leg.curves(times[done:], self._check_cancelled)
            block, done = rows[done : done + len(curves)], done + len(curves)
            block[:] = self._row
            block[:, : 1 + 2 * self._strains] = np.hstack(
                [curves, curves[:, 1:] * cells_per_biomass]
            )
            self._row, self._time = block[-1].copy(), float(times[done - 1])
        self._leg = leg

    def inoculate(self, inoculum: Inoculum) -> State:
        self._leg = None
        return super().inoculate(inoculum)._replace(count=None)

    def __getstate__(self) -> dict[str, Any]:
        # SciPy's solvers do not pickle, so a copy starts a new one.
        return {**super().__getstate__(), "_leg": None}
