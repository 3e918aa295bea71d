"""What the built-in models share: tables of the kinetics, and checks of what they need."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

from .._distributions import is_distribution
from .._numerics.laws import (
    StructuredLaws,
    UnstructuredLaws,
    tabulate_strain,
    tabulate_unstructured,
)
from ..culture import Culture, Strain
from ..culture._sampling import highest_substrate, with_frozen_strains
from ._model import Model

Tables = TypeVar("Tables")


class TabulatedModel(Model, Generic[Tables]):
    """Samples the kinetics once, when it is made, for all its runs."""

    _is_stochastic: bool

    def __init__(self, culture: Culture) -> None:
        super().__init__(culture)
        if is_distribution(culture.substrate) and not self._is_stochastic:
            raise ValueError(
                f"the {type(self).__name__} is deterministic, so substrate must be a number, not a "
                "distribution; give its mean, or use the BDP or the IBM"
            )
        self._s_max = highest_substrate(culture)
        self._tables = self._tabulate(culture.strains, self._s_max)
        # A later, higher feed must meet the laws as they are now, and results must record them.
        self._as_sampled = with_frozen_strains(culture)

    def _culture_of_results(self) -> Culture:
        return self._as_sampled

    @abstractmethod
    def _tabulate(self, strains: Sequence[Strain], s_max: float) -> Tables: ...

    def _wider_tables(self, needed: float) -> tuple[float, Tables]:
        """Tables with room to spare, so that a rising feed seldom needs new ones."""
        try:
            return 2 * needed, self._tabulate(self._as_sampled.strains, 2 * needed)
        except (ValueError, ArithmeticError):  # the law may end short of that
            return needed, self._tabulate(self._as_sampled.strains, needed)

    def _demands(self) -> list[float]:
        """For each strain, the fall in concentration when its cells gain a unit of mass."""
        volume = self.culture.reactor.volume
        return [1 / (strain.biomass_yield * volume) for strain in self.culture.strains]

    def _unstructured_laws(self, strains: Sequence[Strain], s_max: float) -> list[UnstructuredLaws]:
        pairs = zip(strains, self.culture._mean_masses, strict=True)
        return [tabulate_unstructured(*each, s_max) for each in pairs]

    def _structured_laws(self, strains: Sequence[Strain], s_max: float) -> list[StructuredLaws]:
        return [tabulate_strain(*each, s_max) for each in zip(strains, self._masses(), strict=True)]

    def _masses(self) -> list[float]:
        for strain, mean_mass in zip(self.culture.strains, self.culture._mean_masses, strict=True):
            if mean_mass is None:
                raise ValueError(
                    f"the {type(self).__name__} needs the masses of {strain.name!r}; "
                    "give Inoculum(..., masses=...), or use the ODE"
                )
        return [mass for mass in self.culture._mean_masses if mass is not None]
