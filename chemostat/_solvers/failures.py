"""The errors for what the compiled core reports."""

from .._core.recorder import Status
from ..errors import KineticsError, PopulationLimitError, SimulationError


def too_many_cells(time: float, count: float, max_cells: int) -> PopulationLimitError:
    return PopulationLimitError(
        f"at time {time:g} the population would reach {count:.0f} cells, past max_cells = "
        f"{max_cells}; raise max_cells, lower the volume, or use Hybrid or the IDE"
    )


def failure(status: int, time: float, strain: str = "cells") -> Exception:
    when = f"at time {time:g}"
    match status:
        case Status.SUBSTRATE_DEPLETED:
            return SimulationError(
                f"{when} uptake would drive the substrate below 0, because cells still grow "
                "without it; use a growth law that is 0 at s = 0, or biomass_yield=math.inf"
            )
        case Status.CELLS_OUTGROWN:
            return SimulationError(
                f"{when} cells of {strain!r} would grow past m_max; raise m_max, make them "
                "divide sooner, or use a growth law that is 0 at m_max"
            )
        case Status.STEPS_STALLED:
            return SimulationError(
                f"{when} the steps have become too short to go on. The usual cause is a law that "
                "jumps at a substrate concentration where the culture settles; make it continuous"
            )
        case Status.BOUND_EXCEEDED:
            return KineticsError(
                f"{when} a rate of {strain!r} rose above the bound found for it, so the run "
                "would not be exact; list its narrow features in a `breakpoints` attribute"
            )
        case Status.BIOMASS_OVERFLOWED:
            return SimulationError(
                f"{when} the biomass has outgrown floating-point numbers; stop sooner, or give "
                "the strain a finite biomass_yield"
            )
        case _:
            return MemoryError(f"{when} there is no memory for more cells")
