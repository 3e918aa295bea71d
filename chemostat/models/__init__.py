"""Four views of one culture, and the classes to subclass for a fifth."""

from ._bdp import BDP
from ._ibm import IBM
from ._ide import IDE, Upwind
from ._model import Model
from ._ode import ODE
from ._simulation import Simulation, State

__all__ = ["BDP", "IBM", "IDE", "ODE", "Model", "Simulation", "State", "Upwind"]
