"""Overflow metabolism."""

from dataclasses import dataclass

from .._checks import instance, non_negative, positive
from ._growth import Metabolism

_POSITIVE = ("k_s", "k_o", "k_p", "oxygen_per_substrate", "oxygen_per_product")
_NON_NEGATIVE = (
    *("q_s_max", "q_o_max", "q_p_max", "product_per_substrate"),
    *("respired_yield", "fermented_yield", "product_yield"),
)


@dataclass(eq=False, kw_only=True)
class Bottleneck(Metabolism):
    """Sonnleitner and Käppeli's model: the substrate that cells cannot respire, they ferment.

    Their capacity for oxygen goes to the substrate first, and what is left of it to the product.
    The defaults are for baker's yeast on glucose, in g, l and h.

    Parameters
    ----------
    q_s_max, k_s : float
        Monod's law for the uptake of substrate, per biomass and per time.
    q_o_max, k_o : float
        The same for the most oxygen that they can use.
    q_p_max, k_p : float
        The same for the uptake of product, where there is oxygen to spare.
    k_i : float
        The substrate that halves that uptake. ``math.inf`` means no repression.
    respired_yield, fermented_yield, product_yield : float
        Biomass made per substrate respired, per substrate fermented, and per product used.
    product_per_substrate : float
        Product made per substrate fermented.
    oxygen_per_substrate, oxygen_per_product : float
        Oxygen used in respiring a unit of each.
    product, oxygen : str
        The names of the two solutes.
    """

    q_s_max: float = 3.5
    k_s: float = 0.1
    q_o_max: float = 0.256
    k_o: float = 1e-4
    q_p_max: float = 0.236
    k_p: float = 0.1
    k_i: float = 0.1
    respired_yield: float = 0.49
    fermented_yield: float = 0.05
    product_yield: float = 0.72
    product_per_substrate: float = 0.48
    oxygen_per_substrate: float = 0.42
    oxygen_per_product: float = 1.12
    product: str = "ethanol"
    oxygen: str = "oxygen"

    def __post_init__(self) -> None:
        for check, names in ((positive, _POSITIVE), (non_negative, _NON_NEGATIVE)):
            for name in names:
                setattr(self, name, check(name, getattr(self, name)))
        self.k_i = positive("k_i", self.k_i, allow_inf=True)
        instance("product", self.product, str, "'ethanol'")
        instance("oxygen", self.oxygen, str, "'oxygen'")
        if self.product == self.oxygen:
            raise ValueError(f"product and oxygen are both {self.product!r}; name two solutes")

    @property
    def _solutes(self) -> tuple[str, ...]:
        return self.product, self.oxygen

    def rates(self, substrate: float, **levels: float) -> dict[str, float]:
        product, oxygen = levels[self.product], levels[self.oxygen]
        uptake = self.q_s_max * substrate / (self.k_s + substrate)
        capacity = self.q_o_max * oxygen / (self.k_o + oxygen)
        respired = min(uptake, capacity / self.oxygen_per_substrate)
        fermented = uptake - respired
        spare = max(capacity - self.oxygen_per_substrate * uptake, 0.0)
        wanted = self.q_p_max * product / (self.k_p + product) / (1 + substrate / self.k_i)
        used = min(wanted, spare / self.oxygen_per_product)
        on_substrate = self.respired_yield * respired + self.fermented_yield * fermented
        return {
            "growth": on_substrate + self.product_yield * used,
            "substrate": -uptake,
            self.product: self.product_per_substrate * fermented - used,
            self.oxygen: -self.oxygen_per_substrate * respired - self.oxygen_per_product * used,
        }
