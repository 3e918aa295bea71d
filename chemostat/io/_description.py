"""A culture as plain data, which scenario files and saved results share."""

import inspect
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from .. import kinetics
from .._checks import is_number
from .._distributions import is_distribution
from .._parameters import distribution_settings, settings
from ..culture import Culture, Draw, Inoculum, Pour, Product, Reactor, Strain, Switch, Transfer
from ..culture._reactor import INPUTS
from ..culture._solutes import SOLUTE_INPUTS
from ..inputs import Feedback, Schedule
from ..kinetics._growth import metabolism_of
from ._exponential import Exponential

BUILT_IN: dict[str, Any] = {
    name: kind
    for name in kinetics.__all__
    if not inspect.isabstract(kind := getattr(kinetics, name))
}
FUNCTIONS: dict[str, Any] = {"Exponential": Exponential}
ACTIONS: dict[str, Any] = {kind.__name__: kind for kind in (Draw, Pour, Transfer)}
EXCHANGES = ("biomass_yield", "maintenance", "products")
STRAIN = ("name", "m_max", *EXCHANGES, "growth", "division", "kernel", "death", "withdrawal")
INOCULUM = ("count", "biomass", "masses", "time")


def describe(culture: Culture) -> dict[str, Any]:
    """What is not built in is named and marked ``external``, and cannot be made again."""
    table = {
        "substrate": _plain(culture.substrate),
        "reactor": _reactor(culture.reactor),
        "strains": [_strain(each, culture._inocula_of(each)) for each in culture.strains],
    }
    if culture.solutes:
        table["solutes"] = [
            _fields(each, ("name", "initial", "saturation"))
            | {name: _input(getattr(each, name)) for name in SOLUTE_INPUTS}
            for each in culture.solutes
        ]
    if culture.switches:
        table["switches"] = [_fields(each, keys_of(Switch)) for each in culture.switches]
    return table


def _strain(strain: Strain, inocula: list[Inoculum]) -> dict[str, Any]:
    unused = [
        name for name in EXCHANGES if metabolism_of(strain.growth) or not getattr(strain, name)
    ]
    table = _fields(strain, [name for name in STRAIN if name not in unused])
    return table | {"inocula": [_fields(each, INOCULUM) for each in inocula]}


def _input(source: Any) -> Any:
    table = _plain(source)
    if callable(source):
        table["function"] = table.pop("law", type(source).__name__)
        if type(source) not in FUNCTIONS.values():
            table["external"] = True
    return table


def _reactor(reactor: Reactor) -> dict[str, Any]:
    table: dict[str, Any] = {"volume": reactor.volume}
    for name in INPUTS:
        source = getattr(reactor, name)
        if callable(source) or source != 0 or name in ("dilution", "feed"):
            table[name] = _input(source)
    if reactor.actions:
        table["actions"] = [
            {"action": name, **_fields(each, keys_of(kind))}
            for each in reactor.actions
            for name, kind in ACTIONS.items()
            if isinstance(each, kind)
        ]
    return table


def keys_of(part: Any) -> list[str]:
    return [each.name for each in fields(part)]


def _fields(source: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: _plain(value) for name in names if (value := getattr(source, name)) is not None}


def _plain(value: Any, depth: int = 0) -> Any:
    if is_number(value):
        return value if isinstance(value, int) else float(value)
    if isinstance(value, str | bool) or value is None:
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return [
            _plain(each, depth + 1)
            for each in np.atleast_1d(np.array(value, dtype=object)).tolist()
        ]
    if isinstance(value, dict) and all(map(is_number, value.values())):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, Product):
        return _fields(value, keys_of(Product))
    if isinstance(value, Schedule):
        form = {"linear": True} if value.linear else {}
        return {"times": list(value.times), "values": list(value.values), **form}
    if isinstance(value, Feedback):
        return {"period": value.period, **_plain(value.law, depth + 1)}
    if is_distribution(value):
        import scipy.stats

        family = getattr(value, "dist", None)
        name = getattr(family, "name", type(value).__name__)
        standard = family is not None and type(family) is type(getattr(scipy.stats, name, None))
        arguments = {key: _plain(each) for key, each in distribution_settings(value).items()}
        return {"distribution": name, **arguments, **({} if standard else {"external": True})}
    name = getattr(value, "__name__", type(value).__name__)
    is_law = (
        not inspect.isroutine(value) and (callable(value) or hasattr(value, "pdf")) and depth < 6
    )
    own = {key: _plain(each, depth + 1) for key, each in settings(value).items()} if is_law else {}
    built_in = (BUILT_IN | FUNCTIONS).get(name) is type(value) and vars(value).keys() <= own.keys()
    return {**own, "law": name, **({} if built_in else {"external": True})}
