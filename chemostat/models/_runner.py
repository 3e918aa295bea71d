"""Spreading an ensemble's runs over threads or an executor."""

import os
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, instance, whole
from .._progress import progress_bar
from ..culture import Culture
from ..results import Ensemble, Trajectory
from ..results._curves import Extras

Job = Callable[[int, threading.Event | None], Trajectory]
Report = Callable[[int, int], object]

_PATIENCE = 0.1  # seconds between two looks at the workers, so that Ctrl-C is seen
_BATCHES = 64


class Replicates:
    """An ensemble's arrays, filled as its runs finish."""

    def __init__(self, runs: int, strains: int, times: int) -> None:
        self.runs, self.done = runs, 0
        self._substrate = np.empty((runs, times))
        self._biomass = np.empty((strains, runs, times))
        self._count: NDArray[Any] | None = None
        self._washout_time = np.empty((strains, runs))
        self._extras: dict[int, Extras] = {}
        self._lock = threading.Lock()

    def store(self, run: int, result: Trajectory) -> None:
        with self._lock:
            self._substrate[run] = result.substrate
            self._biomass[:, run] = result._biomass
            self._washout_time[:, run] = result._washout_time
            if result._count is not None:
                if self._count is None:
                    self._count = np.empty(self._biomass.shape, result._count.dtype)
                self._count[:, run] = result._count
            if result._extras.snapshots or result.regimes is not None:
                self._extras[run] = result._extras
            self.done += 1

    def ensemble(
        self, times: Array, culture: Culture, label: str, seed: np.random.SeedSequence
    ) -> Ensemble:
        names = tuple(strain.name for strain in culture.strains)
        by_strain = (self._biomass, self._count, self._washout_time)
        return Ensemble(
            times, self._substrate, culture, label, names, *by_strain, seed, self._extras
        )


def run_ensemble(
    job: Job,
    replicates: Replicates,
    workers: int | None,
    executor: Executor | None,
    progress: bool | Report | None,
) -> None:
    if executor is not None:
        instance("executor", executor, Executor, "concurrent.futures.ProcessPoolExecutor()")
        if workers is not None:
            raise ValueError(f"workers = {workers} does not apply to an executor; give only one")
        steps = _on_executor(job, replicates, executor)
    else:
        workers = _cores() if workers is None else whole("workers", workers, least=1)
        steps = _on_threads(job, replicates, min(workers, replicates.runs))
    with _reporter(progress, replicates.runs) as report:
        reported = 0
        try:
            for _ in steps:
                if replicates.done > reported:
                    reported = replicates.done
                    report(reported, replicates.runs)
        finally:
            steps.close()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _reporter(progress: bool | Report | None, runs: int) -> AbstractContextManager[Report]:
    if callable(progress):
        return nullcontext(progress)
    if progress not in (None, False, True):
        raise TypeError(f"progress must be True or a callable of (done, runs), not {progress!r}")
    return progress_bar("runs", runs) if progress else nullcontext(lambda done, runs: None)


def _on_threads(job: Job, replicates: Replicates, workers: int) -> Generator[None, None, None]:
    if workers == 1:
        for run in range(replicates.runs):
            replicates.store(run, job(run, None))
            yield
        return
    cancel, lock = threading.Event(), threading.Lock()
    waiting = iter(range(replicates.runs))

    def work() -> None:
        while not cancel.is_set():
            with lock:
                run = next(waiting, None)
            if run is None:
                return
            replicates.store(run, job(run, cancel))

    with ThreadPoolExecutor(workers) as pool:
        try:
            yield from _as_they_finish({pool.submit(work) for _ in range(workers)}, lambda _: None)
        finally:
            cancel.set()


def _on_executor(
    job: Job, replicates: Replicates, executor: Executor
) -> Generator[None, None, None]:
    def store(batch: dict[int, Trajectory]) -> None:
        for run, result in batch.items():
            replicates.store(run, result)

    # Only threads can share a flag.
    cancel = threading.Event() if isinstance(executor, ThreadPoolExecutor) else None
    size = -(-replicates.runs // _BATCHES)
    every = range(replicates.runs)
    futures = {executor.submit(_batch, job, every[i : i + size], cancel) for i in every[::size]}
    try:
        yield from _as_they_finish(futures, store)
    finally:
        for future in futures:
            future.cancel()
        if cancel is not None:
            cancel.set()


def _batch(job: Job, runs: range, cancel: threading.Event | None) -> dict[int, Trajectory]:
    return {run: job(run, cancel) for run in runs}


def _as_they_finish(futures: set[Future[Any]], use: Callable[[Any], None]) -> Iterator[None]:
    """Each finished future leaves the set, so that its result can be freed."""
    while futures:
        for future in wait(futures, _PATIENCE, FIRST_COMPLETED).done:
            futures.remove(future)
            use(future.result())
        yield
