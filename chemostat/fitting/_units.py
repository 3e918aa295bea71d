"""The units of measurements, beside those of a culture. Only times are converted."""

from collections.abc import Mapping

from ..culture._units import seconds_in
from ._headers import is_unit


def time_factor(given: str | None, wanted: str | None) -> tuple[float, list[str]]:
    """What turns the data's times into the culture's, and what must be said about it."""
    if given is None or given == wanted:
        return 1.0, []
    if wanted is None:
        return 1.0, [f"Times are in {given}, and were not converted: the culture has no Units."]
    have, want = seconds_in(given), seconds_in(wanted)
    if have is None:
        raise ValueError(
            f"the data's times are in {given!r}, which cannot be turned into {wanted}; say what "
            "that is with read_table's time_unit='s', 'min', 'h' or 'd' (--time-unit)"
        )
    if want is None:
        raise ValueError(
            f"the data's times are in {given}, which cannot be turned into {wanted!r}; give the "
            "culture's time in s, min, h or d"
        )
    return have / want, [f"Times were converted from {given} to {wanted}."] * (have != want)


def concentration_notes(name: str, stated: Mapping[str, str], wanted: str | None) -> list[str]:
    """``stated`` has what the brackets of a variable's columns hold, which may be no unit."""
    units = {_plain(unit): (header, unit) for header, unit in stated.items() if is_unit(unit)}
    if len(units) > 1:
        listed = " and ".join(f"{header!r} in {unit}" for header, unit in units.values())
        raise ValueError(f"{name} has {listed}; convert them to one unit, or leave one out")
    return [
        f"Note: {header} is in {unit}, and is not converted. The culture is in {wanted}."
        for header, unit in units.values()
        if wanted and _plain(unit) != _plain(wanted) and name.rpartition(".")[2] != "count"
    ]


def _plain(unit: str) -> str:
    return "".join(unit.lower().replace("μ", "µ").split())
