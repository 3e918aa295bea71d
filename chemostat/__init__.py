"""Continuous cultures of microbes, as an ODE, a birth-death process, an IDE or an IBM."""

from . import paper
from ._version import __version__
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
from .results import Curves, DensitySnapshot, Ensemble, MassSnapshot, Probability, Trajectory
