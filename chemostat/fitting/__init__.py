"""From measurements to parameters."""

from ._comparison import Comparison, compare_fits
from ._fit import fit
from ._fit_growth import fit_growth_rate
from ._fit_result import Band, Fit, FittedSeries
from ._masses import fit_masses
from ._profile import Profile
from ._signal import Signal

__all__ = [
    "Band",
    "Comparison",
    "Fit",
    "FittedSeries",
    "Profile",
    "Signal",
    "compare_fits",
    "fit",
    "fit_growth_rate",
    "fit_masses",
]
