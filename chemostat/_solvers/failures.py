"""The errors for what the compiled core reports."""

from collections.abc import Sequence

from .._core.recorder import Status
from .._numerics.medium import Medium
from ..errors import KineticsError, PopulationLimitError, SimulationError

Fault = tuple[int, list[float] | None]  # a depleted substance, and a point of impossible rates


class TablesOutgrownError(SimulationError):
    """A metabolism has gone past the tables at this point. The simulation makes wider ones."""

    point: Sequence[float] = ()


def too_many_cells(time: float, count: float, max_cells: int) -> PopulationLimitError:
    return PopulationLimitError(
        f"at time {time:g} the population would reach {count:.0f} cells, past max_cells = "
        f"{max_cells}; raise max_cells, lower the volume, or use Hybrid or the IDE"
    )


def vessel_failure(
    status: int, time: float, medium: Medium, faults: Sequence[Fault], strain: str = "cells"
) -> Exception:
    """`failure`, for a vessel that may have a metabolism. That one's own exception is raised."""
    points = sorted((point for _, point in faults if point), key=lambda point: -point[-1])
    if status == Status.TABLES_OUTGROWN:
        error = TablesOutgrownError(f"at time {time:g} a metabolism has gone past the tables")
        error.point = points[0]
        return error
    if status in (Status.RATES_IMPOSSIBLE, Status.STEPS_STALLED):
        for point in points:
            medium.check(point)
    if status == Status.RATES_IMPOSSIBLE:
        return KineticsError(
            f"at time {time:g} a metabolism's rates are not finite where its Python's are; make "
            "rates depend on its arguments alone, and keep it from overflowing"
        )
    if status == Status.SUBSTRATE_DEPLETED and medium.metabolisms:
        name = medium.names[max(substance for substance, _ in faults)]
        return SimulationError(
            f"at time {time:g} uptake would drive the {name} below 0, because cells still take it "
            f"when there is none; make every uptake of it 0 at {name} = 0"
        )
    return failure(status, time, strain)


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
                "jumps at a concentration where the culture settles; make it continuous"
            )
        case Status.BOUND_EXCEEDED:
            return KineticsError(
                f"{when} a rate of {strain!r} rose above the bound found for it, so the run "
                "would not be exact; list its narrow features in a `breakpoints` attribute, or "
                "make those of a metabolism's rates wider"
            )
        case Status.BIOMASS_OVERFLOWED:
            return SimulationError(
                f"{when} the biomass has outgrown floating-point numbers; stop sooner, or give "
                "the strain a finite biomass_yield"
            )
        case _:
            return MemoryError(f"{when} there is no memory for more cells")
