"""What is simulated: a reactor, its cells and its substrate."""

from ._parts import Culture, Inoculum, Reactor, Strain
from ._units import Units

__all__ = ["Culture", "Inoculum", "Reactor", "Strain", "Units"]
