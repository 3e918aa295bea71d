"""What a model must know of a culture to sample its laws."""

import copy
import math
from contextlib import suppress

import numpy as np

from .._checks import non_negative, store
from .._distributions import Distribution, is_distribution
from ..inputs import Feedback, Schedule
from ._actions import Pour
from ._parts import Culture, Strain, mean_masses


def highest_substrate(culture: Culture) -> float:
    """The most that the vessel can hold, as far as can be told before it runs."""
    substrate, feed = culture.substrate, culture.reactor.feed
    if is_distribution(substrate):
        substrate = float(Distribution("substrate", substrate).quantile(np.array(1 - 1e-6)))
    feeds = [each.substrate or 0.0 for each in culture.reactor.actions if isinstance(each, Pour)]
    if isinstance(feed, Schedule):
        feeds += feed.values
    elif not isinstance(feed, Feedback):
        feeds.append(non_negative("the feed at time 0", feed(0.0)) if callable(feed) else feed)
    return float(max([substrate, *feeds])) or 1.0


def typical_rate(culture: Culture) -> float:
    """About the fastest growth, or 0. A law that fails here is left for its model to report."""
    levels, rates = highest_substrate(culture) * np.geomspace(1e-3, 1, 7), [0.0]
    for strain, mass in zip(culture.strains, mean_masses(culture), strict=True):
        with suppress(Exception), np.errstate(all="ignore"):
            rates += [float(strain.growth(s, mass or 1.0)) / (mass or 1.0) for s in levels.tolist()]
    return max(rate for rate in rates if rate < math.inf)


def with_frozen_strains(culture: Culture) -> Culture:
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
