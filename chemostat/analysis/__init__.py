"""Answers that need no simulation."""

from ._assumptions import KineticsReport, check_kinetics
from ._fit import fit
from ._fit_growth import fit_growth_rate
from ._fit_result import Fit
from ._invasion import Invasion, invasion
from ._reduction import reduce
from ._stable import StableDistribution, stable_distribution
from ._states import OperatingDiagram, SteadyState
from ._steady import critical_dilution, operating_diagram, steady_states
from ._washout import washout_probability
from ._washout_law import WashoutLaw

__all__ = [
    "Fit",
    "Invasion",
    "KineticsReport",
    "OperatingDiagram",
    "StableDistribution",
    "SteadyState",
    "WashoutLaw",
    "check_kinetics",
    "critical_dilution",
    "fit",
    "fit_growth_rate",
    "invasion",
    "operating_diagram",
    "reduce",
    "stable_distribution",
    "steady_states",
    "washout_probability",
]
