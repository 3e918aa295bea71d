"""Spreading many runs over threads or an executor."""

import itertools
import os
import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, instance, whole
from .._limits import MOST_THREADS
from .._progress import Report, reporter
from ..culture import Culture
from ..errors import SimulationError
from ..results import Ensemble, Trajectory
from ..results._curves import Extras
from ..results._series import compact, of_runs
from .parcel import Parcel
from .relay import Notice, Process, held_for, this_process

Job = Callable[[int, threading.Event | None], Trajectory]

_PATIENCE = 0.1  # seconds between two looks at the workers, so that Ctrl-C is seen
_BATCHES, _LARGEST_BATCH = 64, 500


class Replicates(NamedTuple):
    """An ensemble's arrays, or a batch's."""

    substrate: Array
    biomass: Array
    cells: NDArray[Any] | None
    washout_time: Array
    extras: dict[int, Extras]
    series: dict[str, Array]  # by run and time, with a length of 1 where nothing changes

    @classmethod
    def of(cls, run: Trajectory) -> "Replicates":
        cells = None if run._count is None else run._count[:, None]
        extras = {0: run._extras} if run._extras.snapshots or run.regimes is not None else {}
        series = {name: compact(values)[None] for name, values in run._series.items()}
        by_strain = run._biomass[:, None], cells, run._washout_time[:, None]
        return cls(run.substrate[None], *by_strain, extras, series)

    def blank(self, runs: int) -> "Replicates":
        shape = (len(self.biomass), runs, self.substrate.shape[1])
        cells = None if self.cells is None else np.empty(shape, self.cells.dtype)
        by_strain = np.empty(shape), cells, np.empty(shape[:2])
        series = {name: values[:1].copy() for name, values in self.series.items()}
        return Replicates(np.empty(shape[1:]), *by_strain, {}, series)

    def put(self, start: int, part: "Replicates") -> None:
        own = slice(start, start + len(part.substrate))
        self.substrate[own], self.biomass[:, own] = part.substrate, part.biomass
        self.washout_time[:, own] = part.washout_time
        if self.cells is not None:
            self.cells[:, own] = part.cells
        self.extras.update({start + run: extras for run, extras in part.extras.items()})
        if part.series.keys() != self.series.keys():
            odd = min(part.series.keys() ^ self.series.keys())
            raise ValueError(f"only some runs have the curve {odd!r}; report it in every run")
        for name, values in part.series.items():
            self._put_series(name, own, values)

    def _put_series(self, name: str, own: slice, values: Array) -> None:
        """One row serves all runs, until a run differs."""
        kept = self.series[name]
        if len(kept) == len(values) == 1 and kept.tobytes() == values.tobytes():
            return
        shape = len(self.substrate), max(kept.shape[1], values.shape[1])
        if kept.shape != shape:
            kept = self.series[name] = np.broadcast_to(kept, shape).copy()
        kept[own] = values

    def part(self, runs: range) -> "Replicates":
        own = slice(runs.start, runs.stop)
        cells = None if self.cells is None else self.cells[:, own]
        extras = {run - runs.start: self.extras[run] for run in runs if run in self.extras}
        by_strain = self.biomass[:, own], cells, self.washout_time[:, own]
        return Replicates(self.substrate[own], *by_strain, extras, of_runs(self.series, own))

    def ensemble(
        self, times: Array, culture: Culture, label: str, seed: np.random.SeedSequence
    ) -> Ensemble:
        names = tuple(strain.name for strain in culture.strains)
        by_strain = (self.biomass, self.cells, self.washout_time)
        return Ensemble(
            times,
            self.substrate,
            culture,
            label,
            names,
            *by_strain,
            seed,
            self.extras,
            _series=self.series,
        )


class Journal(Protocol):
    """Keeps finished batches, so that an interrupted study can go on."""

    def recall(self, batch: range) -> Replicates | None: ...

    def keep(self, batch: range, results: Replicates) -> None: ...


class _Collector:
    def __init__(self, runs: int, journal: Journal | None = None) -> None:
        self._runs, self._journal, self._lock = runs, journal, threading.Lock()
        self._size = min(-(-runs // _BATCHES), _LARGEST_BATCH)
        self.batches = [range(runs)[i : i + self._size] for i in range(0, runs, self._size)]
        self.missing = [len(batch) for batch in self.batches]
        self.done = 0
        self.results: Any = None

    def put(self, start: int, part: Replicates, *, new: bool = True) -> None:
        number = start // self._size
        with self._lock:
            self.results = self.results or part.blank(self._runs)
            self.results.put(start, part)
            self.missing[number] -= len(part.substrate)
            if new and self._journal is not None and not self.missing[number]:
                self._journal.keep(self.batches[number], self.results.part(self.batches[number]))
            self.done += len(part.substrate)

    def unfinished(self) -> list[range]:
        return [batch for batch, left in zip(self.batches, self.missing, strict=True) if left]


@dataclass(frozen=True)
class Spread:
    workers: int | None
    executor: Executor | None
    progress: bool | Report | None
    journal: Journal | None = None

    def run(self, job: Job, runs: int) -> Replicates:
        collector = _Collector(runs, self.journal)
        for batch in collector.batches if self.journal else ():
            if self.journal and (part := self.journal.recall(batch)):
                collector.put(batch.start, part, new=False)
        if self.executor is not None:
            instance(
                "executor", self.executor, Executor, "concurrent.futures.ProcessPoolExecutor()"
            )
            if self.workers is not None:
                raise ValueError(
                    f"workers = {self.workers} does not apply to an executor; give only one"
                )
            steps = _on_executor(job, collector, self.executor)
        else:
            steps = _on_threads(job, collector, threads_for(self.workers, runs))
        with reporter(self.progress, "runs", "run") as report, closing(steps):
            reported = 0
            for _ in itertools.chain(steps, [None]):
                if collector.done > reported:
                    reported = collector.done
                    report(reported, runs)
        return collector.results


def threads_for(workers: int | None, jobs: float) -> int:
    """By default, one for each core."""
    workers = _cores() if workers is None else whole("workers", workers, least=1)
    if min(workers, jobs) > MOST_THREADS:
        raise ValueError(
            f"workers = {workers} is past the limit of {MOST_THREADS}; one for each core is enough"
        )
    return int(min(workers, jobs))


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _on_threads(job: Job, collector: _Collector, workers: int) -> Generator[None, None, None]:
    waiting = itertools.chain.from_iterable(collector.unfinished())
    if workers == 1:
        for run in waiting:
            collector.put(run, Replicates.of(job(run, None)))
            yield
        return
    cancel, lock = threading.Event(), threading.Lock()

    def work() -> None:
        while not cancel.is_set():
            with lock:
                run = next(waiting, None)
            if run is None:
                return
            collector.put(run, Replicates.of(job(run, cancel)))

    with ThreadPoolExecutor(workers) as pool:
        try:
            yield from _as_they_finish({pool.submit(work) for _ in range(workers)}, lambda _: None)
        finally:
            cancel.set()


def _on_executor(
    job: Job, collector: _Collector, executor: Executor
) -> Generator[None, None, None]:
    # Only threads can share a flag.
    cancel = threading.Event() if isinstance(executor, ThreadPoolExecutor) else None
    call: Any = (_run_batch, job)
    if isinstance(executor, ProcessPoolExecutor):  # other executors have their own ways to send
        call = (_run_in_pool, Parcel(job))
    futures: set[Future[Any]] = set()
    given: set[Notice] = set()

    def receive(batch: _Batch) -> None:
        for notice in batch.notices:
            if notice not in given:
                given.add(notice)
                warnings.warn_explicit(*notice)
        collector.put(batch.start, batch.results)

    try:
        for runs in collector.unfinished():
            futures.add(executor.submit(*call, runs, cancel, this_process()))
        yield from _as_they_finish(futures, receive)
    finally:
        for future in futures:
            future.cancel()
        if cancel is not None:
            cancel.set()


class _Batch(NamedTuple):
    start: int
    results: Replicates
    notices: list[Notice]


def _run_batch(job: Job, runs: range, cancel: threading.Event | None, caller: Process) -> _Batch:
    collector = _Collector(len(runs))
    with held_for(caller) as notices:
        for place, run in enumerate(runs):
            collector.put(place, Replicates.of(job(run, cancel)))
    return _Batch(runs.start, collector.results, list(notices))


def _run_in_pool(job: Job, runs: range, cancel: None, caller: Process) -> _Batch:
    try:
        return _run_batch(job, runs, cancel, caller)
    except SimulationError as error:
        error.partial = Parcel(error.partial)  # it holds the culture
        raise


def _as_they_finish(futures: set[Future[Any]], use: Callable[[Any], None]) -> Iterator[None]:
    """Each finished future leaves the set, so that its result can be freed."""
    while futures:
        # `wait` misses a cancelled future unless its executor passes the news on.
        wait(futures, _PATIENCE, FIRST_COMPLETED)
        for future in [each for each in futures if each.done()]:
            futures.remove(future)
            use(future.result())
        yield
