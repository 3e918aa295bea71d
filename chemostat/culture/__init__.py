"""What is simulated: a reactor, its cells and its substrate."""

from ._actions import Draw, Pour, Transfer
from ._parts import Culture, Inoculum
from ._reactor import Reactor
from ._solutes import Product, Solute
from ._strain import Strain
from ._switch import Switch
from ._units import Units

__all__ = [
    "Culture",
    "Draw",
    "Inoculum",
    "Pour",
    "Product",
    "Reactor",
    "Solute",
    "Strain",
    "Switch",
    "Transfer",
    "Units",
]
