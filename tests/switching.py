"""Random cultures whose strains change."""

import math
from dataclasses import dataclass, replace

import cultures
import numpy as np
from cultures import log_uniform
from scipy.integrate import odeint

import chemostat as ch


@dataclass(frozen=True)
class Starving:
    """A rate that rises as the substrate falls: smoothly, or from a kink."""

    rate: float
    level: float
    kinked: bool

    def __call__(self, s, x):
        scarce = (
            np.maximum(1 - s / self.level, 0) if self.kinked else 1 / (1 + (s / self.level) ** 2)
        )
        return self.rate * scarce + 0 * x


def with_switches(case, seed, *, mutates=True, least=1e-10, most=30):
    """With one to three more strains, which start with no cells, and switches among them all."""
    rng, culture = np.random.default_rng([seed, 2]), case.culture
    first = culture.strains[0]
    rate, k_s = first.growth.mu_max, first.growth.k_s
    # A mutant needs room for its source's cells, and may have more.
    m_max = max(each.m_max for each in culture.strains)
    strains = {each.name: replace(each, m_max=m_max) for each in culture.strains}
    inocula = [replace(each, strain=strains[each.strain.name]) for each in culture.inocula]

    def any_switch(source, target):
        speed, chance = rate * log_uniform(rng, least, most), log_uniform(rng, least, 0.45)
        speed = (
            Starving(speed, k_s * log_uniform(rng, 0.1, 10), rng.random() < 0.5)
            if rng.random() < 0.4
            else speed
        )
        if mutates and rng.random() < 0.5:
            return ch.Switch(
                source, target, per_division=chance / 2, rate=speed if rng.random() < 0.2 else 0
            )
        return ch.Switch(source, target, rate=speed)

    switches = []
    for name in ["third", "fourth", "fifth"][: rng.integers(1, 4)]:
        source = str(rng.choice([*strains]))
        speed = rng.choice([0, 1, rng.uniform(0.5, 1.3), rng.uniform(0.5, 1.3)])
        growth = replace(first.growth, mu_max=speed * rate)
        division = replace(first.division, rate=speed * first.division.rate)
        strains[name] = replace(strains[first.name], name=name, growth=growth, division=division)
        inocula.append(ch.Inoculum(strains[name], count=0))
        switches.append(any_switch(source, name))
        if rng.random() < 0.5:
            switches.append(any_switch(name, str(rng.choice([*strains][:-1]))))
    if switches[-1].target == name and rng.random() < 0.5:
        inocula[-1] = ch.Inoculum(replace(strains[name], m_max=1.37 * m_max), count=0)
    return cultures.Case(replace(culture, inocula=inocula, switches=switches), case.times)


@dataclass(frozen=True)
class AtRandom(ch.DivisionRate):
    """Divisions keep pace with growth, whatever the mass."""

    growth: ch.SpecificGrowthRate

    def __call__(self, s, x):
        return self.growth.mu(s) + 0 * x


def with_closed_counts(case):
    """The same with ρ = μ(s) m and λ = μ(s), for which biomass and count obey closed equations."""
    mass = case.culture.strains[0].division.mass
    strains = {
        each.name: replace(
            each,
            growth=ch.LinearGrowth(each.growth, mass),
            division=AtRandom(each.growth),
            m_max=8 * each.m_max,
        )
        for each in case.culture.strains
    }
    inocula = [replace(each, strain=strains[each.strain.name]) for each in case.culture.inocula]
    return cultures.Case(replace(case.culture, inocula=inocula), case.times)


def solve_closed_counts(case):
    """The biomasses and the counts, by name."""
    culture, strains = case.culture, case.culture.strains
    mass, names = strains[0].growth.mass, [each.name for each in strains]
    costs = np.array([1 / each.biomass_yield for each in strains])
    death = np.array([each.death or 0 for each in strains])

    def slope(state, time, *inputs):
        dilution, feed, inflow, outflow = (each(time) for each in inputs)
        s, amounts = state[0], state[2:].reshape(2, -1)  # the biomass, and cells of the mass m
        mu = np.array([cultures.rate_of(each.growth.specific, s) for each in strains])
        thinning = dilution + inflow / state[1]
        slopes = mu * amounts[1] - (thinning + death) * amounts
        for each in culture.switches:
            i, j = names.index(each.source), names.index(each.target)
            rate = each.rate(abs(s), 1.0) if callable(each.rate) else each.rate
            moved = amounts[:, i] * (rate + each.per_division * mu[i] * np.array([0.5, 1]))
            slopes[:, i] -= moved
            slopes[:, j] += moved
        taken = costs @ (mu * amounts[1])
        return np.append([thinning * (feed - s) - taken, inflow - outflow], slopes)

    state = np.append([culture.substrate, culture.reactor.volume], np.zeros(2 * len(strains)))
    floors = [
        1e-16 * min(each.growth.specific.k_s for each in strains),
        *[1e-60] * (len(state) - 1),
    ]
    found = []
    for actions, added, inputs, times in cultures.stretches(case):
        for action in actions:
            state[1], state[0], factor, _ = cultures.acted(action, state[1], state[0], inputs[1](0))
            state[2:] *= factor
        for i, each in added:
            if each.biomass:
                mean = each.masses.mean() if hasattr(each.masses, "mean") else each.masses
                state[2 + i :: len(strains)] += each.biomass * np.array([1, mass / mean])
        *rows, state = odeint(
            slope, state, times, tuple(inputs), rtol=1e-11, atol=floors, mxstep=10**6
        )
        found += rows[1:]
    _, volume, *rest = np.array(found).T
    biomass, cells = np.reshape(rest, (2, len(strains), -1))
    return (dict(zip(names, each, strict=True)) for each in (biomass, cells * volume / mass))


def worst_error(run, truth, what="biomass"):
    """Relative for each strain, down to a thousandth of what it is a moment later."""
    errors = []
    for name, part in run.strains.items():
        true = truth[name]
        scale = true + 1e-3 * np.append(true[1:], 0) + 1e-17 * sum(truth[n] for n in run.strains)
        errors.append((np.abs(getattr(part, what) - true) / (scale + math.ulp(0))).max())
    return max(errors)
