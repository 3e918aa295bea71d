"""Kinetics of every kind that users write, each in a small culture with masses near 1."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

import chemostat as ch

M_MAX = 2.0


class MassDependentSaturation(ch.GrowthRate):
    def __call__(self, s, x):
        return s / (2 + 4 * x + s) * x * np.log(M_MAX / x)


class ScalarGompertz(ch.GrowthRate):
    def __call__(self, s, x):
        return s / (4 + s) * x * math.log(M_MAX / x)


class Bilinear(ch.GrowthRate):
    """A kink in mass."""

    def __call__(self, s, x):
        return s / (4 + s) * min(0.5 * x + 0.1, 0.55) * (1 - (x / M_MAX) ** 4)


class TwoSpeeds(ch.GrowthRate):
    """A jump in mass."""

    def __call__(self, s, x):
        return s / (4 + s) * np.where(x < 0.83, 0.3, 0.6) * (1 - x / M_MAX) * 1.5


class TwoAffinities(ch.GrowthRate):
    """A jump in mass, in growth that is not separable."""

    def __call__(self, s, x):
        return s / ((2 if x < 0.9 else 6) + s) * x * (1 - x / M_MAX)


class Blackman(ch.SpecificGrowthRate):
    """A kink in the substrate."""

    def mu(self, s):
        return min(s / 5.3, 1.0)


class FedDivision(ch.DivisionRate):
    def __call__(self, s, x):
        return 2 * s / (3 + s) * np.maximum(x - 0.7, 0)


class SizeSetBySubstrate(ch.DivisionRate):
    def __call__(self, s, x):
        return 3 / (1 + np.exp(-(x - 0.9 - 0.04 * s) / 0.1))


class HiddenJump(ch.DivisionRate):
    def __call__(self, s, x):
        if x < 1.0371:
            return 0.05
        return 2.5


class Hazard(ch.DivisionRate):
    """Without bound at m_max."""

    def __call__(self, s, x):
        return 3 * x**3 / (M_MAX - x)


class MovingSwitch(ch.DivisionRate):
    """It needs about a hundred products."""

    def __call__(self, s, x):
        return 4 / (1 + (0.3 * (1 + 4 * s / (4 + s)) / x) ** 20)


class Uniform(ch.DivisionKernel):
    def pdf(self, alpha):
        return 1.0


class TwoPeaks(ch.DivisionKernel):
    def pdf(self, alpha):
        return np.exp(-(((alpha - 0.3) / 0.02) ** 2)) + np.exp(-(((alpha - 0.7) / 0.02) ** 2))


class Lopsided(ch.DivisionKernel):
    """Neither symmetric nor of integral 1, and with a gap."""

    def pdf(self, alpha):
        return 40 * alpha if 0.15 < alpha < 0.41 else 0


class Widening(ch.DivisionKernel):
    """Heavier mothers divide less evenly."""

    def pdf(self, alpha, x):
        return (alpha * (1 - alpha)) ** (12 / (0.5 + x**2))


def death(s, x):
    return 0.1 * x / (1 + s)


def withdrawal(x):
    return 2 / (1 + x)


def doubt_the_feed(vessel):
    """A controller."""
    warnings.warn(f"feed {vessel.culture.reactor.feed:g}", ch.AccuracyWarning, stacklevel=1)
    return 0.2


LOSSES = {"death": death, "withdrawal": withdrawal}
MONOD = ch.Monod(1.0, 4.0)
SLOW = ch.Monod(0.6, 4.0)
STEEP = ch.PowerDivision(1.0, 1.0, 12)
MEASURED = np.random.default_rng(0).lognormal(0, 0.15, 400)

CHANGES = {
    "built-in": {},
    "not separable": {"growth": MassDependentSaturation()},
    "scalar only": {"growth": ScalarGompertz()},
    "inhibited": {"growth": ch.Logistic(ch.Haldane(2.0, 3.0, 5.0), M_MAX)},
    "exponential": {"growth": SLOW, "division": STEEP, "m_max": 4.0},
    "linear": {"growth": ch.LinearGrowth(SLOW, 0.8), "division": STEEP, "m_max": 4.0},
    "no growth": {"growth": ch.ConstantSpecificGrowth(0), "division": ch.PowerDivision(1, 1, 1)},
    "kink in mass": {"growth": Bilinear()},
    "jump in mass": {"growth": TwoSpeeds()},
    "jump, not separable": {"growth": TwoAffinities()},
    "kink in substrate": {"growth": ch.Gompertz(Blackman(), M_MAX)},
    "stiff uptake": {"growth": ch.Gompertz(ch.Monod(2.0, 1e-4), M_MAX)},
    "division needs substrate": {"division": FedDivision()},
    "size set by substrate": {"division": SizeSetBySubstrate()},
    "hidden jump": {"division": HiddenJump()},
    "very steep": {"growth": SLOW, "division": ch.PowerDivision(1.0, 1.3, 60), "m_max": 4.0},
    "sizer": {"division": ch.StepDivision(500.0, 1.3)},
    "unbounded division": {"growth": SLOW, "division": Hazard()},
    "constant division": {"division": ch.ConstantDivision(0.4), "kernel": Uniform()},
    "moving switch": {"division": MovingSwitch()},
    "division mass": {"division": ch.SizerDivision(stats.norm(1.3, 0.12))},
    "kernel by mass": {"kernel": Widening()},
    "halving": {"kernel": ch.HalvingKernel()},
    "uniform kernel": {"kernel": Uniform()},
    "two peaks": {"kernel": TwoPeaks()},
    "lopsided": {"kernel": Lopsided()},
    "one mass": {"masses": 0.9},
    "uniform masses": {"masses": stats.uniform(0.5, 0.8)},
    "measured masses": {"masses": MEASURED},
}


def culture(name="built-in", *, count=2000, dilution=0.2, feed=10.0, substrate=6.0, **changes):
    """The volume follows the count, so that the concentrations do not."""
    changes = {**CHANGES[name], **changes}
    masses = changes.pop("masses", stats.beta(4, 4, 0.6, 0.65))
    strain = ch.Strain(
        ch.Gompertz(MONOD, M_MAX), ch.LogDivision(2.0, 0.8, M_MAX, 1.0), ch.BetaKernel(7.0)
    )
    return ch.Culture(
        ch.Reactor(max(count, 1) / 4, dilution, feed),
        ch.Inoculum(replace(strain, **changes), count, masses),
        substrate,
    )


def unstructured(growth=SLOW, *, count=2000, dilution=0.2, feed=10.0, substrate=6.0, **options):
    return ch.Culture(
        ch.Reactor(max(count, 1) / 4, dilution, feed),
        ch.Inoculum(ch.Strain(growth, **options), count, 1.0),
        substrate,
    )


def for_model(model, **options):
    """A culture that this class of model can run."""
    return unstructured(**options) if model in (ch.ODE, ch.BDP, ch.SDE) else culture(**options)


SMOOTH = {
    "hill": lambda z, width: special.expit(np.log(z) / (2.5 * width)),
    "logistic": lambda z, width: special.expit((z - 1) / width),
}
BROKEN = {
    "jump": lambda z, width: 1.0 * (z > 1),
    "kink": lambda z, width: 3 * np.maximum(z - 1, 0),
    "two jumps": lambda z, width: 0.5 * (z > 1) + 0.5 * (z > 1 + 10 * width),
}


@dataclass
class Moving(ch.DivisionRate):
    shape: str
    rate: float = 8.0
    least: float = 2.5e-13
    fold: float = 2.0
    width: float = 0.02
    k_s: float = 2.0
    fed: bool = False  # whether the rate too follows the substrate

    def __call__(self, s, x):
        saturation = s / (self.k_s + s)
        z = x / (self.least * (1 + (self.fold - 1) * saturation))
        value = self.rate * (SMOOTH | BROKEN)[self.shape](z, self.width)
        return value * saturation if self.fed else value


ECOLI_MASSES = stats.beta(3, 4, 1.5e-13, 3.3e-13)
SHARP = {"division": ch.PowerDivision(1, 3.9e-13, 30), "kernel": ch.BetaKernel(200)}


def ecoli(mu_max=0.9, k_s=1e-4, **changes):
    """E. coli on glucose, in g, l and h."""
    laws = ch.Monod(mu_max, k_s), ch.PowerDivision(1, 3.9e-13, 10), ch.BetaKernel(40)
    return replace(ch.Strain(*laws, m_max=1.2e-12, biomass_yield=0.45), **changes)
