"""Cultures with solutes for the analyses, and their equations for SciPy."""

import numpy as np
import yeast
from scipy import stats
from scipy.integrate import solve_ivp

import chemostat as ch

LAWS = ch.PowerDivision(20.0, 0.4, 4), ch.BetaKernel(7.0)
MASSES = stats.beta(3, 4, 0.1, 0.4)


class Rates(ch.Metabolism):
    """One that a function spells out."""

    def __init__(self, function):
        self.function = function

    def rates(self, **levels):
        return self.function(**levels)


def monod(mu_max=1.0, k_s=2.0, biomass_yield=0.5, **more):
    def rates(substrate, **_):
        mu = mu_max * substrate / (k_s + substrate)
        return dict(growth=mu, substrate=-mu / biomass_yield, **more)

    return Rates(rates)


def vessel(*strains, dilution=0.2, feed=10.0, solutes=(), masses=None):
    inocula = [ch.Inoculum(each, masses=masses, biomass=0.1) for each in strains]
    return ch.Culture(ch.Reactor(2.0, dilution, feed), inocula, feed, solutes=solutes)


def values(state):
    return [state.substrate, *state.solutes.values(), *(s.biomass for s in state.strains.values())]


def slopes(culture):
    """The ODE of a culture whose strains all have a metabolism, in the order of `values`."""
    names, dilution = ["substrate", *(s.name for s in culture.solutes)], culture.reactor.dilution
    rows = [(s.feed, s.transfer, s.saturation) for s in culture.solutes]
    feed, transfer, saturation = np.array([(culture.reactor.feed, 0, 0), *rows]).T

    def slope(_, y):
        levels, biomasses = y[: len(names)], y[len(names) :]
        change, net = dilution * (feed - levels) + transfer * (saturation - levels), []
        seen = dict(zip(names, np.maximum(levels, 0), strict=True))
        if not isinstance(culture.strains[0].growth, yeast.Yeast):
            seen["biomass"] = biomasses.sum()
        for strain, biomass in zip(culture.strains, biomasses, strict=True):
            rates = strain.growth.rates(**seen)
            change += biomass * np.array([rates.get(name, 0) for name in names])
            net.append(rates["growth"] - rates.get("death", 0) - dilution)
        return np.concatenate([change, biomasses * net])

    return slope


def run(culture, start, duration, floor=1e-14):
    options = dict(method="LSODA", rtol=1e-9, atol=floor)
    return solve_ivp(slopes(culture), (0, duration), start, **options).y


def scavenger(acid, **_):
    mu = 0.5 * acid / (0.3 + acid)
    return dict(growth=mu, acid=-mu / 0.4)


def cross_feeders(dilution=0.2):
    products = [ch.Product("acid", per_growth=0.6)]
    producer = ch.Strain(ch.Monod(1.0, 2.0), biomass_yield=0.5, name="maker", products=products)
    strains = producer, ch.Strain(Rates(scavenger), name="user")
    return vessel(*strains, dilution=dilution, solutes=[ch.Solute("acid")], masses=1e-3)


class Sensing(ch.DivisionRate):
    def __call__(self, s, x):
        return LAWS[0](s, x) * (0.5 + s / (1 + s))


SHAPES = {
    "Gompertz": (lambda law: ch.Gompertz(law, 1.0), {}),
    "exponential": (lambda law: law, dict(m_max=2.0)),
    "sieved": (lambda law: ch.Logistic(law, 1.0), dict(withdrawal=lambda x: 1.2 - x)),
    "mortal": (lambda law: ch.Gompertz(law, 1.0), dict(death=lambda s, x: 0.1 * x)),
    "sensing": (lambda law: ch.Gompertz(law, 1.0), dict(division=Sensing())),
}


def twins(shape, death=0.03, mu_max=1.0):
    """The same cells, by a metabolism and by the plain laws."""
    grow, given = SHAPES[shape]
    options = dict(division=LAWS[0], kernel=LAWS[1]) | given
    own = options.get("death", lambda s, x: 0 * x)
    plain = options | dict(death=lambda s, x: own(s, x) + death, biomass_yield=0.5)
    return (
        ch.Strain(grow(monod(mu_max, death=death)), **options),
        ch.Strain(grow(ch.Monod(mu_max, 2.0)), **plain),
    )


def lagging(substrate, time, **_):
    mu = substrate / (2 + substrate) * (time > 5)
    return dict(growth=mu, substrate=-mu)


PLAIN = ch.Strain(ch.Monod(1.0, 2.0))
