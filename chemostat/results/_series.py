"""What held in the vessel at each time, and the curves that a user's model reports."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from .._checks import Array

VESSEL = ("volume", "dilution", "feed", "inflow", "outflow")
# Each has a series for every solute, of this quantity.
GROUPS = {"solutes": "solute", "feeds": "feed", "transfers": "transfer"}


def key_of(group: str, solute: str) -> str:
    return f"{group}.{solute}"


def solute_in(key: str) -> str | None:
    """Whose series it is, if it is a solute's."""
    group, _, name = key.partition(".")
    # No solute has these names, which in a fit follow that of a strain.
    return name if group in GROUPS and name not in ("", "biomass", "count") else None


def quantity_of(key: str) -> str:
    """For its unit, which a user's curve does not have."""
    return GROUPS[key.partition(".")[0]] if solute_in(key) else key if key in VESSEL else ""


def title_of(key: str) -> str:
    """As a person names it: ``ethanol``, or ``feed of ethanol``."""
    if (solute := solute_in(key)) is None:
        return key
    return solute if quantity_of(key) == "solute" else f"{quantity_of(key)} of {solute}"


def in_group(group: str, series: Mapping[str, Any]) -> dict[str, Any]:
    """By the names of the solutes."""
    start = key_of(group, "")
    return {key[len(start) :]: values for key, values in series.items() if key.startswith(start)}


def is_built_in(key: str) -> bool:
    return key in VESSEL or key.startswith(tuple(key_of(group, "") for group in GROUPS))


class WithSeries:
    """Each of ``_series`` broadcasts to the substrate's shape, so what repeats is kept once."""

    _series: Mapping[str, Array] = MappingProxyType({})  # for a pickle that has none

    @property
    def volume(self) -> Array | None:
        return series_of(self).get("volume")

    @property
    def dilution(self) -> Array | None:
        return series_of(self).get("dilution")

    @property
    def feed(self) -> Array | None:
        return series_of(self).get("feed")

    @property
    def inflow(self) -> Array | None:
        return series_of(self).get("inflow")

    @property
    def outflow(self) -> Array | None:
        return series_of(self).get("outflow")

    @property
    def solutes(self) -> dict[str, Array]:
        return in_group("solutes", series_of(self))

    @property
    def feeds(self) -> dict[str, Array]:
        return in_group("feeds", series_of(self))

    @property
    def transfers(self) -> dict[str, Array]:
        return in_group("transfers", series_of(self))

    @property
    def curves(self) -> dict[str, Array]:
        return {name: values for name, values in series_of(self).items() if not is_built_in(name)}


def series_of(result: Any) -> dict[str, Array]:
    """As read-only views, in the shape of its substrate."""
    shape = np.shape(result.substrate)
    return {name: np.broadcast_to(values, shape) for name, values in result._series.items()}


def compact(values: Array) -> Array:
    """With a length of 1 along each axis on which nothing changes."""
    for axis in range(values.ndim):
        if values.shape[axis] > 1:
            first = values[(slice(None),) * axis + (slice(1),)]
            if values.strides[axis] == 0:
                values = first
            elif (values == first).all():
                values = first.copy()  # which frees the rest
    return values


def of_runs(series: Mapping[str, Array], runs: slice) -> dict[str, Array]:
    return {name: values if len(values) == 1 else values[runs] for name, values in series.items()}
