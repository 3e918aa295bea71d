"""Metabolisms of every kind that users write, and random cultures that have them."""

import math
from dataclasses import dataclass, replace

import cultures
import numpy as np
from cultures import log_uniform

import chemostat as ch


@dataclass
class Scaled(ch.Metabolism):
    """Each solute has its own unit: `unit` of it is worth one of the substrate."""

    mu_max: float
    k_s: float
    feed: float
    unit: float

    def monod(self, level):
        return self.mu_max * level / (self.k_s + level)


class Overflow(Scaled):
    def rates(self, substrate, product, gas):
        taken, capacity = 4 * self.monod(substrate), self.mu_max * gas / (1e-2 + gas)
        burnt = min(taken, capacity / 0.9)
        used = min(self.monod(product / self.unit), capacity - 0.9 * burnt)
        return dict(
            growth=0.6 * burnt + 0.1 * (taken - burnt) + 0.5 * used,
            substrate=-taken,
            product=self.unit * (0.5 * (taken - burnt) - used),
            gas=-(0.9 * burnt + used) * 50 / self.feed,
        )


class Scavenger(Scaled):
    def rates(self, product):
        mu = self.monod(product / self.unit)
        return dict(growth=mu, product=-2 * mu * self.unit)


class Poisoned(Scaled):
    """Its death jumps with the drug."""

    def rates(self, substrate, drug):
        mu = self.monod(substrate) * math.exp(-drug)
        death = self.mu_max * (0.4 if drug > 0.61 else 0.1 * drug**2)
        return dict(growth=mu, death=death, substrate=-2 * mu, product=0.3 * mu * self.unit)


class Diurnal(Scaled):
    @property
    def turns(self):
        return np.arange(1, 40) * 2 / self.mu_max

    def rates(self, substrate, time):
        by_day = (time * self.mu_max) % 4 < 2
        mu = self.monod(substrate) * (1.0 if by_day else 0.3 + 0.2 * np.sin(time * self.mu_max))
        return dict(growth=mu, substrate=-mu / 0.4)


class Digesting(Scaled):
    """It turns the product into substrate, which may then pass its feed."""

    def rates(self, substrate, product, biomass):
        digested = 5 * self.mu_max * product / (product + 0.1 * self.feed * self.unit)
        mu = self.monod(substrate) / (1 + biomass / self.feed)
        return dict(growth=mu, substrate=digested - 2 * mu, product=-digested * self.unit)


def random_growth(rng, strain, feed, unit):
    mu_max, k_s, made = strain.growth.mu_max, strain.growth.k_s, strain.biomass_yield
    first = mu_max, k_s, made, "product"
    laws = [
        *(kind(mu_max, k_s, feed, unit) for kind in Scaled.__subclasses__()),
        ch.Contois(mu_max, log_uniform(rng, 1e-3, 1), made),
        ch.DoubleMonod(*first, k_s * unit, 2 / unit),
        ch.Liebig(*first, k_s * unit, 1 / unit),
        ch.Diauxie(*first, k_s * unit, 0.5 / unit, 0.6 * mu_max, k_s),
        ch.ProductInhibition(*first, unit, 0.3 * feed * unit),
        ch.Levenspiel(*first, unit, 0.4 * feed * unit, rng.choice([1, 2, 1.5])),
    ]
    if rng.random() < 0.7:
        return replace(strain, growth=laws[rng.integers(len(laws))], biomass_yield=1)
    product = ch.Product("product", unit * rng.random(), unit * mu_max * rng.uniform(0, 0.05))
    return replace(strain, maintenance=mu_max * rng.choice([0, 0.03, 0.3]), products=product)


def with_solutes(case, seed):
    rng, culture, end = np.random.default_rng([seed, 2]), case.culture, case.times[-1]
    first, unit = culture.strains[0].growth, log_uniform(rng, 1e-6, 1e6)
    feed = max(culture.substrate, *cultures.changes_of(culture.reactor.feed)[1]) or first.k_s
    strains = {each.name: random_growth(rng, each, feed, unit) for each in culture.strains}

    def any_input(usual):
        if rng.random() < 0.3:
            return cultures.random_smooth_input(rng, usual, end)
        return cultures.random_input(rng, usual, end, 5)

    fed = any_input(0.3 * feed * unit) if rng.random() < 0.5 else 0
    solutes = [
        ch.Solute("product", rng.choice([0, feed * unit]), fed),
        ch.Solute(
            "gas", 1, transfer=any_input(first.mu_max * log_uniform(rng, 10, 1e3)), saturation=1
        ),
        ch.Solute("drug", rng.random(), any_input(0.8), transfer=0.1 * first.mu_max),
    ]
    actions = [
        replace(each, solutes={"drug": 2.0}) if isinstance(each, ch.Pour) else each
        for each in culture.reactor.actions
    ]
    culture = replace(
        culture,
        reactor=replace(culture.reactor, actions=actions),
        inocula=[replace(each, strain=strains[each.strain.name]) for each in culture.inocula],
        solutes=solutes,
    )
    return cultures.Case(culture, case.times)
