"""The laws of growth and division: abstract classes to subclass, and built-in ones."""

from ._division import ConstantDivision, DivisionRate, LogDivision, PowerDivision, StepDivision
from ._growth import (
    ConstantSpecificGrowth,
    Gompertz,
    GrowthRate,
    Haldane,
    LinearGrowth,
    Logistic,
    Monod,
    Moser,
    SpecificGrowthRate,
    Tessier,
)
from ._kernels import BetaKernel, DivisionKernel, HalvingKernel

__all__ = [
    "BetaKernel",
    "ConstantDivision",
    "ConstantSpecificGrowth",
    "DivisionKernel",
    "DivisionRate",
    "Gompertz",
    "GrowthRate",
    "Haldane",
    "HalvingKernel",
    "LinearGrowth",
    "LogDivision",
    "Logistic",
    "Monod",
    "Moser",
    "PowerDivision",
    "SpecificGrowthRate",
    "StepDivision",
    "Tessier",
]
