"""Random cultures whose strains change."""

import math
from dataclasses import dataclass, replace

import cultures
import numpy as np
from cultures import log_uniform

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
    strains = {
        each.name: replace(each, m_max=4 * first.division.mass * 4) for each in culture.strains
    }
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
    return cultures.Case(replace(culture, inocula=inocula, switches=switches), case.times)


def worst_error(run, truth, what="biomass"):
    """Relative for each strain, down to a thousandth of what it is a moment later."""
    errors = []
    for name, part in run.strains.items():
        true = truth[name]
        scale = true + 1e-3 * np.append(true[1:], 0) + 1e-17 * sum(truth[n] for n in run.strains)
        errors.append((np.abs(getattr(part, what) - true) / (scale + math.ulp(0))).max())
    return max(errors)
