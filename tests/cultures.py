"""Random but ordinary cultures, and their solutions by SciPy."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.integrate import odeint

import chemostat as ch


class Case(NamedTuple):
    culture: ch.Culture
    times: np.ndarray


class Truth(NamedTuple):
    substrate: np.ndarray
    biomass: np.ndarray  # [strain, time]
    spread: np.ndarray  # a bound on the standard deviation of its logarithm in a stochastic run
    speed: np.ndarray  # |dS/dt|
    volume: np.ndarray


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_case(seed):
    rng = np.random.default_rng(seed)
    rate, feed = log_uniform(rng, 1e-4, 100), log_uniform(rng, 1e-3, 1e4)
    mass, end = log_uniform(rng, 1e-15, 1), rng.uniform(8, 40) / rate
    inocula = []
    for name in ["first", "second"][: rng.integers(1, 3)]:
        strain = random_strain(rng, name, rate, feed, mass * rng.uniform(0.5, 2))
        for _ in range(1 + (rng.random() < 0.2)):
            biomass = feed * strain.biomass_yield * log_uniform(rng, 1e-10, 1)
            time = rng.uniform(0, 0.6) * end * (rng.random() < 0.5)
            masses = random_masses(rng, strain.division.mass)
            inocula.append(ch.Inoculum(strain, masses=masses, biomass=biomass, time=time))
    # The smallest inoculum has from a few hundred cells up.
    volume = log_uniform(rng, 300, 1e6) * mass / min(each.biomass for each in inocula)
    reactor = ch.Reactor(
        volume, random_input(rng, 0.45 * rate, end, 50), random_input(rng, feed, end, 10)
    )
    substrate = rng.choice([0, feed, feed * log_uniform(rng, 1e-6, 3)])
    return Case(ch.Culture(reactor, inocula, substrate), np.sort(rng.uniform(0, end, 40)))


def random_strain(rng, name, rate, feed, mass):
    mu_max, k_s = rate * rng.uniform(0.7, 1.3), feed * log_uniform(rng, 1e-5, 1)
    growths = [
        *[ch.Monod(mu_max, k_s)] * 3,
        ch.Haldane(mu_max, k_s, feed * log_uniform(rng, 1, 10)),
        ch.Tessier(mu_max, k_s),
    ]
    return ch.Strain(
        growths[rng.integers(len(growths))],
        ch.PowerDivision(rate * rng.uniform(0.7, 2), mass, rng.uniform(6, 14)),
        ch.BetaKernel(log_uniform(rng, 5, 50)),
        m_max=4 * mass,
        biomass_yield=rng.uniform(0.1, 1),
        name=name,
        death=rate * rng.uniform(0, 0.1) if rng.random() < 0.2 else None,
    )


def random_masses(rng, mass):
    law = stats.beta(3, 4, 0.4 * mass, 0.85 * mass)
    return [law, law, law.rvs(random_state=rng), law.rvs(30, random_state=rng)][rng.integers(4)]


def random_input(rng, usual, end, most_changes):
    """A constant, a ramp in small steps, or jumps with pauses."""
    changes = rng.integers(1, most_changes + 1)
    match rng.integers(4):
        case 0:
            return usual * rng.uniform(0.1, 1.5)
        case 1:
            times = np.linspace(0, end * log_uniform(rng, 0.02, 1), changes + 1)
            return ch.Schedule(times, usual * np.linspace(*rng.uniform(0, 1.5, 2), changes + 1))
        case _:
            times = np.append(0, np.sort(rng.uniform(0, end, changes)))
            values = usual * rng.uniform(0, 2, changes + 1) * (rng.random(changes + 1) > 0.3)
            return ch.Schedule(times, values)


class Wave(NamedTuple):
    """An input that swings, and may be cut off for a while."""

    mean: float
    speed: float
    phase: float
    pause: tuple[float, float]

    def __call__(self, time):
        is_on = not self.pause[0] <= time < self.pause[1]
        return is_on * self.mean * (1 + 0.8 * math.sin(self.speed * time + self.phase))


def random_smooth_input(rng, usual, end):
    if rng.random() < 0.5:
        pause = tuple(np.sort(rng.uniform(0, end, 2)).tolist()) if rng.random() < 0.4 else (0, 0)
        return Wave(usual, log_uniform(rng, 1, 100) / end, rng.uniform(0, 6), pause)
    times = np.append(0, np.sort(rng.uniform(0, end, rng.integers(1, 8))))
    values = usual * rng.uniform(0, 2, len(times)) * (rng.random(len(times)) > 0.2)
    return ch.Schedule(times, values, linear=True)


def operated(case, seed):
    """The same with ramps, functions, flows and actions, which take 0.9 of the volume at most."""
    rng, reactor, end = np.random.default_rng([seed, 1]), case.culture.reactor, case.times[-1]
    rate, volume = case.culture.strains[0].growth.mu_max, reactor.volume
    feed = max(changes_of(reactor.feed)[1]) or case.culture.strains[0].growth.k_s
    usual = {
        "dilution": 0.4 * rate,
        "feed": feed / 2,
        "inflow": volume / end,
        "outflow": 0.25 * volume / end,
    }
    inputs = {
        name: random_smooth_input(rng, value, end) if rng.random() < 0.75 else value
        for name, value in usual.items()
        if rng.random() < 0.6
    }
    actions = [
        ch.Draw(np.sort(rng.uniform(0, end, 2)), volume * rng.uniform(0, 0.2)),
        ch.Pour(rng.uniform(0, end), volume * rng.random(), rng.choice([None, 0, 2 * feed])),
        ch.Transfer(np.sort(rng.uniform(0, end, 3)), log_uniform(rng, 0.05, 1)),
    ]
    reactor = replace(reactor, **inputs, actions=[each for each in actions if rng.random() < 0.4])
    return Case(replace(case.culture, reactor=reactor), case.times)


def with_few_cells(case, most=10_000, least=200):
    """The same in a vessel that the IBM can hold, with no inoculum under `least` cells."""
    culture, strain = case.culture, case.culture.strains[0]
    richest = max(culture.substrate, *changes_of(culture.reactor.feed)[1])
    cell = (richest * strain.biomass_yield or culture.inocula[0].biomass) / most
    inocula = [
        replace(each, biomass=np.clip(each.biomass, least * cell, most * cell))
        for each in culture.inocula
    ]
    reactor = replace(culture.reactor, volume=strain.division.mass / cell)
    return Case(replace(culture, reactor=reactor, inocula=inocula), case.times)


def changes_of(source):
    if isinstance(source, Wave):
        return [0, *source.pause], [1.8 * source.mean]
    return (source.times, source.values) if isinstance(source, ch.Schedule) else ([0], [source])


def course_of(source, start, end):
    """An input between two of its changes, as a function of the time since the first."""
    if isinstance(source, Wave):
        wave = source._replace(mean=source.mean * (source((start + end) / 2) > 0), pause=(0, 0))
        return lambda time: wave(start + time)
    times, values = changes_of(source)
    first = last = values[np.searchsorted(times, start, "right") - 1]
    if getattr(source, "linear", False):
        first, last = np.interp([start, end], times, values).tolist()
    return lambda time: first + (last - first) * time / (end - start)


def stretches(case):
    """For each with no change: its first actions and inocula, its inputs, and times in it.

    The times count from its start. They are 0, the outputs, and its end.
    """
    culture, times = case
    sources = [getattr(culture.reactor, name) for name in ("dilution", "feed", "inflow", "outflow")]
    stops = {each.time for each in culture.inocula}.union(
        *(changes_of(each)[0] for each in sources), *(a.times for a in culture.reactor.actions)
    )
    for start, end in itertools.pairwise([*sorted(t for t in stops if t < times[-1]), times[-1]]):
        actions = [each for each in culture.reactor.actions if start in each.times]
        added = [(culture.strains.index(i.strain), i) for i in culture.inocula if i.time == start]
        wanted = np.concatenate([[start], times[(times > start) & (times <= end)], [end]])
        yield actions, added, [course_of(each, start, end) for each in sources], wanted - start


def acted(action, volume, s, feed):
    """The volume and S after it, the factor on the biomass, and the share of cells that stay."""
    if isinstance(action, ch.Draw):
        return volume - action.volume, s, 1, 1 - action.volume / volume
    if isinstance(action, ch.Transfer):
        return volume, s * action.keep + feed * (1 - action.keep), action.keep, action.keep
    old, poured = volume / (volume + action.volume), action.substrate
    return volume / old, old * s + (1 - old) * (feed if poured is None else poured), old, 1


def rate_of(law, s):
    """Odd in s, so that a solver may step past 0."""
    return math.copysign(law.mu(abs(s)), s)


def solve(case):
    """The unknowns are S, V, the biomasses' logarithms, and their variances without feedback."""
    strains, volume = case.culture.strains, case.culture.reactor.volume
    masses = np.array([1.5 * each.division.mass for each in strains])
    k_s = min(each.growth.k_s for each in strains)
    floors = [1e-16 * k_s, 1e-14 * volume, *[1e-13, 1e-6] * len(strains)]
    s, biomass, variance = case.culture.substrate, *np.zeros((2, len(strains)))
    found = []
    for actions, added, inputs, times in stretches(case):
        for action in actions:
            counts = np.maximum(biomass * volume / masses, 1)
            volume, s, factor, kept = acted(action, volume, s, inputs[1](0))
            biomass, variance = factor * biomass, variance + (biomass > 0) * (1 / kept - 1) / counts
        for i, inoculum in added:
            spread = variance[i] * biomass[i] ** 2 + inoculum.biomass * masses[i] / volume
            biomass[i] += inoculum.biomass
            variance[i] = spread / biomass[i] ** 2
        slope = balance(strains, inputs, biomass.tolist(), masses.tolist())
        first = [s, volume, *[0] * 2 * len(strains)]
        states = odeint(slope, first, times, rtol=1e-12, atol=floors, mxstep=10**6)
        rows = [
            (max(y[0], 0), biomass * np.exp(y[2::2]), variance + y[3::2], abs(slope(y, t)[0]), y[1])
            for t, y in zip(times[1:], states[1:], strict=True)
        ]
        found += rows[:-1]
        s, biomass, variance, _, volume = rows[-1]
    substrate, biomass, variance, *rest = (np.array(each).T for each in zip(*found, strict=True))
    return Truth(substrate, biomass, np.sqrt(variance), *rest)


def balance(strains, inputs, first_biomass, masses):
    def slope(state, time):
        s, volume, *others = state.tolist()
        dilution, feed, inflow, outflow = (each(time) for each in inputs)
        thinning, leaving = dilution + inflow / volume, dilution + outflow / volume
        slopes = [thinning * (feed - s), inflow - outflow]
        for strain, first, mass, log in zip(
            strains, first_biomass, masses, others[::2], strict=True
        ):
            mu, death = rate_of(strain.growth, s), strain.death or 0
            biomass = first * math.exp(min(max(log, -300), 100))
            slopes[0] -= mu * biomass / strain.biomass_yield
            noise = (mu + death + leaving) * min(mass / (biomass * volume), 1) if first else 0
            slopes += [mu - death - thinning if first else 0, noise]
        return slopes

    return slope


def with_linear_growth(case):
    """The same with ρ = μ(s) m and λ = c x, for which biomass and count obey closed equations."""
    strains = {}
    for each in case.culture.strains:
        mass, rate = each.division.mass, each.growth.mu_max
        strains[each.name] = replace(
            each,
            growth=ch.LinearGrowth(each.growth, mass),
            division=ch.PowerDivision(rate, mass, 1),
            m_max=12 * mass,
        )
    inocula = [replace(each, strain=strains[each.strain.name]) for each in case.culture.inocula]
    return Case(replace(case.culture, inocula=inocula), case.times)


def solve_linear_growth(case):
    """S, and [strain, time] of biomass and of count."""
    strains, volume = case.culture.strains, case.culture.reactor.volume
    masses = np.array([each.growth.mass for each in strains])
    division = np.array([each.division.rate for each in strains])
    costs = np.array([1 / each.biomass_yield for each in strains])
    death = np.array([each.death or 0 for each in strains])

    def slope(state, time, *inputs):
        dilution, feed, inflow, outflow = (each(time) for each in inputs)
        s, amounts = state[0], state[2:].reshape(2, -1)  # the biomass, and cells of the mass m
        made = amounts[1] * [rate_of(each.growth.specific, s) for each in strains]
        thinning = dilution + inflow / state[1]
        slopes = [made, division * amounts[0]] - (thinning + death) * amounts
        return np.append([thinning * (feed - s) - costs @ made, inflow - outflow], slopes)

    state, found = np.append([case.culture.substrate, volume], np.zeros(2 * len(strains))), []
    k_s = min(each.growth.specific.k_s for each in strains)
    floors = [1e-16 * k_s, *[1e-40] * (1 + 2 * len(strains))]
    for actions, added, inputs, times in stretches(case):
        for action in actions:
            state[1], state[0], factor, _ = acted(action, state[1], state[0], inputs[1](0))
            state[2:] *= factor
        for i, each in added:
            mean = each.masses.mean() if hasattr(each.masses, "mean") else each.masses
            state[2 + i :: len(strains)] += each.biomass * np.array([1, masses[i] / mean])
        *rows, state = odeint(
            slope, state, times, tuple(inputs), rtol=1e-11, atol=floors, mxstep=10**6
        )
        found += rows[1:]
    substrate, volume, *rest = np.array(found).T
    biomass, cells = np.reshape(rest, (2, len(strains), -1))
    return substrate, biomass, cells * volume / masses[:, None]
