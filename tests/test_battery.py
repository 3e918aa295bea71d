"""One battery over every kind of kinetics."""

import numpy as np
import pytest
import twins
import zoo
from checks import LIMIT, curve_error, mean_distance

import chemostat as ch

TIMES = [1, 3, 8]
every_kind = pytest.mark.parametrize("name", zoo.CHANGES)


@every_kind
def test_ibm_mean_meets_the_ide(name):
    culture = zoo.culture(name, count=3000)
    runs = ch.IBM(culture).ensemble(TIMES, 48, rng=1, workers=1)
    assert mean_distance(runs, ch.IDE(culture).simulate(TIMES)) < LIMIT


def test_that_comparison_sees_growth_off_by_three_percent():
    runs = ch.IBM(zoo.culture(count=3000)).ensemble(TIMES, 48, rng=1)
    biased = zoo.culture(count=3000, growth=ch.Gompertz(ch.Monod(1.03, 4.0), zoo.M_MAX))
    assert mean_distance(runs, ch.IDE(biased).simulate(TIMES)) > LIMIT


@every_kind
@pytest.mark.parametrize(("model", "tolerance"), [(ch.IBM, 1e-7), (ch.IDE, 1e-9)])
def test_a_batch_conserves_mass(name, model, tolerance):
    culture = zoo.culture(name, dilution=0, biomass_yield=0.8, count=500)
    run = model(culture).simulate(np.linspace(0, 6, 7), rng=2)
    total = run.substrate + run.biomass / 0.8
    assert total == pytest.approx(total[0], rel=tolerance)


@pytest.mark.parametrize("name", [name for name in zoo.CHANGES if name != "stiff uptake"])
def test_replaying_the_events_gives_the_same_state(name):
    run = ch.IBM(zoo.culture(name, count=15)).simulate([5], rng=3, events=True, snapshots=[5])
    substrate, masses = twins.replay(run)
    assert len(run.events) > 10
    assert run.substrate[-1] == pytest.approx(substrate, rel=1e-6)
    assert np.sort(run.snapshots[5].masses) == pytest.approx(masses, rel=1e-6)


@pytest.mark.parametrize("name", ["built-in", "not separable"])
def test_replay_of_a_population_with_short_steps(name):
    run = ch.IBM(zoo.culture(name, count=2500)).simulate([0.8], rng=4, events=True, snapshots=[0.8])
    substrate, masses = twins.replay(run)
    assert run.substrate[-1] == pytest.approx(substrate, rel=1e-6)
    assert np.sort(run.snapshots[0.8].masses) == pytest.approx(masses, rel=1e-6)


@pytest.mark.parametrize(
    "name", ["not separable", "hidden jump", "lopsided", "jump in mass", "linear"]
)
def test_default_tolerance_holds_against_a_tighter_one(name):
    culture = zoo.culture(name)
    default, tight = (ch.IDE(culture, rtol).simulate(TIMES) for rtol in (None, 1e-8))
    assert curve_error(default, tight) < 1e-6
