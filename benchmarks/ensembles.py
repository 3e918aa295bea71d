"""Many runs: threads, a cluster, and memory."""

import time
from collections.abc import Iterator

from distributed import Client, LocalCluster

import chemostat as ch

from .engines import HOURS
from .measure import Row, base_culture, best, in_fresh_process, timed


def threads() -> Iterator[Row]:
    model = ch.IBM(base_culture())
    one, two = best(
        timed(lambda: model.ensemble(HOURS, 20, rng=1, workers=1), time.perf_counter),
        timed(lambda: model.ensemble(HOURS, 20, rng=1, workers=2), time.perf_counter),
        rounds=8,
    )
    yield Row("An ensemble on two threads, against one", one / two, "× faster", at_least=1.85)


def cluster() -> Iterator[Row]:
    model = ch.IBM(base_culture())
    runs = round(60 / min(best(timed(lambda: model.simulate(HOURS, rng=1)))))
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as workers, Client(workers) as client:
        executor = client.get_executor()
        local, dask = best(
            timed(lambda: model.ensemble(HOURS, runs, rng=1, workers=2), time.perf_counter),
            timed(lambda: model.ensemble(HOURS, runs, rng=1, executor=executor), time.perf_counter),
            rounds=2,  # the first includes the import of the package on each worker
        )
    yield Row("A minute's work on two Dask workers", dask / local, "× two threads", at_most=1.3)


def memory() -> Iterator[Row]:
    for runs in (10_000, 100_000):
        taken, needed = in_fresh_process(
            "model = ch.BDP(base_culture(5, growth=ch.Monod(0.4, 4.0)))\n"
            "times = np.linspace(0, 4, 101)\n"
            "model.ensemble(times, 4, rng=1); before = peak()\n"
            f"runs = model.ensemble(times, {runs}, rng=1)\n"
            "arrays = runs.substrate, runs.biomass, runs.count\n"
            "print(peak() - before, sum(each.nbytes for each in arrays))"
        )
        yield Row(f"Peak memory of {runs:,} runs", taken / needed, "× their arrays", at_most=2)
