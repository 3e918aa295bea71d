"""Nothing may assume the paper's units, and no sane input may crash a model."""

import numpy as np
import pytest
import zoo
from checks import CURVES
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import chemostat as ch


def rescaled(model, mass=1.0, volume=1.0, time=1.0):
    concentration = mass / volume
    specific = ch.Monod(0.9 / time, 4 * concentration)
    strain = ch.Strain(
        specific if model in (ch.ODE, ch.BDP, ch.SDE) else ch.Gompertz(specific, 2 * mass),
        ch.LogDivision(2 / time, 0.8 * mass, 2 * mass, 1 / mass),
        ch.BetaKernel(7),
    )
    culture = ch.Culture(
        ch.Reactor(100 * volume, 0.2 / time, 10 * concentration),
        ch.Inoculum(strain, 400, stats.beta(4, 4, 0.6 * mass, 0.65 * mass)),
        6 * concentration,
    )
    run = model(culture).simulate(np.arange(6) * time, rng=1)
    return np.array([run.substrate / concentration, run.biomass / concentration, run.count])


@pytest.mark.parametrize("factor", [1e-15, 3e11])
@pytest.mark.parametrize("what", ["mass", "volume", "time"])
def test_rescaling_changes_nothing_else(model, what, factor):
    """The stochastic models even follow the same path."""
    assert rescaled(model, **{what: factor}) == pytest.approx(rescaled(model), rel=1e-6)


@pytest.mark.parametrize("deterministic", [ch.ODE, ch.IDE])
def test_a_trillion_cells_are_ordinary(deterministic):
    small, large = (
        deterministic(zoo.for_model(deterministic, count=count)).simulate([5])
        for count in (100, 10**12)
    )
    assert large.count == pytest.approx(small.count * 1e10, rel=1e-8)


def magnitudes(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


def or_zero(numbers):
    return st.one_of(numbers, st.just(0.0))


SPECIFIC = st.one_of(
    st.builds(ch.Monod, or_zero(magnitudes(-2, 0.5)), magnitudes(-8, 3)),
    st.builds(ch.Haldane, magnitudes(-2, 0.5), magnitudes(-3, 2), magnitudes(-1, 2)),
    st.builds(ch.Moser, magnitudes(-2, 0.5), magnitudes(-2, 2), st.floats(0.5, 4)),
    st.builds(ch.Tessier, magnitudes(-2, 0.5), magnitudes(-4, 2)),
)
DIVISION = st.one_of(
    st.builds(ch.StepDivision, or_zero(magnitudes(-1, 2)), st.floats(0.3, 1.9)),
    st.builds(ch.PowerDivision, magnitudes(-1, 0), st.floats(0.7, 1.5), st.floats(2, 20)),
    st.builds(
        ch.LogDivision, magnitudes(-1, 1), st.floats(0.2, 1.5), st.just(2.0), magnitudes(-2, 3)
    ),
)


@pytest.mark.filterwarnings("ignore::chemostat.AccuracyWarning")
@pytest.mark.parametrize("kind", [ch.ODE, ch.BDP, ch.SDE, ch.IDE, ch.IBM, ch.Hybrid])
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    specific=SPECIFIC,
    shape=st.sampled_from([ch.Gompertz, ch.Logistic]),
    division=DIVISION,
    kernel=st.one_of(st.builds(ch.BetaKernel, magnitudes(0, 3)), st.just(ch.HalvingKernel())),
    count=st.integers(0, 300),
    dilution=or_zero(magnitudes(-2, 1)),
    feed=or_zero(magnitudes(-3, 2)),
    substrate=or_zero(magnitudes(-3, 2)),
    times=st.lists(st.floats(0, 15), min_size=1, max_size=8, unique=True).map(sorted),
)
def test_any_culture_gives_finite_curves(kind, specific, shape, times, **options):
    growth = specific if kind in (ch.ODE, ch.BDP, ch.SDE) else shape(specific, zoo.M_MAX)
    culture = zoo.culture(growth=growth, **options)
    settings = {ch.IDE: {"rtol": 1e-3}, ch.Hybrid: {"threshold": 320}}.get(kind, {})
    run = kind(culture, **settings).simulate(times, rng=1)
    for name in CURVES:
        assert np.all(np.isfinite(getattr(run, name)) & (getattr(run, name) >= 0))
    assert run.substrate.max() <= max(options["feed"], options["substrate"]) * 1.001
