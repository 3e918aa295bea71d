"""The views of one culture, and the classes to subclass for another."""

from ._bdp import BDP
from ._hybrid import Hybrid
from ._ibm import IBM
from ._ide import IDE, Upwind
from ._liquid import Liquid
from ._model import Model
from ._ode import ODE
from ._sde import SDE
from ._simulation import Simulation
from ._state import State
from ._sweep import sweep

__all__ = [
    "BDP",
    "IBM",
    "IDE",
    "ODE",
    "SDE",
    "Hybrid",
    "Liquid",
    "Model",
    "Simulation",
    "State",
    "Upwind",
    "sweep",
]
