"""Each random engine's rates, by checks that are quick and yet see an error of 3%."""

from dataclasses import replace

import numpy as np
import pytest
import zoo
from checks import LIMIT, mean_distance, standard_errors
from scipy import stats

import chemostat as ch
from chemostat._core.individuals.source import first_draws

UNIT = 3.9e-13
MASSES = stats.beta(3, 4, 1.5e-13, 3.3e-13)
DIVIDING = {"narrow": stats.norm(UNIT, 0.04 * UNIT), "wide": stats.weibull_min(4, 0, 1.1 * UNIT)}


class Saturating(ch.GrowthRate):
    def __call__(self, s, x):
        return 0.9 * x * s / (s + 1 + x / UNIT)


GROWTH = {
    "exponential": [ch.Monod(0.9, 2.0)],
    "stiff": [ch.Monod(0.9, 1e-4)],
    "logistic": [ch.Logistic(ch.Monod(1.5, 2.0), 1.2e-12)],
    "not separable": [Saturating()],
    "on one clock": [ch.Monod(0.9, 1e-4), ch.Monod(0.7, 1e-4)],
}


def lives(growth, dividing, cells, until):
    """The masses at which cells began and ended, their events, and their hours in all."""
    strain = zoo.ecoli(division=ch.SizerDivision(dividing))
    inocula = [
        ch.Inoculum(replace(strain, growth=law, name=f"strain {i}"), cells // len(growth), MASSES)
        for i, law in enumerate(growth)
    ]
    model = ch.IBM(ch.Culture(ch.Reactor(cells * UNIT / 2.5, 0.3, 5), inocula, 1e-4))
    run = model.simulate([until], rng=1, events=True, snapshots=[until])
    left = np.concatenate([part.snapshots[until].masses for part in run.strains.values()])
    events = run.events
    divided = events["kind"] == "division"
    born = [run.founders["mass"], events["first_mass"][divided], events["second_mass"][divided]]
    hours = cells * until + np.where(divided, 1, -1) @ (until - events["time"])
    return np.concatenate(born), np.append(events["mass"], left), events, hours


def excess(count, expected):
    return (count - expected) / np.sqrt(expected)


@pytest.mark.parametrize(("cells", "until"), [(300, 1000), (20_000, 15)])
@pytest.mark.parametrize("dividing", DIVIDING.values(), ids=DIVIDING)
@pytest.mark.parametrize("growth", GROWTH.values(), ids=GROWTH)
def test_the_ibm_has_as_many_events_as_its_hazards_add_up_to(growth, dividing, cells, until):
    """This holds whatever the substrate does, since the hazard is one in mass."""
    born, ended, events, hours = lives(growth, dividing, cells, until)
    edges = dividing.ppf([1e-9, 0.01, 0.1, 0.5, 0.9, 0.99, 1 - 1e-9])
    at_start, at_end = (
        np.clip(dividing.logsf(masses)[:, None], *dividing.logsf([edges[1:], edges[:-1]]))
        for masses in (born, ended)
    )
    expected = at_start.sum(axis=0) - at_end.sum(axis=0)
    divided = events["kind"] == "division"
    assert np.abs(excess(np.histogram(events["mass"][divided], edges)[0], expected)).max() < LIMIT
    for count, mean in [(divided.sum(), expected.sum()), ((~divided).sum(), 0.3 * hours)]:
        assert abs(excess(count, mean)) < LIMIT
        assert min(abs(excess(count, off * mean)) for off in (0.97, 1.03)) > LIMIT


def beside_a_density(culture):
    residents = replace(culture.strains[0], name="residents")
    crowd = replace(culture.inocula[0], strain=residents, count=30_000)
    return replace(culture, inocula=[*culture.inocula, crowd])


@pytest.mark.parametrize(
    ("kind", "limit"),
    [
        (ch.BDP, ch.ODE),
        (ch.SDE, ch.ODE),
        (ch.Hybrid, ch.ODE),
        (ch.IBM, ch.IDE),
        (ch.Hybrid, ch.IDE),
    ],
    ids=lambda kind: kind.__name__,
)
def test_the_mean_is_the_limits_and_not_that_of_other_rates(kind, limit):
    def culture(growth=1.0, dilution=1.0):
        law = ch.Monod(0.5 * growth, 2.0)
        options = dict(count=3000, dilution=0.3 * dilution, biomass_yield=10.0)
        if limit is ch.ODE:
            return beside_a_density(zoo.unstructured(law, **options))
        return beside_a_density(zoo.culture(growth=ch.Logistic(law, zoo.M_MAX), **options))

    options = {"threshold": 10_000} if kind is ch.Hybrid else {}
    runs = kind(culture(), **options).ensemble([5], 40, rng=2, workers=1).strains["cells"]

    def distance(**changes):
        mean = limit(culture(**changes)).simulate([5]).strains["cells"]
        return mean_distance(runs, mean, ["biomass", "count"])

    assert distance() < LIMIT
    assert min(distance(growth=1.03), distance(dilution=1.03)) > LIMIT


@pytest.mark.parametrize("kind", [ch.BDP, ch.SDE])
def test_the_noise_is_that_of_all_births_and_losses(kind):
    """They balance here, so only the noise shows their rate."""
    law, step = ch.ConstantSpecificGrowth(0.5), 1e-3
    culture = zoo.unstructured(law, count=50_000, dilution=0.5, biomass_yield=np.inf)
    model = kind(culture, dt=step / 2) if kind is ch.SDE else kind(culture)
    count = model.simulate(step * np.arange(200_000), rng=3).count.astype(float)
    squares = np.diff(count) ** 2 / (count[:-1] * step)
    assert standard_errors(squares, 1) < LIMIT < standard_errors(squares, 1.03)


def test_the_batches_of_random_numbers_are_numpys_sfc64():
    gaps, chances = np.moveaxis(first_draws(np.random.default_rng(5), 50), 1, 0)
    words = np.random.default_rng(5).bit_generator.random_raw(96 + 50)
    for place, seed in enumerate(words[:96].reshape(3, 32).T):
        lane = np.random.SFC64()
        for batch, counter in enumerate(words[96:]):
            state = lane.state
            state["state"]["state"] = np.append(
                state["state"]["state"][:3] if batch else seed, counter
            )
            lane.state = state
            first, second = (lane.random_raw(2) >> np.uint64(12)) / 2**52
            assert chances[batch, place] == second
            assert gaps[batch, place] == pytest.approx(-np.log1p(-first), rel=3e-15, abs=0)


@pytest.mark.parametrize("name", [name for name in zoo.CHANGES if "separable" not in name])
def test_no_rate_passes_the_bound_for_its_place_in_a_row(name):
    plan = ch.IBM(zoo.culture(name)).start()._solver.engine.plan.strains[0]
    if (lattice := plan.lattice) is None:
        assert name == "no growth"
        return
    rng = np.random.default_rng(6)
    masses = rng.uniform(lattice.lightest, lattice.heaviest, 2000)
    positions = lattice.position(masses)[:, 0]
    rows = np.maximum(np.round(positions + rng.uniform(-0.62, 0.5, 2000)), 0).astype(int)
    slack = lattice.slack[rows, (8 * (positions - rows + 1)).astype(int)]
    levels = rng.uniform(0, plan.bands[-1], 30)
    bounds = lattice.bounds[np.searchsorted(plan.bands, levels) - 1][:, rows] * (1 - slack)
    rates = (plan.division.patches or plan.division).grid(levels, masses)
    assert np.all(rates <= bounds + 1e-9 * plan.rate)


@pytest.mark.parametrize("typical", np.linspace(0.5, 1.5, 9))
def test_light_daughters_stay_on_the_lattice(typical):
    plan = ch.IBM(zoo.culture(masses=typical)).start()._solver.engine.plan.strains[0]
    assert plan.lattice.lightest < 1e-7 * plan.typical_mass
