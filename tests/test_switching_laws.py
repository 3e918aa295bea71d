"""Switches between strains, with thresholds that move and kernels that depend on mass."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
import spectral
import zoo
from checks import LIMIT, curve_error, frequency_distance, standard_errors
from cultures import log_uniform
from scipy import stats
from zoo import Moving

import chemostat as ch


@dataclass
class Leaning(ch.DivisionKernel):
    """Heavier mothers divide further from the middle."""

    mass: float
    power: float
    lean: float

    def pdf(self, alpha, x):
        peak = 0.5 - self.lean * x / (self.mass + x)
        return ((alpha / peak) ** peak * ((1 - alpha) / (1 - peak)) ** (1 - peak)) ** self.power


def random_case(seed, *, least_k_s=1e-5, least_width=0.02):
    rng = np.random.default_rng(seed)
    mass, rate, feed = (log_uniform(rng, *each) for each in [(1e-13, 1e-3), (0.05, 2), (0.1, 50)])
    k_s, m_max = feed * log_uniform(rng, least_k_s, 0.5), 3.5 * mass

    def moving(height, highest):
        shape, width = str(rng.choice(["hill", "logistic"])), least_width * rng.uniform(1, 2)
        fold = rng.uniform(1.2, 5 if shape == "hill" else 2.5)
        level = k_s * log_uniform(rng, 0.3, 3)
        return Moving(shape, height * rate, highest * mass / fold, fold, width, level)

    def strain(name):
        mu = ch.Monod(rate * rng.uniform(0.8, 1.2), k_s)
        growth = [mu, ch.Gompertz(mu, m_max), ch.LinearGrowth(mu, 0.6 * mass)][rng.integers(3)]
        sizer = ch.SizerDivision(stats.lognorm(rng.uniform(0.08, 0.15), scale=mass))
        division = moving(rng.uniform(25, 50), 1) if rng.random() < 0.7 else sizer
        kernel = Leaning(mass, log_uniform(rng, 50, 200), rng.uniform(0, 0.25))
        death = moving(0.1, 0.7) if rng.random() < 0.3 else None
        return ch.Strain(
            growth, division, kernel, m_max=m_max, biomass_yield=0.45, name=name, death=death
        )

    there, back = (moving(log_uniform(rng, 0.02, 2), 0.7) for _ in range(2))
    switches = [
        ch.Switch("wild", "mutant", rate=there, per_division=log_uniform(rng, 0.02, 0.5)),
        ch.Switch("mutant", "wild", rate=back),
    ]
    masses = stats.truncnorm(-8, 8, 0.6 * mass, 0.06 * mass)
    inocula = [ch.Inoculum(strain("wild"), 4000, masses), ch.Inoculum(strain("mutant"), count=0)]
    reactor = ch.Reactor(4000 * mass / (0.45 * feed), 0.3 * rate, feed)
    culture = ch.Culture(reactor, inocula, feed * rng.uniform(0.1, 1), switches=switches)
    return culture, np.array([0.4, 1.5, 4]) / rate, mass


@pytest.mark.parametrize(
    ("seed", "is_mild"),
    [(0, True), *(pytest.param(seed, False, marks=pytest.mark.long) for seed in range(1, 7))],
)
def test_the_ide_and_the_ibm_meet_a_spectral_solution(seed, is_mild):
    mild = {"least_k_s": 0.1, "least_width": 0.05} if is_mild else {}
    culture, times, mass = random_case(seed, **mild)
    truth = spectral.solve(culture, times, mass / 40, 121 if is_mild else 401)
    limit = ch.IDE(culture, 1e-4).simulate(times)
    runs = ch.IBM(culture).ensemble(times, 24 if is_mild else 60, rng=1, workers=1)
    for name, curves in truth.items():
        assert curve_error(limit.strains[name], curves) < 1e-4
        for curve in ("biomass", "count"):
            assert standard_errors(getattr(runs.strains[name], curve), curves[curve]) < LIMIT


def with_inert_mutants(culture, **switch):
    """They keep the masses that they came with."""
    inert = replace(
        zoo.culture().strains[0],
        growth=ch.ConstantSpecificGrowth(0),
        division=ch.ConstantDivision(0),
        m_max=culture.strains[0].m_max,
        name="mutant",
    )
    inocula = [*culture.inocula, ch.Inoculum(inert, count=0)]
    return replace(culture, inocula=inocula, switches=[ch.Switch("cells", "mutant", **switch)])


@pytest.mark.parametrize(("kind", "count"), [(ch.IBM, 4000), (ch.Hybrid, 10**12)])
def test_half_of_the_mutants_are_buds(kind, count):
    """The hybrid's mothers are a density."""

    class FixedBud(ch.DivisionKernel):
        def pdf(self, alpha, x):
            return np.exp(-(((alpha * x - 0.3) / 0.02) ** 2))

    laws = {"kernel": FixedBud(), "division": ch.SizerDivision(stats.beta(3, 3, 1.3, 0.5))}
    culture = zoo.culture(count=count, dilution=0, biomass_yield=math.inf, **laws)
    culture = with_inert_mutants(culture, per_division=300 / count)
    masses = kind(culture).simulate([3], rng=1, snapshots=[3]).strains["mutant"].snapshots[3].masses
    buds = masses[masses < 0.7]
    assert len(masses) > 200
    assert frequency_distance(masses < 0.7, 0.5) < LIMIT
    assert standard_errors(buds, 0.3) < LIMIT
    assert standard_errors((buds - 0.3) ** 2, 0.02**2 / 2) < LIMIT


def test_a_density_sends_cells_by_a_threshold_that_moves():
    rate = Moving("logistic", 1e-9, 0.6, 2, 0.02, 4.0)
    culture = with_inert_mutants(zoo.culture(count=10**12), rate=rate)
    runs = ch.Hybrid(culture).ensemble([1, 4], 5, rng=1, workers=1).strains["mutant"]
    limit = ch.IDE(culture, 1e-4).simulate([1, 4]).strains["mutant"]
    assert limit.count[-1] > 300
    error = np.sqrt(limit.count / 5)  # of the mean of Poisson's numbers
    assert (np.abs(runs.count.mean(axis=0) - limit.count) < LIMIT * error).all()


def test_a_switch_with_a_moving_jump_is_exact_in_the_ibm_and_refused_by_densities():
    def stress(s, x):
        return 30.0 * (x > 0.9 + 0.05 * s)

    laws = {"growth": ch.ConstantSpecificGrowth(0.3), "division": ch.ConstantDivision(0)}
    options = {"biomass_yield": math.inf, "m_max": 3.0, "masses": 0.6, "substrate": 1.0}
    culture = with_inert_mutants(zoo.culture(count=40_000, **laws, **options), rate=stress)
    events = ch.IBM(culture).simulate([3], rng=1, events=True).events
    events = events[events["kind"] == "switch"]
    past = events["mass"] - 0.9 - 0.05 * (10 - 9 * np.exp(-0.2 * events["time"]))
    assert 0 < past.min() < 1e-5
    assert standard_errors(events["time"] - events["time"][0], 1 / 30.2) < LIMIT
    for kind in (ch.IDE, ch.Hybrid):
        with pytest.raises(ch.KineticsError, match=r"stress at s = .* Only the IBM"):
            kind(culture)
