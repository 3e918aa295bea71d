"""`washout_probability` under inputs that vary, flows and actions."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import zoo
from checks import LIMIT, frequency_distance
from scipy.integrate import solve_ivp

import chemostat as ch

ACCURACY = 1e-4
INPUTS = ("dilution", "feed", "inflow", "outflow")


def dividing(birth, structured=False, **options):
    """Cells that divide at one rate, whatever their mass and the substrate."""
    if structured:
        division = ch.ConstantDivision(birth)
        return zoo.culture(division=division, biomass_yield=np.inf, **options).strains[0]
    return ch.Strain(ch.ConstantSpecificGrowth(birth), biomass_yield=np.inf, **options)


def few(reactor, strain, count=3, **options):
    return ch.Culture(reactor, ch.Inoculum(strain, count, 1.0, **options), 10.0)


def value_at(source, time):
    if not isinstance(source, ch.Schedule):
        return source(time) if callable(source) else source
    if source.linear:
        return np.interp(time, source.times, source.values)
    return source.values[np.searchsorted(source.times, time, "right") - 1]


def kendall(culture, times):
    """The formula for birth b(t) and loss l(t), for the last inoculum, among any residents.

    A line lives with the chance 1 / (exp(ρ) + ∫ b exp(ρ) dt), where ρ = ∫ (l − b) dt.
    """
    reactor, (*residents, cells) = culture.reactor, culture.inocula
    strain, sources = cells.strain, [getattr(culture.reactor, name) for name in INPUTS]
    resident = residents[0].strain if residents else dividing(0)

    def slopes(time, state, end):
        s, volume, biomass, rho, _ = state
        dilution, feed, inflow, outflow = (value_at(u, min(time, end)) for u in sources)
        exchange = dilution + inflow / volume
        mu = math.copysign(resident.growth.mu(abs(s)), s)
        birth = strain.growth.mu(abs(s))
        loss = (dilution + outflow / volume) * (strain.withdrawal or 1) + (strain.death or 0)
        line = [loss - birth, birth * math.exp(rho)] if end > cells.time else [0, 0]
        uptake = mu * biomass / resident.biomass_yield
        return [exchange * (feed - s) - uptake, inflow - outflow, (mu - exchange) * biomass, *line]

    listed = [getattr(each, "times", ()) for each in [*sources, *reactor.actions]]
    stops = sorted(t for t in {0, cells.time, *times}.union(*listed) if t <= max(times))
    state = [culture.substrate, reactor.volume, 0, 0, 0]
    found = {}
    for start, time in itertools.pairwise([0, *stops]):
        if time > start:
            options = {"args": [np.nextafter(time, 0)], "rtol": 1e-10, "atol": 1e-14}
            state = solve_ivp(slopes, (start, time), state, "LSODA", **options).y[:, -1]
        s, volume, biomass, rho, integral = state
        for action in (each for each in reactor.actions if time in each.times):
            out = added = 0
            if isinstance(action, ch.Transfer):
                out = added = (1 - action.keep) * volume
            elif isinstance(action, ch.Draw):
                out = action.volume
            else:
                added = action.volume
            given = getattr(action, "substrate", None)
            rho -= math.log1p(-out / volume) * (time > cells.time)
            volume += added - out
            s += ((value_at(reactor.feed, time) if given is None else given) - s) * added / volume
            biomass *= 1 - added / volume
        biomass += sum(each.biomass for each in residents if each.time == time)
        state = [s, volume, biomass, rho, integral]
        if time == cells.time:
            count = cells.count or round(cells.biomass * volume / cells.masses)
        found[time] = (1 - 1 / (math.exp(rho) + integral)) ** count if time > cells.time else 0
    return [found[time] for time in times]


def random_culture(seed, strain=None):
    """Over a time of 20, in which the volume stays above a third of its first value."""
    rng = np.random.default_rng(seed)

    def source(usual):
        times = np.append(0, np.sort(rng.uniform(0, 20, 4)))
        values, pace = usual * rng.uniform(0, 2, 5), rng.uniform(0.2, 3)
        return [
            values[0],
            ch.Schedule(times, values),
            ch.Schedule(times, values, linear=True),
            lambda t: usual * (1 + math.sin(pace * t)) if t <= 20 else math.nan,
        ][rng.integers(4)]

    def when():
        return np.sort(rng.choice(21, 2, replace=False))

    actions = [
        ch.Draw(when(), 10),
        ch.Pour(when(), 40, [None, 25.0][rng.integers(2)]),
        ch.Transfer(when(), rng.uniform(0.2, 1)),
    ]
    reactor = ch.Reactor(
        100,
        source(0.1),
        source(10),
        inflow=source(4),
        outflow=source(1),
        actions=[actions[i] for i in rng.permutation(3)],
    )
    strain = strain or ch.Strain(
        ch.Monod(0.7, 10 ** rng.uniform(-3, 1)),
        biomass_yield=np.inf,
        death=0.05,
        withdrawal=rng.uniform(0.5, 1.5),
    )
    inocula = [ch.Inoculum(strain, masses=1.0, biomass=0.031, time=rng.integers(6))]
    if seed % 2:
        resident = ch.Strain(ch.Monod(0.6, 10 ** rng.uniform(-3, 0)), name="resident")
        inocula.insert(0, ch.Inoculum(resident, masses=1.0, biomass=0.5))
    return ch.Culture(reactor, inocula, rng.uniform(0, 10))


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(6, 60))]
)
def test_random_histories_meet_kendalls_formula(seed):
    culture, times = random_culture(seed), np.linspace(0, 20, 161)
    found = ch.washout_probability(culture, times, strain="cells")
    assert found == pytest.approx(kendall(culture, times), abs=ACCURACY)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_cells_with_masses_meet_it_where_division_ignores_mass(seed):
    times = [7, 13, 20]
    with_masses, without = (random_culture(seed, dividing(0.4, each)) for each in (True, False))
    found = ch.washout_probability(with_masses, times, strain="cells")
    assert found == pytest.approx(kendall(without, times), abs=ACCURACY)


@pytest.mark.parametrize("mixed", [False, True])
def test_residents_may_have_masses(mixed):
    culture, times = random_culture(3), [7, 13, 20]
    resident, cells = culture.inocula
    # Cells that grow exponentially take up what the same biomass without masses does.
    strain = zoo.culture("exponential", growth=resident.strain.growth).strains[0]
    strain = replace(strain, name="resident")
    inocula = [replace(resident, strain=strain, masses=zoo.culture().inocula[0].masses), cells]
    if mixed:
        inocula.append(ch.Inoculum(dividing(0, name="bystander"), 1, 1.0))
    found = ch.washout_probability(replace(culture, inocula=inocula), times, strain="cells")
    assert found == pytest.approx(kendall(culture, times), abs=ACCURACY)


def test_cells_that_do_not_grow_are_lost_one_by_one():
    # V = 2 + t, so the outflow spares a share that is a power of V.
    actions = [ch.Draw(4, 3), ch.Pour(4, 3), ch.Transfer(6, 0.7)]
    reactor = ch.Reactor(2, lambda t: 0.02 * t, inflow=1.5, outflow=0.5, actions=actions)
    t = np.linspace(0, 10, 101)
    stays = np.exp(-0.01 * t**2) * np.sqrt(2 / (2 + t)) * 0.5 ** (t >= 4) * 0.7 ** (t >= 6)
    found = ch.washout_probability(few(reactor, dividing(0)), t)
    assert found == pytest.approx((1 - stays) ** 3, abs=ACCURACY)


def test_actions_come_in_order_and_before_an_inoculum():
    draw, pour = ch.Draw(2, 1), ch.Pour(2, 2)
    for actions, kept in [([draw, pour], 1 / 2), ([pour, draw], 3 / 4)]:
        culture = few(ch.Reactor(2, actions=actions), dividing(0), count=1)
        assert ch.washout_probability(culture, [1.9, 2, np.inf]) == pytest.approx(
            [0, 1 - kept, 1 - kept], abs=ACCURACY
        )
    reactor = ch.Reactor(2, actions=[draw, pour, ch.Transfer(3, 0.5)])
    late = ch.Culture(reactor, ch.Inoculum(dividing(0), masses=1.0, biomass=1.0, time=2), 0)
    assert ch.washout_probability(late, [2.5, 3]) == pytest.approx([0, 1 / 8], abs=ACCURACY)


def test_a_short_pulse_in_a_function_is_not_missed():
    reactor = ch.Reactor(1, lambda t: 5.0 if 61.3 <= t < 61.5 else 0.0)
    found = ch.washout_probability(few(reactor, dividing(0), count=1), 100)
    assert found == pytest.approx(1 - math.exp(-1), abs=ACCURACY)


def test_a_feed_that_rises_far_above_its_start_is_followed():
    strain = ch.Strain(ch.Haldane(1.0, 1.0, 30.0), biomass_yield=np.inf)
    culture = few(ch.Reactor(1, 0.5, lambda t: 10 + 20 * t), strain)
    assert ch.washout_probability(culture, [5, 15]) == pytest.approx(
        kendall(culture, [5, 15]), abs=ACCURACY
    )


def test_a_long_growth_magnifies_the_least_chance_in_a_later_washout():
    culture = few(ch.Reactor(1, ch.Schedule([0, 40], [0, 2])), dividing(1), count=1)
    times = [78, 80, 82]
    assert ch.washout_probability(culture, times) == pytest.approx(
        kendall(culture, times), abs=ACCURACY
    )


def test_times_in_step_with_the_transfers_do_not_hide_the_jumps():
    reactor = ch.Reactor(1, actions=[ch.Transfer(np.arange(1, 129), 0.99)])
    t = np.arange(1, 514) / 4
    found = ch.washout_probability(few(reactor, dividing(0), count=1), t)
    assert found == pytest.approx(1 - 0.99 ** np.floor(t), abs=ACCURACY)


def passages(transfers, volume=0.01):
    """A mutant among residents that use up their glucose each day."""
    resident = ch.Strain(ch.Monod(0.9, 1e-4), biomass_yield=0.45, name="resident")
    mutant = replace(resident, growth=ch.Monod(0.93, 1e-4), name="mutant")
    actions = [ch.Transfer(24 * np.arange(1, transfers + 1), 0.01)]
    inocula = [ch.Inoculum(resident, masses=3e-13, biomass=1e-4), ch.Inoculum(mutant, 5, 3e-13)]
    return ch.Culture(ch.Reactor(volume, feed=0.025, actions=actions), inocula, 0.025)


@pytest.mark.parametrize("transfers", [4, pytest.param(100, marks=pytest.mark.long)])
def test_a_mutant_in_serial_transfers(transfers):
    culture, times = passages(transfers, 10), 24.0 * np.arange(transfers + 1)
    found = ch.washout_probability(culture, times, strain="mutant")
    assert found == pytest.approx(kendall(culture, times), abs=ACCURACY)


@pytest.mark.parametrize(
    "parts",
    [
        {"dilution": ch.Schedule([0, 5], [0.6, 0.2], linear=True)},
        {"inflow": 0.3, "outflow": 0.3, "actions": [ch.Pour(2, 0.5), ch.Transfer(3, 0.5)]},
        {"inflow": 0.3},
        {"dilution": 0.2, "feed": 0},
    ],
)
def test_the_chance_to_establish_where_inputs_end_up_constant(parts):
    strain = ch.Strain(ch.Monod(1.0, 4.0), biomass_yield=np.inf, death=0.1)
    culture = few(ch.Reactor(1, **{"feed": 6, **parts}), strain, count=1)
    assert ch.washout_probability(culture, np.inf) == pytest.approx(
        kendall(culture, [200])[0], abs=ACCURACY
    )


def test_near_the_critical_dilution_the_end_is_at_the_feed_itself():
    strain = ch.Strain(ch.Monod(1.0, 4.0), biomass_yield=np.inf)
    reactor = ch.Reactor(1, 0.5 - 1e-6, 4)
    culture = ch.Culture(reactor, ch.Inoculum(strain, 500_000, 1.0), 4 * (1 + 9e-7))
    expected = ch.WashoutLaw(500_000, 0.5, reactor.dilution).cdf(np.inf)
    assert ch.washout_probability(culture, np.inf) == pytest.approx(expected, abs=ACCURACY)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"feed": lambda t: 1.0}, "feed is a function of time"),
        ({"inflow": 0.2, "outflow": 0.1}, "last inflow is 0.2 and the last outflow 0.1"),
        ({"outflow": ch.Feedback(abs, 1)}, "outflow must not be a Feedback"),
    ],
)
def test_a_vessel_with_no_known_end_is_refused(parts, message):
    with pytest.raises(ValueError, match=message):
        ch.washout_probability(few(ch.Reactor(1, **parts), dividing(1)), [1, np.inf])


def test_uptake_matters_where_a_transfer_leaves_few_of_a_full_vessel():
    def culture(volume):
        reactor = ch.Reactor(volume, feed=10, actions=[ch.Transfer([24, 48], 1e-6)])
        return few(reactor, ch.Strain(ch.Monod(1.0, 1.0)), count=1)

    assert ch.washout_probability(culture(1e10), 50) < 0.01
    with pytest.warns(ch.AccuracyWarning, match="neglects its uptake"):
        ch.washout_probability(culture(1e4), 50)


def test_uptake_is_judged_in_the_volume_at_the_time():
    def culture(poured):
        reactor = ch.Reactor(1, 0.2, 10, actions=[ch.Pour(1, poured)])
        return few(reactor, ch.Strain(ch.Monod(1.0, 1.0)), time=1)

    assert ch.washout_probability(culture(1e6), 50) == pytest.approx(0.22**3, abs=ACCURACY)
    with pytest.warns(ch.AccuracyWarning, match="neglects its uptake"):
        ch.washout_probability(culture(0), 50)


@pytest.mark.long
@pytest.mark.parametrize("model", [ch.BDP, ch.IBM])
def test_it_meets_an_ensemble(model):
    strain = None
    if model is ch.IBM:
        strain = zoo.culture("exponential", biomass_yield=np.inf, **zoo.LOSSES).strains[0]
    culture, times = random_culture(4, strain), [8, 12, 16]
    runs = model(culture).ensemble(times, 4000, rng=1, workers=1)
    for time, probability in zip(times, ch.washout_probability(culture, times), strict=True):
        assert frequency_distance(runs.washout_time <= time, probability) < LIMIT
