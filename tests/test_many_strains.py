"""Strains that share tables, and in the IBM a clock."""

import pickle
import threading
from dataclasses import dataclass, replace

import numpy as np
import pytest
import twins
import zoo
from checks import LIMIT, mean_distance
from scipy import stats

import chemostat as ch

MASSES = stats.beta(4, 4, 0.6, 0.65)
SHAPES = [
    lambda mu: {"growth": ch.Gompertz(mu, zoo.M_MAX)},
    lambda mu: {"growth": mu, "division": zoo.STEEP, "m_max": 4.0},
    lambda mu: {"growth": ch.LinearGrowth(mu, 0.8), "division": zoo.STEEP, "m_max": 4.0},
]


def crowd(seed, cells=12, k_s=4.0):
    """Strains that differ in speed, and some in more. Some start empty, and all mutate."""
    rng = np.random.default_rng(seed)
    culture, shape = zoo.culture(count=8 * cells, dilution=0.15), SHAPES[seed % 3]
    inocula, others = [], seed % 2
    for i in range(8):
        law = ch.Monod(rng.uniform(0.2, 1.3), k_s * (1 + (others and rng.random() < 0.3)))
        strain = replace(culture.strains[0], name=f"s{i}", **shape(law))
        if others and rng.random() < 0.3:
            strain = replace(strain, biomass_yield=0.6)
        if rng.random() < 0.3:
            strain = replace(strain, death=0.3)
        if seed % 6 == 0 and rng.random() < 0.3:  # their cells soon outgrow the lattice
            strain = replace(strain, division=ch.ConstantDivision(0.3), kernel=ch.BetaKernel(0.6))
        masses = 1e-5 if seed % 4 == 3 and i % 3 == 0 else MASSES
        inocula.append(ch.Inoculum(strain, cells * (i == 1 or rng.random() < 0.7), masses))
    switches = [
        ch.Switch(f"s{i}", f"s{(i + rng.integers(1, 8)) % 8}", per_division=0.1, rate=0.02)
        for i in range(8)
    ]
    switches += [ch.Switch("s1", f"s{i}", per_division=0.02) for i in range(8) if i != 1]
    return replace(culture, inocula=inocula, switches=switches)


def seeds(quick, every):
    return [pytest.param(i, marks=[pytest.mark.long] * (i >= quick)) for i in range(every)]


@pytest.mark.parametrize("seed", seeds(4, 36))
def test_replaying_the_events_of_a_crowd_gives_the_same_state(seed):
    stiff = seed % 5 == 4
    culture = crowd(seed, k_s=0.02 if stiff else 4.0)
    run = ch.IBM(culture).simulate([0, 7], rng=seed, events=True, snapshots=[7])
    substrate, masses = twins.replay(run, "LSODA" if stiff else "DOP853")
    own = [part.snapshots[7].masses for part in run.strains.values()]
    assert run.substrate[-1] == pytest.approx(substrate, rel=2e-6)
    assert np.sort(np.concatenate(own)) == pytest.approx(masses, rel=2e-6)
    for part, each in zip(run.strains.values(), own, strict=True):
        assert part.biomass[-1] == pytest.approx(each.sum() / culture.reactor.volume, rel=1e-9)


@pytest.mark.parametrize("seed", seeds(2, 8))
def test_a_large_crowd_conserves_mass(seed):
    """Its events are close, so it takes the short steps."""
    culture = crowd(2 * seed, cells=2000, k_s=[4.0, 1e-3][seed % 2])
    inocula = [replace(each, strain=replace(each.strain, death=None)) for each in culture.inocula]
    culture = replace(culture, inocula=inocula, reactor=replace(culture.reactor, dilution=0))
    run = ch.IBM(culture).simulate([0, 1, 3, 9], rng=seed, snapshots=[9])
    assert run.substrate + run.biomass == pytest.approx(6 + run.biomass[0], rel=1e-7)
    total = sum(part.snapshots[9].masses.sum() for part in run.strains.values())
    assert run.biomass[-1] == pytest.approx(total / culture.reactor.volume, rel=1e-9)


@pytest.mark.parametrize(
    ("seed", "runs"), [(2, 200), *(pytest.param(i, 2000, marks=pytest.mark.long) for i in (1, 4))]
)
def test_the_mean_of_a_crowd_without_uptake_is_the_ide(seed, runs):
    culture, times = crowd(seed, cells=40), [2, 7]
    inocula = [replace(e, strain=replace(e.strain, biomass_yield=np.inf)) for e in culture.inocula]
    culture = replace(culture, inocula=inocula)
    ensemble = ch.IBM(culture).ensemble(times, runs, rng=1)
    for name, limit in ch.IDE(culture, 1e-4).simulate(times).strains.items():
        assert mean_distance(ensemble.strains[name], limit, ["biomass", "count"]) < LIMIT, name


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_a_crowd_can_be_looked_at_and_pickled(seed):
    model = ch.IBM(crowd(seed, cells=300))
    whole, parts = model.start(1), model.start(1)
    whole.advance(9)
    for time in np.linspace(0, 9, 8).tolist():
        parts.advance(time)
        parts = pickle.loads(pickle.dumps(parts))
    assert parts.substrate == whole.substrate
    assert parts.count == whole.count


def plan_of(growths, kind=ch.IBM):
    first = zoo.culture("exponential").inocula[0]
    inocula = [
        replace(first, strain=replace(first.strain, growth=law, name=str(i), kernel=zoo.Uniform()))
        for i, law in enumerate(growths)
    ]
    return kind(replace(zoo.culture(), inocula=inocula))._tabulation.plan


def test_equal_laws_share_their_tables_and_multiples_their_clock():
    plan = plan_of([ch.Monod(0.6, 4), ch.Monod(0.6, 5), ch.Monod(0.9, 4), ch.Monod(0.3, 5)])
    first, second, third, _ = plan.strains
    assert plan.pools == [[0, 2], [1, 3]]
    assert first.division is second.division
    assert first.quantile is second.quantile
    assert first.lattice is third.lattice
    first, second = plan_of([ch.Monod(0.6, 4), ch.Monod(0.6, 4)], ch.ODE).biomasses
    assert first.growth is second.growth


@dataclass(frozen=True)
class Notched(ch.GrowthRate):
    depth: float
    in_mass: bool

    def __call__(self, s, x):
        place = (x - 1.234) / 0.004 if self.in_mass else (s - 7.654) / 0.01
        return s / (4 + s) * x * (1 - self.depth * np.exp(-(place**2)))


@pytest.mark.parametrize("in_mass", [False, True])
def test_laws_that_differ_in_a_narrow_range_share_nothing(in_mass):
    assert plan_of([Notched(0, in_mass), Notched(1e-4, in_mass)]).pools == [[0], [1]]


def test_laws_that_cannot_be_pickled_are_told_apart():
    def dying(rate):
        class Locked:
            def __init__(self):
                self.lock = threading.Lock()

            def __call__(self, s, x):
                return rate + 0 * s

        class Local:
            def __call__(self, s, x):
                return 2 * rate + 0 * s

        return [Locked(), Local(), lambda s, x: 3 * rate + 0 * s]

    still = ch.Strain(ch.ConstantSpecificGrowth(0))
    inocula = [
        ch.Inoculum(replace(still, death=law, name=str(i)), biomass=1)
        for i, law in enumerate([*dying(0.1), *dying(0.7)])
    ]
    run = ch.ODE(ch.Culture(ch.Reactor(1, 0, 0), inocula, 1)).simulate([1])
    rates = [-np.log(part.biomass[0]) for part in run.strains.values()]
    assert rates == pytest.approx([0.1, 0.2, 0.3, 0.7, 1.4, 2.1])
