"""What is simulated: a reactor, its cells and its substrate."""

from ._actions import Draw, Pour, Transfer
from ._parts import Culture, Inoculum, Strain
from ._reactor import Reactor
from ._units import Units

__all__ = ["Culture", "Draw", "Inoculum", "Pour", "Reactor", "Strain", "Transfer", "Units"]
