"""The substances beside the substrate."""

import inspect
from collections.abc import Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._checks import instance, nearest, non_negative, store
from ..inputs import _as_source, _Source
from ..kinetics import Metabolism

SOLUTE_INPUTS = ("feed", "transfer")
# Those of a metabolism's arguments and rates, of a result's columns, and of parameters' paths.
_TAKEN = {
    *("substrate", "biomass", "time", "growth", "death", "self", "count", "washout_time"),
    *("volume", "dilution", "feed", "inflow", "outflow", "reactor", "run", "strain"),
}


@dataclass(frozen=True)
class Solute:
    """A second substrate, a product, a gas or a drug.

    Parameters
    ----------
    name : str
        Its key in results, and its name in `Metabolism.rates`.
    initial : float
        Its concentration at time 0.
    feed : input
        Its concentration in all that flows in.
    transfer : input
        The rate, per time, at which it moves toward ``saturation``: k_L a, or a rate of decay.
    saturation : float
        A concentration.
    """

    name: str
    initial: float = 0.0
    feed: _Source = 0.0
    _: KW_ONLY
    transfer: _Source = 0.0
    saturation: float = 0.0

    def __post_init__(self) -> None:
        instance("name", self.name, str, "'ethanol'")
        if not self.name or self.name in _TAKEN:
            raise ValueError(f"a solute cannot have the name {self.name!r}; give it another")
        for name in ("initial", "saturation"):
            store(self, **{name: non_negative(name, getattr(self, name))})
        for name in SOLUTE_INPUTS:
            store(self, **{name: _as_source(name, getattr(self, name))})


@dataclass(frozen=True)
class Product:
    """A solute that a strain makes, by Luedeking and Piret's law.

    Parameters
    ----------
    name : str
        That of one of the culture's solutes.
    per_growth : float
        The amount made for each unit of biomass made (α).
    per_biomass : float
        The amount made by each unit of biomass in unit time, whether or not it grows (β).
    """

    name: str
    per_growth: float = 0.0
    per_biomass: float = 0.0

    def __post_init__(self) -> None:
        instance("name", self.name, str, "'ethanol'")
        for name in ("per_growth", "per_biomass"):
            store(self, **{name: non_negative(name, getattr(self, name))})


def by_solute(name: str, values: Any) -> dict[str, float]:
    """A checked copy of an argument that gives a number for each of some solutes."""
    values = {} if values is None else values
    instance(name, values, Mapping, "{'ethanol': 1.0}")
    for key in values:
        instance(f"each key of {name}", key, str, "'ethanol'")
    return {key: non_negative(f"{name}[{key!r}]", value) for key, value in values.items()}


def need_solute(who: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        hint = f"{_hint(name, known)} Or add" if known else "add"
        raise ValueError(
            f"{who} has {name!r}, which is no solute of the culture; {hint} it, with "
            f"Culture(..., solutes=[Solute({name!r})])"
        )


def arguments_of(metabolism: Metabolism, solutes: Collection[str]) -> list[str]:
    """The names that its ``rates`` takes."""
    label, known = f"{type(metabolism).__name__}.rates", ["substrate", *solutes, "biomass", "time"]
    for name in metabolism._solutes:
        need_solute(type(metabolism).__name__, name, solutes)
    given = inspect.signature(metabolism.rates).parameters.values()
    for each in given:
        if each.kind in (each.VAR_POSITIONAL, each.POSITIONAL_ONLY):
            raise TypeError(f"{label} must take its arguments by name, and cannot so take {each}")
        if each.kind != each.VAR_KEYWORD and each.name not in known:
            raise ValueError(unknown_name(f"{label} takes", each.name, known))
    if any(each.kind == each.VAR_KEYWORD for each in given):
        return known
    return [each.name for each in given]


def unknown_name(who: str, name: object, known: Collection[str]) -> str:
    return (
        f"{who} {name!r}, which the culture does not have; {_hint(str(name), known)} "
        "A further substance needs Culture(..., solutes=[Solute(name)])"
    )


def _hint(name: str, known: Collection[str]) -> str:
    hint = nearest(name, known)
    return hint if hint.endswith("?") else f"{hint}."


def named_parts(name: str, given: Any, kind: type, example: str) -> tuple[Any, ...]:
    """One part or several, as a tuple."""
    parts = tuple(given) if isinstance(given, Iterable) and type(given) is not str else (given,)
    for place, each in enumerate(parts):
        instance(f"each of {name}", each, kind, example)
        if any(each.name == other.name for other in parts[:place]):
            raise ValueError(f"{name} has {each.name!r} twice; give it once")
    return parts
