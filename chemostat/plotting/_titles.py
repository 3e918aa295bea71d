"""The titles of axes, with their units."""

from collections.abc import Iterable

from ..culture._units import Units, seconds_in, unit_of
from ..results._series import quantity_of, solute_in, title_of
from ._style import literal


def shown_units(stated: Iterable[Units], **given: str) -> Units:
    """For each field that is named: the caller's label, or else the one that the results share."""
    stated = list(stated)
    for name in [name for name, label in given.items() if not label]:
        labels = [label for units in stated if (label := getattr(units, name))]
        if others := [label for label in labels if _meaning(label) != _meaning(labels[0])]:
            cure = (
                "leave it out of series"
                if name == "volume"
                else f"name the axis yourself with {name}_unit"
            )
            raise ValueError(
                f"the results' units of {name} differ, {labels[0]!r} and {others[0]!r}, and a plot "
                f"converts nothing; draw them apart, or {cure}"
            )
        given[name] = labels[0] if labels else ""
    return Units(**given)


def _meaning(label: str) -> float | str:
    return seconds_in(label) or label.replace("L", "l").replace(" ", "")


def titled(name: str, units: Units, quantity: str) -> str:
    """``name`` may be the key of a solute's series, which tells its own title and quantity."""
    if solute_in(name):
        name, quantity = title_of(name), quantity_of(name)
        # A solute keeps its case, since CO is not Co.
        name = name if quantity == "solute" else name[0].upper() + name[1:]
    unit = "cells" if quantity == "count" else unit_of(units, quantity)
    return literal(f"{name} ({unit})" if unit else name)
