"""From measurements to parameters."""

from ._fit import fit
from ._fit_growth import fit_growth_rate
from ._fit_result import Fit

__all__ = ["Fit", "fit", "fit_growth_rate"]
