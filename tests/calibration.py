"""Cultures and synthetic measurements for the tests of fitting."""

import numpy as np

import chemostat as ch

TIMES = np.linspace(0, 12, 13)


def vessel(growth=None, biomass=0.1, substrate=10.0, dilution=0.0, time=0.0, **reactor):
    strain = ch.Strain(growth or ch.Monod(0.6, 2.0), biomass_yield=0.5)
    inoculum = ch.Inoculum(strain, biomass=biomass, time=time)
    return ch.Culture(ch.Reactor(1, dilution, 10, **reactor), inoculum, substrate)


def ode(mu_max=0.6, k_s=2.0, **changes):
    return ch.ODE(vessel(ch.Monod(mu_max, k_s), **changes))


def measured(model, rng=None, noise="normal", times=TIMES, **scatters):
    """The variables that are given a scatter. By default, the exact substrate and biomass."""
    run, rng, table = model.simulate(times), np.random.default_rng(rng), {"time": times}
    for name, scatter in (scatters or {"substrate": 0, "biomass": 0}).items():
        exact, errors = getattr(run, name), scatter * rng.normal(size=len(times))
        table[name] = exact * np.exp(errors) if noise == "log" else exact + errors
    return table


class Formula(ch.Model):
    """A user's model, whose biomass is ``law(time, mu_max, k_s)``, with the curve "double"."""

    def __init__(self, culture, law):
        super().__init__(culture)
        self.law = law

    def start(self, rng=None):
        simulation = FormulaSimulation(self.culture, rng)
        simulation.law = self.law
        return simulation


class FormulaSimulation(ch.Simulation):
    handles = ("curves",)

    def evolve(self, until):
        growth = self.culture.strains[0].growth
        return ch.State(self.substrate, [self.law(until, growth.mu_max, growth.k_s)])

    def curves(self):
        return {"double": 2 * self.biomass}


def formula(law, mu_max=1.0, k_s=1.0):
    return Formula(vessel(ch.Monod(mu_max, k_s)), law)


def line(time, slope, intercept):
    return intercept + slope * time
