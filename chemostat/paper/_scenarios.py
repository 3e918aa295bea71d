"""The paper's cultures, in hours, milligrams and litres."""

from typing import NamedTuple

from .._checks import nearest
from ..culture import Culture, Inoculum, Reactor, Strain, Units
from ..kinetics import BetaKernel, Gompertz, LogDivision, Monod, StepDivision

_M_MAX = 1e-3
_FEED = 10.0
_LARGE, _SMALL, _MEDIUM = (5e-4, 7.5e-4), (1.25e-4, 3.75e-4), (3.5e-4, 6.5e-4)


class Scenario(NamedTuple):
    kinetics: str
    dilution: float
    masses: tuple[float, float]
    volume: float
    cells: int
    runs: int
    horizon: float


_SCENARIOS = {
    "convergence-small": Scenario("table 1", 0.25, _LARGE, 0.05, 100, 100, 80),
    "convergence-medium": Scenario("table 1", 0.25, _LARGE, 0.5, 1_000, 100, 80),
    "convergence-large": Scenario("table 1", 0.25, _LARGE, 5, 10_000, 100, 80),
    "transient-large-cells": Scenario("table 2", 0.2, _LARGE, 3, 20_000, 60, 80),
    "transient-small-cells": Scenario("table 2", 0.2, _SMALL, 3, 50_000, 60, 80),
    "transient-medium-cells": Scenario("table 2", 0.2, _MEDIUM, 3, 25_000, 60, 80),
    "oscillations": Scenario("step", 0.2, _LARGE, 1, 10_000, 60, 80),
    "washout-risk": Scenario("table 2", 0.275, _LARGE, 0.5, 30, 1_000, 1_000),
    "washout-certain": Scenario("table 2", 0.5, _LARGE, 10, 10_000, 7_000, 120),
}
NAMES = tuple(_SCENARIOS)
FIGURES = (
    "rates",
    "convergence",
    "histograms",
    "density",
    "transients",
    "oscillations",
    "oscillations-density",
    "washout-risk",
    "washout-certain",
)


def scenario(name: str) -> Scenario:
    if name not in _SCENARIOS:
        raise ValueError(f"no scenario has the name {name!r}; {nearest(str(name), NAMES)}")
    return _SCENARIOS[name]


def culture(name: str) -> Culture:
    """A new copy of one of the paper's cultures. `NAMES` lists them."""
    from scipy.stats import beta

    chosen = scenario(name)
    first = chosen.kinetics == "table 1"
    growth = Gompertz(Monod(1.0, 6.0 if first else 10.0), _M_MAX)
    if first:
        strain = Strain(growth, LogDivision(1.5, 4.5e-4, _M_MAX, 600.0), BetaKernel(10.0))
    elif chosen.kinetics == "step":
        strain = Strain(growth, StepDivision(5.0, 5e-4), BetaKernel(100.0))
    else:
        strain = Strain(growth, LogDivision(1.0, 4e-4, _M_MAX, 1000.0), BetaKernel(7.0))
    low, high = chosen.masses
    return Culture(
        Reactor(chosen.volume, chosen.dilution, _FEED),
        Inoculum(strain, chosen.cells, beta(6, 6, low, high - low)),
        substrate=6.0 if first else 5.0,
        units=Units(time="h", concentration="mg/l", mass="mg", volume="l"),
    )
