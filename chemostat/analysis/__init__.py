"""Answers that need no simulation."""

from typing import TYPE_CHECKING

from ._assumptions import KineticsReport, check_kinetics
from ._invasion import Invasion, invasion
from ._reduction import reduce
from ._stable import StableDistribution, stable_distribution
from ._states import OperatingDiagram, SteadyState
from ._steady import critical_dilution, operating_diagram, steady_states
from ._washout import washout_probability
from ._washout_law import WashoutLaw

if TYPE_CHECKING:
    from ..fitting import Fit, fit, fit_growth_rate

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


def __getattr__(name: str) -> object:
    """The fits are offered here too. They are found late, since their package builds on this."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .. import fitting

    return getattr(fitting, name)
