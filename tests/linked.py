"""Strains that switches link, and checks of their steady states."""

from dataclasses import dataclass

import numpy as np
import pytest

import chemostat as ch

D, FEED = 0.2, 10.0


@dataclass
class AsMetabolism(ch.Metabolism):
    """Monod's law, by the other search."""

    mu_max: float
    k_s: float
    biomass_yield: float = 1.0

    def rates(self, substrate):
        mu = self.mu_max * substrate / (self.k_s + substrate)
        return {"growth": mu, "substrate": -mu / self.biomass_yield}


@dataclass
class Starving:
    rate: float
    level: float

    def __call__(self, s, x):
        return self.rate / (1 + (s / self.level) ** 2) + 0 * x


laws = pytest.mark.parametrize("law", [ch.Monod, AsMetabolism])


def vessel(strains, *switches, dilution=D, masses=None, **more):
    first, *others = strains
    inocula = [ch.Inoculum(first, biomass=1.0, masses=masses)]
    inocula += [ch.Inoculum(each, count=0) for each in others]
    return ch.Culture(ch.Reactor(1.0, dilution, FEED), inocula, FEED, switches=switches, **more)


def named(law, **speeds):
    return [ch.Strain(law(speed, 2.0), name=name) for name, speed in speeds.items()]


def level(mu, mu_max=1.0):
    return 2.0 * mu / (mu_max - mu)


def biomasses(state):
    return np.array([each.biomass for each in state.strains.values()])


def outline(culture):
    return [(state.strain, state.stable) for state in ch.steady_states(culture)]


def check_against_run(model, until, rtol):
    (state,) = [each for each in ch.steady_states(model.culture) if each.stable]
    run = model.simulate([until])
    np.testing.assert_allclose(run.substrate[-1], state.substrate, rtol=rtol)
    for name, part in run.strains.items():
        if (own := state.strains[name]).strain:
            np.testing.assert_allclose(part.biomass[-1], own.biomass, rtol=rtol)
            np.testing.assert_allclose(part.count[-1], own.count, rtol=rtol)
        else:
            assert part.biomass[-1] < rtol * state.biomass
