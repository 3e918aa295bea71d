"""A kind of cell."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._checks import instance, is_number, non_negative, positive, store
from ..kinetics import DivisionKernel, DivisionRate, GrowthRate, Metabolism, SpecificGrowthRate
from ..kinetics._growth import metabolism_of
from ._solutes import Product, named_parts


@dataclass(frozen=True)
class Strain:
    """A kind of cell.

    Parameters
    ----------
    growth : GrowthRate
        ρ(s, x). The ODE, the BDP and the SDE need a `SpecificGrowthRate` or a `Metabolism`, and
        no other law.
    division : DivisionRate, optional
        λ(s, x), for the IDE and the IBM.
    kernel : DivisionKernel, optional
        q(α), for the IDE and the IBM.
    m_max : float, optional
        The largest mass. By default the growth law's, where it has one.
    biomass_yield : float
        Biomass made per substrate used: 1 / k in the paper. ``math.inf`` means no uptake.
    name : str
        The key of this strain in results.
    death : float or callable, optional
        A rate of loss, per time, as ``death(s, x)``. Dead cells return no substrate.
    withdrawal : float or callable, optional
        A factor on the dilution rate, as ``withdrawal(x)``: under 1 for cells that the vessel
        retains. Both losses may have ``breakpoints``, as the other laws do.
    maintenance : float
        Substrate per biomass per time (Pirt's m), on top of growth's. It is taken in full while
        there is substrate. After that, cells take only what flows in.
    products : sequence of Product
        Stored as a tuple. A `Metabolism` states its own exchanges, so it takes no
        ``biomass_yield``, ``maintenance`` or ``products``.
    """

    growth: GrowthRate
    division: DivisionRate | None = None
    kernel: DivisionKernel | None = None
    _: KW_ONLY
    m_max: float | None = None
    biomass_yield: float = 1.0
    name: str = "cells"
    death: float | Callable[[Any, Any], Any] | None = None
    withdrawal: float | Callable[[Any], Any] | None = None
    maintenance: float = 0.0
    products: Sequence[Product] = ()

    def __post_init__(self) -> None:
        instance("growth", self.growth, GrowthRate, "Monod(1.0, 10.0)")
        if self.division is not None:
            instance("division", self.division, DivisionRate, "StepDivision(5.0, 5e-4)")
        if self.kernel is not None:
            instance("kernel", self.kernel, DivisionKernel, "BetaKernel(7.0)")
        instance("name", self.name, str, "'cells'")
        if not self.name:
            raise ValueError("name must not be empty")
        for name in ("death", "withdrawal"):
            loss = getattr(self, name)
            if isinstance(loss, type) or not (loss is None or callable(loss) or is_number(loss)):
                raise TypeError(f"{name} must be a number or a function, not {loss!r}")
            if is_number(loss):
                store(self, **{name: non_negative(name, loss)})
        m_max = getattr(self.growth, "m_max", None) if self.m_max is None else self.m_max
        store(
            self,
            m_max=None if m_max is None else positive("m_max", m_max),
            biomass_yield=positive("biomass_yield", self.biomass_yield, allow_inf=True),
            maintenance=non_negative("maintenance", self.maintenance),
            products=named_parts("products", self.products, Product, "Product('acetate', 0.3)"),
        )
        if metabolism := metabolism_of(self.growth):
            for name, unset in {"biomass_yield": 1, "maintenance": 0, "products": ()}.items():
                if getattr(self, name) != unset:
                    raise ValueError(
                        f"{name} = {getattr(self, name)} cannot stand beside "
                        f"{type(metabolism).__name__}, since a Metabolism states its own "
                        "exchanges; leave it out, and return it from rates"
                    )

    @property
    def _is_structured(self) -> bool:
        """Whether its cells have masses that matter, for the calls that take either kind."""
        has_laws = self.division is not None and self.kernel is not None and self.m_max is not None
        return has_laws or not isinstance(self.growth, SpecificGrowthRate | Metabolism)
