"""What every model gets from writing ``start``."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, increasing_times, instance, is_number, non_negative_vector, whole
from .._limits import check_study
from .._parameters import constructor_names
from .._runs.spread import Spread
from .._seeds import as_seed, child_seed
from ..culture import Culture
from ..culture._units import with_unit
from ..errors import SimulationError
from ..results import Ensemble, Trajectory
from ._recording import Recording
from ._simulation import Simulation
from ._stamp import Stamp


class Model(ABC):
    """One view of a culture. A subclass writes `start`, and gets the rest.

    Parameters
    ----------
    culture : Culture
    """

    def __init__(self, culture: Culture) -> None:
        instance("culture", culture, Culture, "chemostat.paper.culture('oscillations')")
        self._stamp = Stamp()
        self.culture = culture

    @abstractmethod
    def start(self, rng: Any = None) -> Simulation:
        """Return a new `Simulation` at time 0, which follows the path of ``simulate(rng=rng)``."""

    def simulate(
        self, times: ArrayLike, *, rng: Any = None, snapshots: ArrayLike = (), events: bool = False
    ) -> Trajectory:
        """Run once.

        Parameters
        ----------
        times : array_like
            When to look: increasing, from 0 or later. They never change a stochastic path.
        rng : int, SeedSequence, Generator or None
            The source of randomness.
        snapshots : array_like
            Times, up to the last of ``times``, at which to keep the masses (IDE and IBM).
        events : bool
            Whether to keep every division and withdrawal (IBM).
        """
        times = increasing_times("times", times)
        return self._run(times, _snapshot_times(snapshots, times), as_seed(rng), events=events)

    def ensemble(
        self,
        times: ArrayLike,
        runs: int,
        *,
        rng: Any = None,
        snapshots: ArrayLike = (),
        workers: int | None = None,
        executor: Executor | None = None,
        progress: bool | Callable[[int, int], object] | None = None,
    ) -> Ensemble:
        """Run many times. Run i is the same whatever ``runs``, ``workers`` or ``executor``.

        Parameters
        ----------
        times, rng, snapshots
            As in `simulate`.
        runs : int
            How many replicates.
        workers : int, optional
            How many threads. By default, one for each core.
        executor : concurrent.futures.Executor, optional
            Runs batches of runs, in place of ``workers``.
        progress : bool or callable, optional
            True shows a bar on standard error. A callable gets (runs done, runs).
        """
        return run_ensemble(self, times, runs, rng, snapshots, Spread(workers, executor, progress))

    def __repr__(self) -> str:
        culture = self.culture
        strains = ", ".join(repr(strain.name) for strain in culture.strains)
        volume = with_unit(culture.reactor.volume, culture.units, "volume")
        options = "".join(
            f", {name}={value!r}"
            for name in constructor_names(type(self))
            if (value := getattr(self, name, None)) is not None and value is not culture
        )
        return f"<{type(self).__name__} of {strains} in a volume of {volume}{options}>"

    def _culture_of_results(self) -> Culture:
        return self.culture

    def _start_logging(self, seed: np.random.SeedSequence) -> Simulation:
        raise ValueError(
            f"events=True needs individual cells: use the IBM, not {type(self).__name__}"
        )

    def _run(
        self,
        times: Array,
        snapshot_times: Array,
        seed: np.random.SeedSequence,
        *,
        events: bool = False,
        cancel: threading.Event | None = None,
    ) -> Trajectory:
        recording = Recording(times, self.culture)
        origin = self._culture_of_results(), type(self).__name__, seed
        try:
            simulation = self._start_logging(seed) if events else self.start(as_seed(seed))
            instance("the result of start", simulation, Simulation, "your own subclass's")
            recording.take(simulation, snapshot_times, cancel)
        except SimulationError as error:
            error.partial = recording.trajectory(*origin)
            raise
        return recording.trajectory(*origin)


class _Job:
    """Run i of an ensemble. It is sent whole to an executor's workers."""

    def __init__(
        self, model: Model, times: Array, snapshots: Array, seed: np.random.SeedSequence
    ) -> None:
        self._model, self._times, self._snapshots, self._seed = model, times, snapshots, seed

    def __call__(self, run: int, cancel: threading.Event | None) -> Trajectory:
        seed = child_seed(self._seed, run)
        return self._model._run(self._times, self._snapshots, seed, cancel=cancel)


def _snapshot_times(snapshots: Any, times: Array) -> Array:
    if (type(snapshots) is tuple and not snapshots) or np.size(snapshots) == 0:
        return np.empty(0)
    wanted = np.unique(
        non_negative_vector("snapshots", [snapshots] if is_number(snapshots) else snapshots)
    )
    if wanted[-1] > times[-1] * (1 + 1e-12):
        raise ValueError(
            f"snapshots has the time {wanted[-1]}, past the last of times, {times[-1]}; run longer"
        )
    return np.minimum(wanted, times[-1])


def run_once(
    model: Model, times: Array, seed: np.random.SeedSequence, cancel: threading.Event | None
) -> Trajectory:
    return model._run(times, np.empty(0), seed, cancel=cancel)


def run_ensemble(
    model: Model, times: ArrayLike, runs: int, rng: Any, snapshots: ArrayLike, spread: Spread
) -> Ensemble:
    times = increasing_times("times", times)
    runs, seed = whole("runs", runs, least=1), as_seed(rng)
    check_study(runs, (), len(times), model.culture)
    replicates = spread.run(_Job(model, times, _snapshot_times(snapshots, times), seed), runs)
    return replicates.ensemble(times, culture_of_results(model), type(model).__name__, seed)


def culture_of_results(model: Model) -> Culture:
    """With the laws as they were when the model sampled them."""
    return model._culture_of_results()
