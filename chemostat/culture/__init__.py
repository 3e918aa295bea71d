"""What is simulated: a reactor, its cells and its substrate."""

from ._parts import Culture, Inoculum, Reactor, Strain

__all__ = ["Culture", "Inoculum", "Reactor", "Strain"]
