"""What the built-in models share: tables of the kinetics, and checks of what they need."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from .._checks import store
from .._distributions import Distribution, is_distribution
from .._numerics.laws import (
    StructuredLaws,
    UnstructuredLaws,
    tabulate_strain,
    tabulate_unstructured,
)
from ..culture import Culture, Strain
from ..inputs import Feedback, Schedule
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
        self._as_sampled = _with_frozen_strains(culture)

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


def highest_substrate(culture: Culture) -> float:
    """The most that the vessel can hold, as far as can be told before it runs."""
    substrate, feed = culture.substrate, culture.reactor.feed
    if is_distribution(substrate):
        substrate = float(Distribution("substrate", substrate).quantile(np.array(1 - 1e-6)))
    feeds = (
        feed.values if isinstance(feed, Schedule) else () if isinstance(feed, Feedback) else (feed,)
    )
    return float(max([substrate, *feeds])) or 1.0


def _with_frozen_strains(culture: Culture) -> Culture:
    strains = {strain.name: frozen(strain) for strain in culture.strains}
    inocula = [copy.copy(each) for each in culture.inocula]
    for each in inocula:
        store(each, strain=strains[each.strain.name])
    twin = copy.copy(culture)
    store(twin, inocula=tuple(inocula), strains=tuple(strains.values()))
    return twin


def frozen(strain: Strain) -> Strain:
    """A copy that later changes to its laws do not reach."""
    twin = copy.copy(strain)
    for name in ("growth", "division", "kernel", "death", "withdrawal"):
        law = getattr(strain, name)
        try:
            law = copy.deepcopy(law)
        except TypeError:  # it holds something like a lock or a module
            law = copy.copy(law)
        object.__setattr__(twin, name, law)
    return twin
