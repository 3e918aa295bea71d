import multiprocessing
import os
import signal
import subprocess
import sys
import warnings
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)

import dask
import numpy as np
import pytest
import zoo
from distributed import Client, LocalCluster
from scipy import stats
from test_scenarios import SMALL, small

import chemostat as ch
from chemostat.cli import main

TIMES = [0, 2, 10]
GRID = {"reactor.dilution": [0.1, 0.3], "k_s": [1.0, 2.0, 4.0]}
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}

IN_MAIN = """
import sys
import numpy as np
from distributed import Client
import chemostat as ch

class Mine(ch.SpecificGrowthRate):
    def mu(self, s):
        return 0.6 * s / (4 + s)

model = ch.BDP(ch.Culture(ch.Reactor(9, 0.2, 10), ch.Inoculum(ch.Strain(Mine()), 30, 1.0), 5))
with Client(sys.argv[1]) as client:
    remote = model.ensemble([5], 8, rng=1, executor=client.get_executor())
assert np.array_equal(remote.count, model.ensemble([5], 8, rng=1).count)
"""


def assert_same(one, other):
    for name in ("substrate", "biomass", "count", "washout_time"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


def test_a_sweep_is_labelled_and_each_point_is_its_own_culture():
    found = ch.sweep(ch.ODE(zoo.unstructured()), GRID, TIMES)
    alone = ch.ODE(zoo.unstructured(ch.Monod(0.6, 2.0), dilution=0.3)).simulate(TIMES)
    assert found.biomass.shape == (2, 3, 3)
    assert_same(found.at({"reactor.dilution": 0.3, "k_s": 2}), alone)
    labelled = found.to_xarray()["biomass"].sel({"reactor.dilution": 0.3, "k_s": 2})
    np.testing.assert_array_equal(labelled, alone.biomass)


def test_a_sweep_keeps_the_models_options_and_its_points_replay():
    with pytest.raises(ch.PopulationLimitError):
        ch.sweep(ch.IBM(zoo.culture(count=50), max_cells=60), {"count": [50, 70]}, [0], 2)
    point = ch.sweep(ch.IBM(zoo.culture(count=50)), GRID, TIMES, 3, rng=1)[1, 2]
    assert_same(point, ch.IBM(point.culture).ensemble(TIMES, 3, rng=point.seed))


@pytest.mark.parametrize(
    "grid", [{}, {"dilutoin": [1]}, {"dilution": [0.1, -1]}, {"k_s": [1, 1]}, {"count": [2.5]}]
)
def test_a_bad_grid_is_refused_before_any_run(grid):
    with pytest.raises(ValueError, match=r"grid|dilution|k_s|count"):
        ch.sweep(ch.BDP(zoo.unstructured()), grid, [1e9])


def test_spawned_processes_give_the_local_runs():
    model = ch.IBM(zoo.culture("scalar only", count=50))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        remote = model.ensemble(TIMES, 70, rng=1, snapshots=[2], executor=pool)
    local = model.ensemble(TIMES, 70, rng=1, snapshots=[2])
    assert_same(remote, local)
    np.testing.assert_array_equal(remote[69].snapshots[2].masses, local[69].snapshots[2].masses)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_dask_cluster_gives_the_local_runs_even_if_a_worker_ends(tmp_path):
    model, ended = ch.IBM(zoo.culture(count=1000)), []
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        executor, address = client.get_executor(), cluster.scheduler_address
        remote = ch.sweep(model, GRID, TIMES, 2, rng=1, executor=executor)
        assert_same(remote, ch.sweep(model, GRID, TIMES, 2, rng=1))
        subprocess.run([sys.executable, "-c", IN_MAIN, address], check=True)

        command = ["run", "convergence-small", "--models", "ibm", "--runs", "5", "--seed", "1"]
        assert main([*command, "--out", str(tmp_path / "a"), "--scheduler", address]) == 0
        assert main([*command, "--out", str(tmp_path / "b")]) == 0
        assert_same(*(ch.load(tmp_path / each / "convergence-small-ibm.nc") for each in "ab"))

        worker = next(iter(client.run(os.getpid).values()))

        def end_a_worker(done, runs):
            if not ended:
                ended.append(done)
                os.kill(worker, signal.SIGTERM)

        remote = model.ensemble(TIMES, 300, rng=1, executor=executor, progress=end_a_worker)
    assert ended[0] < 300
    assert_same(remote, model.ensemble(TIMES, 300, rng=1))


class Stalled(Executor):
    """It starts nothing, and calls ``act`` at the third submission."""

    def __init__(self, act):
        self.futures, self._act = [], act

    def submit(self, *call):
        if len(self.futures) == 2:
            self._act(self.futures)
        self.futures.append(Future())
        return self.futures[-1]


def test_ctrl_c_during_submission_cancels_what_was_submitted():
    executor = Stalled(lambda _: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        ch.BDP(zoo.unstructured()).ensemble([1], 5, executor=executor)
    assert [future.cancelled() for future in executor.futures] == [True] * 2


def test_a_future_that_someone_else_cancels_ends_the_study():
    executor = Stalled(lambda futures: futures[0].cancel())
    with pytest.raises(CancelledError):
        ch.BDP(zoo.unstructured()).ensemble([1], 5, executor=executor)
    assert [future.cancelled() for future in executor.futures] == [True] * 5


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=["workers", "threads", "processes", "dask", "dask on threads"])
def where(request):
    if request.param == "workers":
        yield {"workers": 2}
    elif request.param == "threads":
        with ThreadPoolExecutor(2) as threads:
            yield {"executor": threads}
    elif request.param == "processes":
        yield {"executor": request.getfixturevalue("pool")}
    else:
        shape = {"n_workers": 1, "threads_per_worker": 3, "processes": request.param == "dask"}
        with LocalCluster(**shape, **LOOPBACK) as cluster, Client(cluster) as client:
            yield {"executor": client.get_executor()}


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_warnings_reach_the_caller_from_anywhere(where):
    doubtful = ch.ODE(zoo.unstructured(dilution=ch.Feedback(zoo.doubt_the_feed, 1)))
    with pytest.warns(ch.AccuracyWarning) as caught:
        ch.sweep(doubtful, {"feed": range(1, 9)}, [20], **where)
    assert {str(each.message) for each in caught} == {f"feed {n}" for n in range(1, 9)}
    assert {each.filename for each in caught} == {zoo.__file__}
    for _ in range(2):  # a worker that has given a warning gives it again
        with pytest.warns(ch.AccuracyWarning, match="feed 10"):
            doubtful.ensemble([1], 2, **where)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ch.AccuracyWarning)
        with pytest.raises(ch.AccuracyWarning, match="feed 10"):
            doubtful.ensemble([1], 2, **where)


NEWER = {
    "normal": lambda: stats.Normal(mu=1, sigma=0.05),
    "lognormal": lambda: stats.exp(stats.Normal(mu=0, sigma=0.05)),
    "made": lambda: stats.make_distribution(stats.beta)(a=4, b=4) + 0.5,
}


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
@pytest.mark.parametrize("name", NEWER)
def test_scipys_newer_variables_reach_a_process_and_come_back(name, pool):
    model = ch.IBM(zoo.culture(count=20, masses=NEWER[name]()), max_cells=1000)
    assert_same(*(model.ensemble([1], 2, rng=1, executor=each) for each in (pool, None)))
    with pytest.raises(ch.PopulationLimitError) as caught:
        ch.sweep(model, {"count": [2000]}, [1], executor=pool)
    assert caught.value.partial.culture.inocula[0].count == 2000


def test_a_lambda_reaches_a_process_or_the_error_says_how(pool, monkeypatch):
    model = ch.ODE(zoo.unstructured(dilution=ch.Feedback(lambda _: 0.1, 1)))
    assert_same(model.ensemble([2], 1, executor=pool), model.ensemble([2], 1))
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    with pytest.raises(ImportError, match=r"lambda.*chemostat\[cluster\]"):
        model.ensemble([2], 1, executor=pool)


DOOMED = """
import os
import chemostat as ch
from concurrent.futures import CancelledError

class Doomed(ch.BDP):
    def start(self, rng=None):
        if rng.spawn_key == (3,) and os.path.exists({omen!r}):
            os.remove({omen!r})
            {fate}
        return super().start(rng)
"""


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(
    ("fate", "cause"),
    [("os._exit(1)", "lost every worker"), ("raise CancelledError", "cancelled")],
    ids=["killed", "cancelled"],
)
def test_a_lost_batch_gives_one_line_and_can_be_resumed(fate, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (omen := tmp_path / "omen").touch()
    (tmp_path / "mine.py").write_text(DOOMED.format(omen=str(omen), fate=fate))
    (tmp_path / "my.toml").write_text(SMALL)
    command = ["run", "my.toml", "--plugin", "mine.py", "--models", "doomed"]
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster,
    ):
        assert main([*command, "--scheduler", cluster.scheduler_address]) == 2
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "chemostat:" in line]
    assert cause in line and "--resume" in line
    assert main([*command, "--resume"]) == 0
    assert_same(ch.load("results/my.csv"), ch.BDP(small()).ensemble([0, 1, 5], 6, rng=3))
