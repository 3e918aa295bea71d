"""From a description to its culture, with the place of any fault."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from math import lcm
from pathlib import Path
from typing import Any

from .._checks import instance, is_number, nearest, non_negative, positive
from .._parameters import constructor_names
from ..culture import Culture, Inoculum, Product, Reactor, Solute, Strain, Switch, Units
from ..culture._reactor import INPUTS
from ..culture._solutes import SOLUTE_INPUTS, arguments_of
from ..culture._switch import check_switches
from ..culture._units import NO_UNITS, unit_of
from ..inputs import Feedback, Schedule
from ..kinetics._growth import metabolism_of
from ._description import ACTIONS, BUILT_IN, FUNCTIONS, INOCULUM, STRAIN, keys_of
from ._logged import check_unit
from ._measurements import read_table
from ._measurements.options import Options

Place = tuple[str | int, ...]

_MOST_TIMES = 10**6


class DescriptionError(ValueError):
    def __init__(self, place: Place, message: str) -> None:
        super().__init__(message)
        self.place = place


def checked(
    table: Any, place: Place, allowed: Iterable[str], needed: Iterable[str] = ()
) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise DescriptionError(place, f"a table of keys is needed here, not {table!r}")
    allowed = list(allowed)
    for key in table:
        if key not in allowed:
            hint = nearest(key, allowed) if allowed else "none applies here"
            raise DescriptionError((*place, key), f"unknown key {key!r}; {hint}")
    for key in needed:
        if key not in table:
            raise DescriptionError(place, f"the key {key!r} is missing")
    return table


def made(place: Place, make: Callable[..., Any], **arguments: Any) -> Any:
    try:
        return make(**arguments)
    except (ValueError, TypeError, OverflowError) as error:
        first_word = str(error).partition(" ")[0]
        raise DescriptionError(
            (*place, first_word) if first_word in arguments else place, str(error)
        ) from error


class Builder:
    """Makes a culture from a description. It only calls the classes that it is given.

    It reads tables from ``folder``, and no file at all without one.
    """

    def __init__(
        self, plugins: Mapping[str, Any] | None = None, folder: Path | None = None
    ) -> None:
        plugins = plugins or {}
        self._classes = BUILT_IN | {n: each for n, each in plugins.items() if inspect.isclass(each)}
        self._functions, self._folder = {**FUNCTIONS, **plugins}, folder

    def culture(self, description: dict[str, Any], units: Units | None = None) -> Culture:
        labels = units or NO_UNITS
        solutes = [self._solute(*each, labels) for each in _listed(description, (), "solutes")]
        known = [each.name for each in solutes]
        reactor = self._reactor(description["reactor"], ("reactor",), labels, known)
        inocula = [
            inoculum
            for number, table in enumerate(_tables(description["strains"], ("strains",)))
            for inoculum in self._inocula(table, ("strains", number), known)
        ]
        return made(
            (),
            Culture,
            reactor=reactor,
            inocula=inocula,
            substrate=self._value(description["substrate"], ("substrate",)),
            solutes=solutes,
            switches=self._switches(description, [each.strain.name for each in inocula]),
            units=units,
        )

    def _switches(self, description: dict[str, Any], strains: list[str]) -> list[Switch]:
        switches = []
        for table, place in _listed(description, (), "switches"):
            checked(table, place, keys_of(Switch), ["source", "target"])
            if not table.keys() & {"rate", "per_division"}:
                raise DescriptionError(place, "a switch needs the key 'rate' or 'per_division'")
            rate = self._value(table.get("rate", 0.0), (*place, "rate"))
            switches.append(made(place, Switch, **table | {"rate": rate}))
            for key in ("source", "target"):
                _need_strain(table[key], (*place, key), strains)
        made(("switches",), check_switches, switches=switches, strains=strains)
        return switches

    def _solute(self, table: Any, place: Place, units: Units) -> Any:
        checked(table, place, keys_of(Solute), ["name"])
        return made(place, Solute, **self._with_inputs(table, place, SOLUTE_INPUTS, units))

    def _reactor(self, table: Any, place: Place, units: Units, solutes: list[str]) -> Any:
        checked(table, place, ["volume", *INPUTS, "actions"], ["volume"])
        parts = self._with_inputs(table, place, INPUTS, units)
        parts["actions"] = [_action(*each, solutes) for each in _listed(table, place, "actions")]
        return made(place, Reactor, **parts)

    def _with_inputs(
        self, table: dict[str, Any], place: Place, names: Iterable[str], units: Units
    ) -> dict[str, Any]:
        tables = [name for name in names if isinstance(table.get(name), dict)]
        return table | {name: self._input(table[name], (*place, name), units) for name in tables}

    def _input(self, table: dict[str, Any], place: Place, units: Units) -> Any:
        _refuse_external(table, place)
        if "law" in table:
            if "period" not in table:
                cure = "a function of time has the key 'function' in place of 'law'"
                raise DescriptionError(place, f"a controller needs the key 'period'; {cure}")
            law = self._law({key: each for key, each in table.items() if key != "period"}, place)
            return made(place, Feedback, law=law, period=table["period"])
        if "function" in table:
            return self._law(table, place, "function")
        if "file" in table:
            return self._logged(table, place, units)
        keys, forms = ("times", "values"), ("law", "function", "file")
        for key in table:  # a misspelt form is named before the keys that go with it
            hint = nearest(key, [*keys, "linear", *forms])
            if hint.endswith(tuple(f"{form!r}?" for form in forms)):
                raise DescriptionError((*place, key), f"unknown key {key!r}; {hint}")
        return made(place, Schedule, **checked(table, place, [*keys, "linear"], keys))

    def _logged(self, table: dict[str, Any], place: Place, units: Units) -> Any:
        if self._folder is None:
            raise DescriptionError(place, "only a scenario file may name another file")
        own = ["column", "time", "scale", "initial", "skip_gaps", "linear"]
        reading = constructor_names(Options)
        checked(table, place, ["file", *own, *reading], ["column"])
        for key in table.keys() & {"file", "column", "time"}:
            made((*place, key), instance, name=key, value=table[key], kind=str, example='"pump"')
        path = self._folder / table["file"]
        try:
            log = made(place, read_table, path=path, **{k: table[k] for k in reading if k in table})
        except OSError as error:
            message = f"{path} cannot be read ({error.strerror}); it is relative to the scenario"
            raise DescriptionError((*place, "file"), message) from error
        if "scale" not in table:
            wanted = unit_of(units, str(place[-1]))
            made(place, check_unit, table=log, column=table["column"], wanted=wanted)
        given = {key: table[key] for key in own if key in table}
        return made(place, Schedule.from_table, table=log, units=units, **given)

    def _strain(self, table: dict[str, Any], place: Place, solutes: list[str]) -> Any:
        own = {key: table[key] for key in table if key in STRAIN and key != "products"}
        products = [_product(*each, solutes) for each in _listed(table, place, "products")]
        strain = made(place, Strain, **self._values(own, place), products=products)
        if metabolism := metabolism_of(strain.growth):
            where = (*place, "growth")
            for name in metabolism._solutes:
                _need_solute(name, where, solutes)
            made(where, arguments_of, metabolism=metabolism, solutes=solutes)
        return strain

    def _inocula(self, table: Any, place: Place, solutes: list[str]) -> list[Inoculum]:
        if isinstance(table, dict) and "switches" in table:
            cure = "switches stand on their own, as [[switches]] with a source and a target"
            raise DescriptionError((*place, "switches"), f"unknown key 'switches'; {cure}")
        checked(table, place, (*STRAIN, *INOCULUM, "inocula"), ["growth"])
        strain = self._strain(table, place, solutes)
        inline = {key: value for key, value in table.items() if key in INOCULUM}
        listed = _tables(table["inocula"], (*place, "inocula")) if "inocula" in table else []
        parts = [((*place, "inocula", number), each) for number, each in enumerate(listed)]
        return [
            made(
                where,
                Inoculum,
                strain=strain,
                **self._values(checked(each, where, INOCULUM), where),
            )
            for where, each in [(place, inline)] * bool(inline or not parts) + parts
        ]

    def _values(self, table: dict[str, Any], place: Place) -> dict[str, Any]:
        return {key: self._value(value, (*place, key)) for key, value in table.items()}

    def _value(self, value: Any, place: Place) -> Any:
        if not isinstance(value, dict):
            return value
        _refuse_external(value, place)
        if place[-1] in ("masses", "substrate"):
            return _distribution(value, place)
        return self._law(value, place)

    def _law(self, table: dict[str, Any], place: Place, key: str = "law") -> Any:
        name, known = _named(table, place, key), self._classes if key == "law" else self._functions
        if name not in known:
            hint = f"{nearest(name, known)} Your own {key}s need --plugin"
            raise DescriptionError((*place, key), f"unknown {key} {name!r}; {hint}")
        kind = known[name]
        if not inspect.isclass(kind):
            checked(table, place, [key])
            return kind
        checked(table, place, [key, *constructor_names(kind)])
        return made(
            place, kind, **self._values({k: v for k, v in table.items() if k != key}, place)
        )


def _refuse_external(table: dict[str, Any], place: Place) -> None:
    if table.get("external"):
        raise DescriptionError(place, "this part was not built in, so it cannot be made again")


def _need_solute(name: str, place: Place, solutes: list[str]) -> None:
    if name not in solutes:
        hint = f", or {nearest(name, solutes)}" if solutes else ""
        raise DescriptionError(place, f"unknown solute {name!r}; add it under [[solutes]]{hint}")


def _need_strain(name: str, place: Place, strains: list[str]) -> None:
    if name not in strains:
        cure = (
            f"add it under [[strains]] with count = 0, or {nearest(name, dict.fromkeys(strains))}"
        )
        raise DescriptionError(place, f"unknown strain {name!r}; {cure}")


def _product(table: Any, place: Place, solutes: list[str]) -> Any:
    product = made(place, Product, **checked(table, place, keys_of(Product), ["name"]))
    _need_solute(product.name, (*place, "name"), solutes)
    return product


def _action(table: Any, place: Place, solutes: list[str]) -> Any:
    checked(table, place, ["action", *(name for k in ACTIONS.values() for name in keys_of(k))])
    name = _named(table, place, "action")
    if name not in ACTIONS:
        hint = nearest(name, ACTIONS)
        raise DescriptionError((*place, "action"), f"unknown action {name!r}; {hint}")
    keys = keys_of(ACTIONS[name])
    arguments = dict(checked(table, place, ["action", *keys], keys[:2]))
    del arguments["action"]
    if isinstance(table["times"], dict):
        where = (*place, "times")
        rule = checked(table["times"], where, ("start", "stop", "every"), ("stop", "every"))
        arguments["times"] = made(where, _regular_times, **rule)
    action = made(place, ACTIONS[name], **arguments)
    for solute in arguments.get("solutes") or ():
        _need_solute(solute, (*place, "solutes", solute), solutes)
    return action


def _regular_times(stop: float, every: float, start: float | None = None) -> list[float]:
    """Counted in decimals, so that the third step of 0.1 is at 0.3, and ``stop`` is not missed."""
    every, stop = positive("every", every), non_negative("stop", stop)
    start = every if start is None else non_negative("start", start)
    if stop < start:
        raise ValueError(f"stop = {stop:g} is before the first time, {start:g}; raise it")
    first, last, step = (Fraction(repr(each)) for each in (start, stop, every))
    count = (last - first) // step + 1
    if count > _MOST_TIMES:
        raise ValueError(f"every = {every:g} gives over {_MOST_TIMES:.0e} times; lengthen it")
    scale = lcm(first.denominator, step.denominator)
    origin, stride = int(first * scale), int(step * scale)
    return [(origin + number * stride) / scale for number in range(count)]


def _named(table: dict[str, Any], place: Place, key: str) -> str:
    if not isinstance(table.get(key), str):
        for other in table:
            if other != key and nearest(other, [key]).startswith("did"):
                raise DescriptionError(
                    (*place, other), f"unknown key {other!r}; did you mean {key!r}?"
                )
        raise DescriptionError(place, f'this needs {key} = "NAME"')
    return str(table[key])


def _distribution(table: dict[str, Any], place: Place) -> Any:
    import scipy.stats

    families = {
        n: f for n, f in vars(scipy.stats).items() if isinstance(f, scipy.stats.rv_continuous)
    }
    name = _named(table, place, "distribution")
    if name not in families:
        hint = nearest(name, families)
        raise DescriptionError((*place, "distribution"), f"unknown distribution {name!r}; {hint}")
    shapes = (families[name].shapes or "").replace(",", " ").split()
    arguments = {**checked(table, place, ["distribution", *shapes, "loc", "scale"], shapes)}
    del arguments["distribution"]
    for key, value in arguments.items():
        if not is_number(value):
            raise DescriptionError((*place, key), f"{key} must be a number, not {value!r}")
    return families[name](**arguments)


def _tables(value: Any, place: Place) -> list[Any]:
    if isinstance(value, dict):
        return [value]
    if not isinstance(value, list) or not value:
        raise DescriptionError(place, f"this needs at least one table, as [[{place[-1]}]] starts")
    return value


def _listed(table: dict[str, Any], place: Place, key: str) -> list[tuple[Any, Place]]:
    """The tables under a key that may be left out, each with its place."""
    tables = _tables(table[key], (*place, key)) if table.get(key, []) != [] else []
    return [(each, (*place, key, number)) for number, each in enumerate(tables)]
