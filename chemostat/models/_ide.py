"""The mass-structured integro-differential equation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, instance, positive, store, tolerance, whole
from .._limits import Pace
from .._numerics.kernel import is_halving
from .._numerics.medium import Medium
from .._solvers.galerkin import GalerkinSetup, GalerkinSolver
from .._solvers.solver import Solver
from .._solvers.upwind import UpwindSetup, UpwindSolver
from ..culture import Culture
from ..culture._parts import metabolic_parts, switching_parts
from ._built_in import BuiltInModel

_DEFAULT_RTOL = 1e-6
_MOST_UPWIND_CELLS = 40_000  # its division matrix then takes 13 GB


@dataclass(frozen=True)
class Upwind:
    """The paper's scheme (Appendix A): explicit Euler steps with upwind differences.

    It is of first order, and has no error control.

    Parameters
    ----------
    cells : int
        The number of steps in mass, m_max / Δx.
    dt : float
        The time step.
    """

    cells: int
    dt: float

    def __post_init__(self) -> None:
        store(self, cells=whole("cells", self.cells, least=2), dt=positive("dt", self.dt))
        if self.cells > _MOST_UPWIND_CELLS:
            raise ValueError(
                f"cells = {self.cells} needs a matrix of {8e-9 * self.cells**2:.0f} GB; "
                f"use at most {_MOST_UPWIND_CELLS}, or the default scheme"
            )


class IDE(BuiltInModel[Any]):
    """The density of cells over mass: the IBM's limit in a large population.

    Parameters
    ----------
    culture : Culture
        Its strains need ``division``, ``kernel`` and ``m_max``, and its inocula need masses.
    rtol : float, default 1e-6
        The error allowed in each curve, relative to its largest value so far. The default
        scheme refines its mesh until that is met, and gives an `AccuracyWarning` if it cannot.
    scheme : Upwind, optional
        The paper's scheme, in place of the default. It takes no ``rtol``.
    """

    _is_stochastic = False

    def __init__(
        self, culture: Culture, rtol: float | None = None, *, scheme: Upwind | None = None
    ) -> None:
        if scheme is not None:
            instance("scheme", scheme, Upwind, "Upwind(1000, 0.005)")
            if rtol is not None:
                raise ValueError(f"rtol = {rtol} does not apply to Upwind, whose steps are fixed")
        self._rtol = tolerance(_DEFAULT_RTOL if rtol is None else rtol, least=1e-10)
        self.rtol = self._rtol if scheme is None else None
        self.scheme = scheme
        super().__init__(culture)

    def _plan(self, medium: Medium) -> GalerkinSetup | UpwindSetup:
        laws, culture = self._structured_laws(medium), medium.culture
        if self.scheme is None:
            return GalerkinSetup(medium, [*laws], self._rtol)
        for part in (metabolic_parts(culture) | switching_parts(culture)).values():
            raise ValueError(f"Upwind, the paper's scheme, does not handle {part}; use the default")
        if any(each.kernel is not None and is_halving(each.kernel) for each in culture.strains):
            raise ValueError(
                "Upwind needs a kernel with a density; for halving, use the default scheme"
            )
        cells, dt = self.scheme.cells, self.scheme.dt
        return UpwindSetup(medium, dict(enumerate(laws)), self._rtol, cells, dt)

    def _paces(self, plan: GalerkinSetup | UpwindSetup) -> tuple[Pace, ...]:
        if not isinstance(plan, UpwindSetup):
            return ()
        rate = max(each.event_rate for each in plan.laws.values())
        return (Pace(f"dt = {plan.dt:g}", plan.dt, "raise dt, or use the default scheme", rate),)

    def _solver(
        self, plan: GalerkinSetup | UpwindSetup, levels: Array, rng: np.random.Generator
    ) -> Solver[Any]:
        if isinstance(plan, UpwindSetup):
            return UpwindSolver(plan, 0.0, levels)
        return GalerkinSolver(plan, 0.0, levels)
