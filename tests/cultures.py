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
    return (source.times, source.values) if isinstance(source, ch.Schedule) else ([0], [source])


def value_at(source, time):
    times, values = changes_of(source)
    return values[np.searchsorted(times, time, "right") - 1]


def stretches(case):
    """For each with constant inputs: what goes in at its start, the inputs, and times in it.

    The times count from its start. They are 0, the outputs, and its end.
    """
    culture, times = case
    dilution, feed = culture.reactor.dilution, culture.reactor.feed
    stops = {*changes_of(dilution)[0], *changes_of(feed)[0], *(i.time for i in culture.inocula)}
    for start, end in itertools.pairwise([*sorted(t for t in stops if t < times[-1]), times[-1]]):
        added = [(culture.strains.index(i.strain), i) for i in culture.inocula if i.time == start]
        wanted = np.concatenate([[start], times[(times > start) & (times <= end)], [end]])
        yield added, (value_at(dilution, start), value_at(feed, start)), wanted - start


def rate_of(law, s):
    """Odd in s, so that a solver may step past 0."""
    return math.copysign(law.mu(abs(s)), s)


def solve(case):
    """The unknowns are S, the logarithms of the biomasses, and their variances without feedback."""
    strains, volume = case.culture.strains, case.culture.reactor.volume
    cells = [1.5 * each.division.mass / volume for each in strains]
    floors = [1e-16 * min(each.growth.k_s for each in strains), *[1e-13, 1e-6] * len(strains)]
    s, biomass, variance = case.culture.substrate, *np.zeros((2, len(strains)))
    found = []
    for added, inputs, times in stretches(case):
        for i, inoculum in added:
            spread = variance[i] * biomass[i] ** 2 + inoculum.biomass * cells[i]
            biomass[i] += inoculum.biomass
            variance[i] = spread / biomass[i] ** 2
        slope = balance(strains, *inputs, biomass.tolist(), cells)
        first = [s, *[0] * 2 * len(strains)]
        rows = [
            (max(y[0], 0), biomass * np.exp(y[1::2]), variance + y[2::2], abs(slope(y, 0)[0]))
            for y in odeint(slope, first, times, rtol=1e-12, atol=floors, mxstep=10**6)[1:]
        ]
        found += rows[:-1]
        s, biomass, variance, _ = rows[-1]
    substrate, biomass, variance, speed = (np.array(each).T for each in zip(*found, strict=True))
    return Truth(substrate, biomass, np.sqrt(variance), speed)


def balance(strains, dilution, feed, first_biomass, cells):
    def slope(state, _):
        s, *others = state.tolist()
        slopes = [dilution * (feed - s)]
        for strain, first, cell, log in zip(
            strains, first_biomass, cells, others[::2], strict=True
        ):
            mu, loss = rate_of(strain.growth, s), dilution + (strain.death or 0)
            biomass = first * math.exp(min(max(log, -300), 100))
            slopes[0] -= mu * biomass / strain.biomass_yield
            slopes += [mu - loss, (mu + loss) * min(cell / biomass, 1)] if first else [0, 0]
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

    def slope(state, _, dilution, feed):
        s, (biomass, cells) = state[0], state[1:].reshape(2, -1)  # cells of the mass m
        made = cells * [rate_of(each.growth.specific, s) for each in strains]
        lost = (dilution + death) * state[1:].reshape(2, -1)
        slopes = [made - lost[0], division * biomass - lost[1]]
        return np.append(dilution * (feed - s) - costs @ made, slopes)

    state, found = np.append(case.culture.substrate, np.zeros(2 * len(strains))), []
    floors = [
        1e-16 * min(each.growth.specific.k_s for each in strains),
        *[1e-40] * 2 * len(strains),
    ]
    for added, inputs, times in stretches(case):
        for i, each in added:
            mean = each.masses.mean() if hasattr(each.masses, "mean") else each.masses
            state[1 + i :: len(strains)] += each.biomass * np.array([1, masses[i] / mean])
        *rows, state = odeint(slope, state, times, inputs, rtol=1e-11, atol=floors, mxstep=10**6)
        found += rows[1:]
    substrate, *rest = np.array(found).T
    biomass, cells = np.reshape(rest, (2, len(strains), -1))
    return substrate, biomass, cells * volume / masses[:, None]
