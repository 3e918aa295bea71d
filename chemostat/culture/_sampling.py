"""What a model must know of a culture to sample its laws."""

import copy
import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from .._checks import non_negative, store
from .._distributions import Distribution, is_distribution
from ..inputs import Feedback, Schedule, _Source
from ._actions import Pour
from ._parts import Culture, mean_masses
from ._strain import Strain
from ._switch import Switch

_Part = TypeVar("_Part", Strain, Switch)


def highest_levels(culture: Culture) -> list[float]:
    """Of the substrate and each solute: the most that is put in, as far as can be told."""
    substrate = culture.substrate
    if is_distribution(substrate):
        substrate = float(Distribution("substrate", substrate).quantile(np.array(1 - 1e-6)))
    pours = [each for each in culture.reactor.actions if isinstance(each, Pour)]
    poured = [each.substrate or 0.0 for each in pours]
    levels = [max([substrate, _highest("the feed", culture.reactor.feed), *poured])]
    for solute in culture.solutes:
        poured = [(each.solutes or {}).get(solute.name, 0.0) for each in pours]
        feed = _highest(f"the feed of {solute.name}", solute.feed)
        levels.append(max([solute.initial, solute.saturation, feed, *poured]))
    return levels


def _highest(name: str, source: _Source) -> float:
    if isinstance(source, Schedule):
        return max(source.values)
    if isinstance(source, Feedback):
        return 0.0
    return non_negative(f"{name} at time 0", source(0.0)) if callable(source) else source


def highest_substrate(culture: Culture) -> float:
    return float(highest_levels(culture)[0]) or 1.0


def typical_rate(culture: Culture) -> float:
    """About the fastest growth, or 0. A law that fails here is left for its model to report."""
    levels, rates = highest_substrate(culture) * np.geomspace(1e-3, 1, 7), [0.0]
    for strain, mass in zip(culture.strains, mean_masses(culture), strict=True):
        with suppress(Exception), np.errstate(all="ignore"):
            rates += [float(strain.growth(s, mass or 1.0)) / (mass or 1.0) for s in levels.tolist()]
    return max(rate for rate in rates if rate < math.inf)


def with_strains(culture: Culture, twins: Iterable[Strain]) -> Culture:
    """Its inocula keep the laws of their masses, by which plans know them."""
    strains = {strain.name: strain for strain in twins}
    inocula = [copy.copy(each) for each in culture.inocula]
    for each in inocula:
        store(each, strain=strains[each.strain.name])
    twin = copy.copy(culture)
    store(twin, inocula=tuple(inocula), strains=tuple(strains.values()))
    return twin


def with_frozen_strains(culture: Culture) -> Culture:
    """With copies of its laws, which later changes do not reach. Those it shared stay shared."""
    copies: dict[int, Any] = {}
    twin = with_strains(culture, [frozen(each, copies) for each in culture.strains])
    store(twin, switches=tuple(_with_copies(each, ["rate"], copies) for each in culture.switches))
    return twin


def frozen(strain: Strain, copies: dict[int, Any] | None = None) -> Strain:
    laws = ["growth", "division", "kernel", "death", "withdrawal"]
    return _with_copies(strain, laws, {} if copies is None else copies)


def _with_copies(part: _Part, laws: list[str], copies: dict[int, Any]) -> _Part:
    twin = copy.copy(part)
    for name in laws:
        if id(law := getattr(part, name)) not in copies:
            try:
                copies[id(law)] = copy.deepcopy(law)
            except TypeError:  # it holds something like a lock or a module
                copies[id(law)] = copy.copy(law)
        object.__setattr__(twin, name, copies[id(law)])
    return twin
