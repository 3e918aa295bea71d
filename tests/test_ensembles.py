import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import zoo
from scipy import stats

import chemostat as ch
from chemostat._numerics.piecewise import Piecewise

TIMES = [0, 1, 4]


@pytest.fixture(scope="module")
def ibm():
    return ch.IBM(zoo.culture(count=100))


def test_a_run_does_not_depend_on_how_it_was_spread(ibm):
    alone = ibm.ensemble(TIMES, 7, rng=5, workers=1)
    assert len(np.unique(alone.substrate[:, -1])) == 7
    assert np.array_equal(ibm.ensemble(TIMES, 12, rng=5, workers=3).biomass[:7], alone.biomass)
    spawn = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, spawn)):
        with executor:
            assert np.array_equal(
                ibm.ensemble(TIMES, 7, rng=5, executor=executor).count, alone.count
            )


@pytest.mark.parametrize(
    "rng",
    [None, 3, [1, 2], np.random.SeedSequence(3), np.random.default_rng(3), np.random.MT19937(3)],
)
def test_the_seed_replays_the_run(ibm, rng):
    run, runs = ibm.simulate(TIMES, rng=rng), ibm.ensemble(TIMES, 3, rng=rng)
    assert np.array_equal(ibm.simulate(TIMES, rng=run.seed).biomass, run.biomass)
    assert np.array_equal(ibm.simulate(TIMES, rng=runs[-1].seed).biomass, runs.biomass[2])
    assert np.array_equal(ibm.ensemble(TIMES, 3, rng=runs.seed).biomass, runs.biomass)


def test_the_callers_seed_is_left_alone_but_a_generator_moves_on(ibm):
    seed, generator = np.random.SeedSequence(1), np.random.default_rng(1)
    ibm.ensemble(TIMES, 2, rng=seed)
    assert seed.n_children_spawned == 0
    assert ibm.simulate([1], rng=generator).biomass != ibm.simulate([1], rng=generator).biomass


def test_statistics_and_snapshots(ibm):
    runs = pickle.loads(pickle.dumps(ibm.ensemble(TIMES, 9, rng=1, snapshots=[0.3, 4])))
    assert runs.mean().count == pytest.approx(runs.count.mean(axis=0))
    assert runs.std().biomass == pytest.approx(runs.biomass.std(axis=0, ddof=1))
    assert runs.quantile(0.5).substrate == pytest.approx(np.median(runs.substrate, axis=0))
    assert runs.quantile([0.1, 0.9]).strains["cells"].count.shape == (2, 3)
    assert [len(each.masses) for each in runs.snapshots[4]] == list(runs.count[:, -1])
    assert runs[3].snapshots[4].masses.sum() / 25 == pytest.approx(runs.biomass[3, -1])
    assert len(runs[0].snapshots[0.1 + 0.2].masses) > 0
    with pytest.raises(KeyError, match="no snapshot at time 1"):
        runs[0].snapshots[1]


def test_washout_probability_has_an_exact_interval():
    runs = ch.BDP(zoo.unstructured(count=2, dilution=0.5)).ensemble([0, 5], 200, rng=1)
    lost = np.count_nonzero(runs.count[:, -1] == 0)
    probability = runs.washout_probability(5)
    assert probability == lost / 200 > runs.washout_probability(1)
    assert probability.interval[0] == pytest.approx(stats.beta.ppf(0.025, lost, 201 - lost))
    with pytest.raises(ValueError, match="run longer"):
        runs.washout_probability(6)


@pytest.mark.parametrize("workers", [1, 2])
def test_progress_reaches_the_end(ibm, workers, capsys):
    calls = []
    ibm.ensemble(TIMES, 5, workers=workers, progress=lambda *call: calls.append(call))
    assert calls[-1] == (5, 5)
    ibm.ensemble(TIMES, 5, workers=workers, progress=True)
    assert "5/5" in capsys.readouterr().err


def test_threads_that_race_for_a_tables_arrays_get_the_same_ones():
    """Otherwise the loser frees memory that the winner's engine still reads."""
    table = Piecewise(np.array([0, 0.5, 1]), np.zeros((2, 1, 8)))
    assert table.scales is Piecewise.scales.func(table)
    assert table.guide[1] is Piecewise.guide.func(table)[1]
