"""Continuous cultures of microbes, as an ODE, a birth-death process, an IDE or an IBM."""

import importlib as _importlib
import threading as _threading
from typing import TYPE_CHECKING

from ._version import __version__

# A part is imported when it, or one of its names, is first asked for.
_PARTS = {
    "analysis": """
        Invasion KineticsReport OperatingDiagram StableDistribution SteadyState WashoutLaw
        check_kinetics critical_dilution invasion operating_diagram reduce stable_distribution
        steady_states washout_probability
    """,
    "culture": """
        Culture Draw Inoculum Pour Product Reactor Solute Strain Switch Transfer Units
    """,
    "errors": """
        AccuracyWarning KineticsError PopulationLimitError SimulationError SpeedWarning
    """,
    "fitting": """
        Band Comparison Fit FittedSeries Profile Signal compare_fits fit fit_growth_rate fit_masses
    """,
    "inputs": "Feedback Schedule",
    "io": "load read_table",
    "kinetics": """
        BetaKernel Bottleneck ConstantDivision ConstantSpecificGrowth Contois Diauxie DivisionKernel
        DivisionRate DoubleMonod Gompertz GrowthRate Haldane HalvingKernel Levenspiel Liebig
        LinearGrowth LogDivision Logistic Metabolism Monod Moser PowerDivision ProductInhibition
        SizerDivision SpecificGrowthRate StepDivision Tessier
    """,
    "models": "BDP IBM IDE ODE SDE Hybrid Liquid Model Simulation State Upwind sweep",
    "plotting": "plot plot_fit plot_kinetics plot_operating_diagram",
    "results": """
        Curves DensitySnapshot Ensemble MassSnapshot Probability Sweep Trajectory WashoutTimes
    """,
    "paper": "",
}
_HOMES = {name: part for part, names in _PARTS.items() for name in (part, *names.split())}
# Python can fail two threads that enter one web of imports at different ends.
_IMPORTING = _threading.RLock()

if TYPE_CHECKING:
    from . import paper
    from .analysis import (
        Invasion,
        KineticsReport,
        OperatingDiagram,
        StableDistribution,
        SteadyState,
        WashoutLaw,
        check_kinetics,
        critical_dilution,
        invasion,
        operating_diagram,
        reduce,
        stable_distribution,
        steady_states,
        washout_probability,
    )
    from .culture import (
        Culture,
        Draw,
        Inoculum,
        Pour,
        Product,
        Reactor,
        Solute,
        Strain,
        Switch,
        Transfer,
        Units,
    )
    from .errors import (
        AccuracyWarning,
        KineticsError,
        PopulationLimitError,
        SimulationError,
        SpeedWarning,
    )
    from .fitting import (
        Band,
        Comparison,
        Fit,
        FittedSeries,
        Profile,
        Signal,
        compare_fits,
        fit,
        fit_growth_rate,
        fit_masses,
    )
    from .inputs import Feedback, Schedule
    from .io import load, read_table
    from .kinetics import (
        BetaKernel,
        Bottleneck,
        ConstantDivision,
        ConstantSpecificGrowth,
        Contois,
        Diauxie,
        DivisionKernel,
        DivisionRate,
        DoubleMonod,
        Gompertz,
        GrowthRate,
        Haldane,
        HalvingKernel,
        Levenspiel,
        Liebig,
        LinearGrowth,
        LogDivision,
        Logistic,
        Metabolism,
        Monod,
        Moser,
        PowerDivision,
        ProductInhibition,
        SizerDivision,
        SpecificGrowthRate,
        StepDivision,
        Tessier,
    )
    from .models import (
        BDP,
        IBM,
        IDE,
        ODE,
        SDE,
        Hybrid,
        Liquid,
        Model,
        Simulation,
        State,
        Upwind,
        sweep,
    )
    from .plotting import plot, plot_fit, plot_kinetics, plot_operating_diagram
    from .results import (
        Curves,
        DensitySnapshot,
        Ensemble,
        MassSnapshot,
        Probability,
        Sweep,
        Trajectory,
        WashoutTimes,
    )
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with _IMPORTING:
            part = _importlib.import_module(f".{_HOMES[name]}", __name__)
        return globals().setdefault(name, part if name in _PARTS else getattr(part, name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES} - {"TYPE_CHECKING"})


__all__ = [
    "BDP",
    "IBM",
    "IDE",
    "ODE",
    "SDE",
    "AccuracyWarning",
    "Band",
    "BetaKernel",
    "Bottleneck",
    "Comparison",
    "ConstantDivision",
    "ConstantSpecificGrowth",
    "Contois",
    "Culture",
    "Curves",
    "DensitySnapshot",
    "Diauxie",
    "DivisionKernel",
    "DivisionRate",
    "DoubleMonod",
    "Draw",
    "Ensemble",
    "Feedback",
    "Fit",
    "FittedSeries",
    "Gompertz",
    "GrowthRate",
    "Haldane",
    "HalvingKernel",
    "Hybrid",
    "Inoculum",
    "Invasion",
    "KineticsError",
    "KineticsReport",
    "Levenspiel",
    "Liebig",
    "LinearGrowth",
    "Liquid",
    "LogDivision",
    "Logistic",
    "MassSnapshot",
    "Metabolism",
    "Model",
    "Monod",
    "Moser",
    "OperatingDiagram",
    "PopulationLimitError",
    "Pour",
    "PowerDivision",
    "Probability",
    "Product",
    "ProductInhibition",
    "Profile",
    "Reactor",
    "Schedule",
    "Signal",
    "Simulation",
    "SimulationError",
    "SizerDivision",
    "Solute",
    "SpecificGrowthRate",
    "SpeedWarning",
    "StableDistribution",
    "State",
    "SteadyState",
    "StepDivision",
    "Strain",
    "Sweep",
    "Switch",
    "Tessier",
    "Trajectory",
    "Transfer",
    "Units",
    "Upwind",
    "WashoutLaw",
    "WashoutTimes",
    "__version__",
    "check_kinetics",
    "compare_fits",
    "critical_dilution",
    "fit",
    "fit_growth_rate",
    "fit_masses",
    "invasion",
    "load",
    "operating_diagram",
    "paper",
    "plot",
    "plot_fit",
    "plot_kinetics",
    "plot_operating_diagram",
    "read_table",
    "reduce",
    "stable_distribution",
    "steady_states",
    "sweep",
    "washout_probability",
]
