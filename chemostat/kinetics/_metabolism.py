"""The built-in metabolisms."""

from dataclasses import dataclass

from .._checks import instance, non_negative, positive
from ._growth import Metabolism


@dataclass(eq=False)
class Contois(Metabolism):
    """μ = mu_max s / (k_c biomass + s): growth slows as the culture gets dense.

    Parameters
    ----------
    mu_max : float
        The rate at saturation, per time.
    k_c : float
        The substrate for each unit of biomass that gives half of it.
    biomass_yield : float
        Biomass made per substrate used.
    """

    mu_max: float
    k_c: float
    biomass_yield: float

    def __post_init__(self) -> None:
        self.mu_max, self.k_c = non_negative("mu_max", self.mu_max), positive("k_c", self.k_c)
        self.biomass_yield = positive("biomass_yield", self.biomass_yield, allow_inf=True)

    def rates(self, substrate: float, biomass: float) -> dict[str, float]:
        mu = self.mu_max * substrate / (self.k_c * biomass + substrate) if substrate > 0 else 0.0
        return {"growth": mu, "substrate": -mu / self.biomass_yield}


@dataclass(eq=False)
class _WithSolute(Metabolism):
    mu_max: float
    k_s: float
    biomass_yield: float
    solute: str

    def __post_init__(self) -> None:
        self.mu_max, self.k_s = non_negative("mu_max", self.mu_max), positive("k_s", self.k_s)
        self.biomass_yield = positive("biomass_yield", self.biomass_yield, allow_inf=True)
        instance("solute", self.solute, str, "'oxygen'")

    @property
    def _solutes(self) -> tuple[str, ...]:
        return (self.solute,)

    def _monod(self, substrate: float) -> float:
        return self.mu_max * substrate / (self.k_s + substrate)

    def _rates(self, mu: float, made: float) -> dict[str, float]:
        return {"growth": mu, "substrate": -mu / self.biomass_yield, self.solute: made}


@dataclass(eq=False)
class _TwoSubstrates(_WithSolute):
    k_solute: float
    solute_yield: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.k_solute = positive("k_solute", self.k_solute)
        self.solute_yield = positive("solute_yield", self.solute_yield, allow_inf=True)

    def _saturation(self, levels: dict[str, float]) -> float:
        return levels[self.solute] / (self.k_solute + levels[self.solute])


class DoubleMonod(_TwoSubstrates):
    """μ = mu_max s / (k_s + s) × c / (k_solute + c): both substrates are needed.

    Parameters
    ----------
    mu_max, k_s, biomass_yield : float
        Monod's law and the yield, on the substrate.
    solute : str
        The name of the second substrate, c.
    k_solute, solute_yield : float
        Its half-saturation, and the biomass made for each unit of it.
    """

    def rates(self, substrate: float, **levels: float) -> dict[str, float]:
        mu = self._monod(substrate) * self._saturation(levels)
        return self._rates(mu, -mu / self.solute_yield)


class Liebig(_TwoSubstrates):
    """μ = mu_max min(s / (k_s + s), c / (k_solute + c)), with the parameters of `DoubleMonod`.

    Both substrates are needed, and the scarcer alone sets the pace.
    """

    def rates(self, substrate: float, **levels: float) -> dict[str, float]:
        mu = min(self._monod(substrate), self.mu_max * self._saturation(levels))
        return self._rates(mu, -mu / self.solute_yield)


@dataclass(eq=False)
class Diauxie(_TwoSubstrates):
    """μ = mu_max s / (k_s + s) + mu_solute c / (k_solute + c) / (1 + s / k_i).

    Either substrate will do, and the first represses the use of the second.

    Parameters
    ----------
    mu_max, k_s, biomass_yield, solute, k_solute, solute_yield
        As in `DoubleMonod`. Each yield is that of growth on its own substrate.
    mu_solute : float
        The rate on the solute at saturation, per time.
    k_i : float
        The substrate that halves the use of the solute. ``math.inf`` means no repression.
    """

    mu_solute: float
    k_i: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.mu_solute = non_negative("mu_solute", self.mu_solute)
        self.k_i = positive("k_i", self.k_i, allow_inf=True)

    def rates(self, substrate: float, **levels: float) -> dict[str, float]:
        first = self._monod(substrate)
        second = self.mu_solute * self._saturation(levels) / (1 + substrate / self.k_i)
        return self._rates(first, -second / self.solute_yield) | {"growth": first + second}


@dataclass(eq=False)
class _Inhibited(_WithSolute):
    per_growth: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.per_growth = non_negative("per_growth", self.per_growth)


@dataclass(eq=False)
class ProductInhibition(_Inhibited):
    """μ = mu_max s / (k_s + s) / (1 + p / k_p): Jerusalimsky's law.

    Parameters
    ----------
    mu_max, k_s, biomass_yield : float
        Monod's law and the yield, on the substrate.
    solute : str
        The name of the product, p.
    per_growth : float
        Product made for each unit of biomass made.
    k_p : float
        The concentration that halves growth.
    """

    k_p: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.k_p = positive("k_p", self.k_p, allow_inf=True)

    def rates(self, substrate: float, **levels: float) -> dict[str, float]:
        mu = self._monod(substrate) / (1 + levels[self.solute] / self.k_p)
        return self._rates(mu, self.per_growth * mu)


@dataclass(eq=False)
class Levenspiel(_Inhibited):
    """μ = mu_max s / (k_s + s) × (1 − p / p_max)ⁿ, and 0 from ``p_max`` on.

    Parameters
    ----------
    mu_max, k_s, biomass_yield, solute, per_growth
        As in `ProductInhibition`.
    p_max : float
        The concentration at which growth stops.
    n : float
        The exponent.
    """

    p_max: float
    n: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.p_max, self.n = positive("p_max", self.p_max), positive("n", self.n)

    def rates(self, substrate: float, **levels: float) -> dict[str, float]:
        mu = self._monod(substrate) * max(1 - levels[self.solute] / self.p_max, 0.0) ** self.n
        return self._rates(mu, self.per_growth * mu)
