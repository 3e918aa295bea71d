"""The laws of growth and division: abstract classes to subclass, and built-in ones."""

from ._bottleneck import Bottleneck
from ._division import ConstantDivision, DivisionRate, LogDivision, PowerDivision, StepDivision
from ._growth import (
    ConstantSpecificGrowth,
    Gompertz,
    GrowthRate,
    Haldane,
    LinearGrowth,
    Logistic,
    Metabolism,
    Monod,
    Moser,
    SpecificGrowthRate,
    Tessier,
)
from ._kernels import BetaKernel, DivisionKernel, HalvingKernel
from ._metabolism import Contois, Diauxie, DoubleMonod, Levenspiel, Liebig, ProductInhibition
from ._sizer import SizerDivision

__all__ = [
    "BetaKernel",
    "Bottleneck",
    "ConstantDivision",
    "ConstantSpecificGrowth",
    "Contois",
    "Diauxie",
    "DivisionKernel",
    "DivisionRate",
    "DoubleMonod",
    "Gompertz",
    "GrowthRate",
    "Haldane",
    "HalvingKernel",
    "Levenspiel",
    "Liebig",
    "LinearGrowth",
    "LogDivision",
    "Logistic",
    "Metabolism",
    "Monod",
    "Moser",
    "PowerDivision",
    "ProductInhibition",
    "SizerDivision",
    "SpecificGrowthRate",
    "StepDivision",
    "Tessier",
]
