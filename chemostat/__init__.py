"""Continuous cultures of microbes, as an ODE, a birth-death process, an IDE or an IBM."""

from . import paper
from ._version import __version__
from .analysis import KineticsReport, check_kinetics
from .culture import Culture, Inoculum, Reactor, Strain
from .errors import AccuracyWarning, KineticsError, PopulationLimitError, SimulationError
from .inputs import Feedback, Schedule
from .kinetics import (
    BetaKernel,
    ConstantDivision,
    ConstantSpecificGrowth,
    DivisionKernel,
    DivisionRate,
    Gompertz,
    GrowthRate,
    Haldane,
    HalvingKernel,
    LinearGrowth,
    LogDivision,
    Logistic,
    Monod,
    Moser,
    PowerDivision,
    SpecificGrowthRate,
    StepDivision,
    Tessier,
)
from .models import BDP, IBM, IDE, ODE, Model, Simulation, State, Upwind
from .plotting import plot, plot_kinetics
from .results import Curves, DensitySnapshot, Ensemble, MassSnapshot, Probability, Trajectory

__all__ = [
    "BDP",
    "IBM",
    "IDE",
    "ODE",
    "AccuracyWarning",
    "BetaKernel",
    "ConstantDivision",
    "ConstantSpecificGrowth",
    "Culture",
    "Curves",
    "DensitySnapshot",
    "DivisionKernel",
    "DivisionRate",
    "Ensemble",
    "Feedback",
    "Gompertz",
    "GrowthRate",
    "Haldane",
    "HalvingKernel",
    "Inoculum",
    "KineticsError",
    "KineticsReport",
    "LinearGrowth",
    "LogDivision",
    "Logistic",
    "MassSnapshot",
    "Model",
    "Monod",
    "Moser",
    "PopulationLimitError",
    "PowerDivision",
    "Probability",
    "Reactor",
    "Schedule",
    "Simulation",
    "SimulationError",
    "SpecificGrowthRate",
    "State",
    "StepDivision",
    "Strain",
    "Tessier",
    "Trajectory",
    "Upwind",
    "__version__",
    "check_kinetics",
    "paper",
    "plot",
    "plot_kinetics",
]
