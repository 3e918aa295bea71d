"""A culture as plain data, which scenario files and saved results share."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .. import kinetics
from .._checks import is_number
from .._distributions import is_distribution
from .._parameters import constructor_names, distribution_settings, nearest, settings
from ..culture import Culture, Inoculum, Reactor, Strain, Units
from ..inputs import Feedback, Schedule

Place = tuple[str | int, ...]

BUILT_IN: dict[str, Any] = {
    name: kind
    for name in kinetics.__all__
    if not inspect.isabstract(kind := getattr(kinetics, name))
}
_LAWS = ("growth", "division", "kernel", "death", "withdrawal")
_INOCULUM = ("count", "biomass", "masses", "time")


class DescriptionError(ValueError):
    def __init__(self, place: Place, message: str) -> None:
        super().__init__(message)
        self.place = place


def describe(culture: Culture) -> dict[str, Any]:
    """What is not built in is named and marked ``external``, and cannot be made again."""
    strains = []
    for strain in culture.strains:
        inocula = [_fields(each, _INOCULUM) for each in culture._inocula_of(strain)]
        strains.append(
            {**_fields(strain, ("name", "m_max", "biomass_yield", *_LAWS)), "inocula": inocula}
        )
    reactor = _fields(culture.reactor, ("volume", "dilution", "feed"))
    return {"substrate": _plain(culture.substrate), "reactor": reactor, "strains": strains}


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
    if isinstance(value, Schedule):
        return {"times": list(value.times), "values": list(value.values)}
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
    built_in = BUILT_IN.get(name) is type(value) and vars(value).keys() <= own.keys()
    return {**own, "law": name, **({} if built_in else {"external": True})}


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
    """Makes a culture from a description. It only calls the classes that it is given."""

    def __init__(self, classes: Mapping[str, Any] = BUILT_IN) -> None:
        self._classes = classes

    def culture(self, description: dict[str, Any], units: Units | None = None) -> Culture:
        names = ("volume", "dilution", "feed")
        reactor = checked(description["reactor"], ("reactor",), names, names)
        inocula = [
            inoculum
            for number, table in enumerate(_tables(description["strains"], ("strains",)))
            for inoculum in self._inocula(table, ("strains", number))
        ]
        return made(
            (),
            Culture,
            reactor=made(("reactor",), Reactor, **self._values(reactor, ("reactor",))),
            inocula=inocula,
            substrate=self._value(description["substrate"], ("substrate",)),
            units=units,
        )

    def _inocula(self, table: Any, place: Place) -> list[Inoculum]:
        own = ("name", "m_max", "biomass_yield", *_LAWS)
        checked(table, place, (*own, *_INOCULUM, "inocula"), ["growth"])
        strain = made(
            place, Strain, **self._values({k: v for k, v in table.items() if k in own}, place)
        )
        inline = {key: value for key, value in table.items() if key in _INOCULUM}
        listed = _tables(table["inocula"], (*place, "inocula")) if "inocula" in table else []
        parts = [((*place, "inocula", number), each) for number, each in enumerate(listed)]
        return [
            made(
                where,
                Inoculum,
                strain=strain,
                **self._values(checked(each, where, _INOCULUM), where),
            )
            for where, each in [(place, inline)] * bool(inline or not parts) + parts
        ]

    def _values(self, table: dict[str, Any], place: Place) -> dict[str, Any]:
        return {key: self._value(value, (*place, key)) for key, value in table.items()}

    def _value(self, value: Any, place: Place) -> Any:
        if not isinstance(value, dict):
            return value
        if value.get("external"):
            raise DescriptionError(place, "this part was not built in, so it cannot be made again")
        if place[-1] in ("dilution", "feed") and place[0] == "reactor":
            if "law" not in value:
                return made(place, Schedule, **checked(value, place, *[("times", "values")] * 2))
            law = self._law({key: each for key, each in value.items() if key != "period"}, place)
            return made(place, Feedback, law=law, period=value.get("period"))
        if place[-1] in ("masses", "substrate"):
            return _distribution(value, place)
        return self._law(value, place)

    def _law(self, table: dict[str, Any], place: Place) -> Any:
        name = _named(table, place, "law")
        if name not in self._classes:
            hint = f"{nearest(name, self._classes)} Your own laws need --plugin"
            raise DescriptionError((*place, "law"), f"unknown law {name!r}; {hint}")
        kind = self._classes[name]
        checked(table, place, ["law", *constructor_names(kind)])
        return made(
            place, kind, **self._values({k: v for k, v in table.items() if k != "law"}, place)
        )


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
