"""The numbers in a culture, named by paths such as ``cells.growth.specific.k_s``."""

import copy
import inspect
import math
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ._checks import is_number, nearest, non_negative, store
from ._distributions import is_distribution
from .culture import Culture, Inoculum, Reactor, Solute, Strain, Switch
from .culture._reactor import INPUTS
from .culture._solutes import SOLUTE_INPUTS
from .kinetics import DivisionKernel
from .kinetics._growth import metabolism_of

Key = tuple[str, ...]
_LAWS = ("growth", "division", "kernel", "death", "withdrawal")
_EXCHANGES = ("biomass_yield", "maintenance")
_OF_REACTOR = ("volume", *INPUTS)
_OF_SOLUTE = ("initial", *SOLUTE_INPUTS, "saturation")
_OF_SWITCH = ("rate", "per_division")


class Parameters:
    """The parameters of a culture, of one strain, or of one law."""

    def __init__(self, root: Any) -> None:
        self._root = root
        if isinstance(root, Strain):
            found = _of_strain(root)
        else:
            found = _of_culture(root) if isinstance(root, Culture) else _of_object(root, ())
        self._found = {".".join(key): (key, value) for key, value in found.items()}
        self._paths = {path: path for path in self._found}  # and endings, once they are found

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def path(self, name: str) -> str:
        """The full path, for that or for a unique ending of it."""
        if name in self._paths:
            return self._paths[name]
        matches = [path for path in self._found if path.endswith(f".{name}")]
        matches = [path for path in matches if not self._gives_way(path)] or matches
        if len(matches) > 1:
            raise ValueError(f"the parameter {name!r} could be {' or '.join(matches)}; say which")
        if not matches:
            raise ValueError(f"there is no parameter {name!r}; {self._hint(name)}")
        self._paths[name] = matches[0]
        return matches[0]

    def _hint(self, name: str) -> str:
        owner, _, last = name.rpartition(".")
        for strain in self._root.strains if isinstance(self._root, Culture) else ():
            if last in _EXCHANGES and owner in ("", strain.name) and metabolism_of(strain.growth):
                own = map(".".join, _of_object(strain.growth, (strain.name, "growth")))
                return f"a Metabolism states its own exchanges, by {', '.join(own) or 'its rates'}"
        endings = dict.fromkeys(key[-1] for key, _ in self._found.values())
        return nearest(name, self._found if owner else endings)

    def _gives_way(self, path: str) -> bool:
        """``volume`` and ``feed`` are the vessel's; and what is unused hides no law's parameter."""
        key, value = self._found[path]
        if not isinstance(self._root, Culture):
            return False
        if key[1:] == ("maintenance",):
            return not any(strain.maintenance for strain in self._root.strains)
        if any(solute.name == key[0] for solute in self._root.solutes):
            return key[-1] in ("volume", "dilution", "feed")
        if key[0] != "reactor" or key[1:2] not in [(name,) for name in (*INPUTS, "actions")]:
            return False
        if len(key) == 2:
            return key[1] in ("inflow", "outflow") and value == 0
        return key[-1] in ("volume", "dilution", "feed")

    def paths(self, names: Iterable[str]) -> list[str]:
        paths = [self.path(name) for name in names]
        if len(set(paths)) < len(paths):
            raise ValueError(f"a parameter is named twice in {', '.join(paths)}")
        return paths

    def value(self, name: str) -> float:
        """NaN if it is now a schedule, a function or a distribution."""
        return self._found[self.path(name)][1]

    def highest(self, name: str) -> float:
        """1 for a switch's chance, and otherwise inf."""
        key = self._found[self.path(name)][0]
        return 1.0 if key[1:2] == ("switches",) and key[-1] == "per_division" else math.inf

    def changed(self, values: Mapping[str, float], *, whole_counts: bool = True) -> Any:
        tree: dict[str, Any] = {}
        paths = self.paths(values)
        for path, value in zip(paths, values.values(), strict=True):
            if parts := [other for other in paths if other.startswith(f"{path}.")]:
                raise ValueError(f"{parts[0]} is a part of {path}; change only one of them")
            *branches, leaf = self._found[path][0]
            node = tree
            for branch in branches:
                node = node.setdefault(branch, {})
            node[leaf] = value
        if isinstance(self._root, Culture):
            return _changed_culture(self._root, tree, whole_counts)
        if isinstance(self._root, Strain):
            return _changed_strain(self._root, tree.get(self._root.name, {}))
        return rebuilt(self._root, tree)


def constructor_names(kind: type) -> tuple[str, ...]:
    return _constructor_names(kind)


@lru_cache(256)
def _constructor_names(kind: Any) -> tuple[str, ...]:
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    for owner in kind.__mro__[:-1]:
        if "__init__" in vars(owner):
            _, *given = inspect.signature(vars(owner)["__init__"]).parameters.values()
            if names := [each.name for each in given if each.kind in named]:
                return tuple(names)
            if not given:
                break
    return ()


def settings(law: Any) -> dict[str, Any]:
    """What can be set: its constructor's arguments, or else its attributes."""
    names = constructor_names(type(law))
    of_class = {
        name: getattr(law, name)
        for owner in type(law).__mro__
        for name, value in vars(owner).items()
        if is_number(value)
    }
    own = (
        {n: getattr(law, n) for n in names if hasattr(law, n)}
        if names
        else getattr(law, "__dict__", {})
    )
    return {name: value for name, value in {**of_class, **own}.items() if not name.startswith("_")}


def rebuilt(law: Any, changes: Mapping[str, Any]) -> Any:
    """Through its constructor, so that what that derives stays true."""
    if arguments := distribution_settings(law):
        return law.dist(**{**arguments, **changes})
    values = {
        name: rebuilt(getattr(law, name), change) if isinstance(change, dict) else change
        for name, change in changes.items()
    }
    names = constructor_names(type(law))
    if missing := [name for name in names if not hasattr(law, name)]:
        raise ValueError(
            f"{type(law).__name__} cannot be made again with other values, because it does not "
            f"keep its argument {missing[0]!r} as an attribute of that name; make it do so"
        )
    old = {name: getattr(law, name) for name in names}
    new = type(law)(**{n: values.get(n, old[n]) for n in names}) if names else copy.copy(law)
    if names and getattr(law, "__dict__", {}).keys() - names:
        for name in _set_afterwards(law, type(law)(**old)) - set(names):
            object.__setattr__(new, name, getattr(law, name))
    for name in values.keys() - names:
        object.__setattr__(new, name, values[name])
    return new


def _set_afterwards(law: Any, pristine: Any) -> set[str]:
    """The attributes that its constructor does not account for."""
    made, now = getattr(pristine, "__dict__", {}), getattr(law, "__dict__", {})
    added = {name for name in now.keys() - made.keys() if not name.startswith("_")}
    return added | {
        name
        for name in now.keys() & made.keys()
        if (is_number(now[name]) and now[name] != made[name])
        or (name.endswith("breakpoints") and not np.array_equal(now[name], made[name]))
    }


def distribution_settings(law: Any) -> dict[str, Any]:
    """A frozen SciPy distribution's arguments, by name."""
    if not (is_distribution(law) and hasattr(law, "dist")):
        return {}
    names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {"loc": 0.0, "scale": 1.0, **dict(zip(names, law.args, strict=False)), **law.kwds}


def _number(value: Any) -> float:
    return float(value) if is_number(value) else math.nan


def _of_object(law: Any, key: Key) -> dict[Key, float]:
    found: dict[Key, float] = {}
    if inspect.isroutine(law) or len(key) > 8:
        return found
    for name, value in (distribution_settings(law) or settings(law)).items():
        if is_number(value):
            found[(*key, name)] = float(value)
        elif not isinstance(value, type) and (
            callable(value) or isinstance(value, DivisionKernel) or is_distribution(value)
        ):
            found.update(_of_object(value, (*key, name)))
    return found


def _of_part(
    part: Reactor | Solute | Switch, names: Iterable[str], *start: str
) -> dict[Key, float]:
    """Its numbers, inputs and rates, with the arguments of one that is a callable object."""
    found: dict[Key, float] = {}
    for name in names:
        source = getattr(part, name)
        found[(*start, name)] = _number(source)
        if callable(source):
            found.update(_of_object(source, (*start, name)))
    return found


def _of_actions(culture: Culture) -> dict[Key, float]:
    found: dict[Key, float] = {}
    for number, action in enumerate(culture.reactor.actions):
        for name, value in vars(action).items():
            key = ("reactor", "actions", str(number), name)
            if name == "solutes":
                for each in culture.solutes:
                    found[(*key, each.name)] = _number((value or {}).get(each.name))
            elif name != "times":
                found[key] = _number(value)
            elif len(value) == 1:
                found[key] = value[0]
    return found


def _of_exchanges(strain: Strain) -> dict[Key, float]:
    if metabolism_of(strain.growth):  # which states its own
        return {}
    found: dict[Key, float] = {(strain.name, name): getattr(strain, name) for name in _EXCHANGES}
    for product in strain.products:
        for name in ("per_growth", "per_biomass"):
            found[strain.name, "products", product.name, name] = getattr(product, name)
    return found


def _of_strain(strain: Strain) -> dict[Key, float]:
    found = _of_exchanges(strain)
    found[strain.name, "m_max"] = _number(strain.m_max)
    for name, absent in zip(_LAWS, (None, None, None, 0.0, 1.0), strict=True):
        law = getattr(strain, name)
        if law is not None and not is_number(law):
            found.update(_of_object(law, (strain.name, name)))
        elif absent is not None:
            found[strain.name, name] = absent if law is None else law
    return found


def _switch_keys(culture: Culture) -> Iterator[tuple[Key, Switch]]:
    """Several between the same two strains are numbered, as a strain's inocula are."""
    if not culture.switches:
        return
    keys = [(each.source, "switches", each.target) for each in culture.switches]
    totals, seen = Counter(keys), Counter[Key]()
    for key, switch in zip(keys, culture.switches, strict=True):
        yield (key if totals[key] == 1 else (*key, str(seen[key]))), switch
        seen[key] += 1


def _of_culture(culture: Culture) -> dict[Key, float]:
    found: dict[Key, float] = {("substrate",): _number(culture.substrate)}
    found.update(_of_part(culture.reactor, _OF_REACTOR, "reactor"))
    found.update(_of_actions(culture))
    for solute in culture.solutes:
        found.update(_of_part(solute, _OF_SOLUTE, solute.name))
    for strain in culture.strains:
        found.update(_of_strain(strain))
        inocula = culture._inocula_of(strain)
        for number, each in enumerate(inocula):
            key = (strain.name,) if len(inocula) == 1 else (strain.name, str(number))
            found[(*key, "time")] = each.time
            found[(*key, "biomass")] = each._biomass(culture.reactor.volume)
            if each.masses is not None:
                found[(*key, "count")] = float(each._count(culture.reactor.volume))
            if is_number(each.masses):
                found[(*key, "masses")] = each.masses
            for name, value in distribution_settings(each.masses).items():
                found[(*key, "masses", name)] = _number(value)
    for start, switch in _switch_keys(culture):
        found.update(_of_part(switch, _OF_SWITCH, *start))
    return found


def _changed_culture(culture: Culture, tree: dict[str, Any], whole_counts: bool) -> Culture:
    strains = {
        each.name: _changed_strain(each, tree.get(each.name, {})) for each in culture.strains
    }
    inocula = []
    for each in culture.inocula:
        own, changes = culture._inocula_of(each.strain), tree.get(each.strain.name, {})
        if len(own) > 1:
            changes = changes.get(str(own.index(each)), {})
        inocula.append(_changed_inoculum(each, strains[each.strain.name], changes, whole_counts))
    return replace(
        culture,
        reactor=_changed_reactor(culture.reactor, tree.get("reactor", {})),
        inocula=tuple(inocula),
        substrate=tree.get("substrate", culture.substrate),
        solutes=tuple(
            replace(each, **_new_values(each, tree.get(each.name, {}), _OF_SOLUTE))
            for each in culture.solutes
        ),
        switches=tuple(_changed_switch(each, key, tree) for key, each in _switch_keys(culture)),
    )


def _changed_switch(switch: Switch, key: Key, changes: dict[str, Any]) -> Switch:
    for branch in key:
        changes = changes.get(branch, {})
    return replace(switch, **_new_values(switch, changes, _OF_SWITCH)) if changes else switch


def _new_values(part: Any, changes: dict[str, Any], names: Container[str]) -> dict[str, Any]:
    return {
        name: rebuilt(getattr(part, name), change) if isinstance(change, dict) else change
        for name, change in changes.items()
        if name in names
    }


def _changed_reactor(reactor: Reactor, changes: dict[str, Any]) -> Reactor:
    if not changes:
        return reactor
    actions: list[Any] = list(reactor.actions)
    for number, change in changes.get("actions", {}).items():
        old = actions[int(number)]
        if "solutes" in change:
            change = change | {"solutes": {**(old.solutes or {}), **change["solutes"]}}
        actions[int(number)] = replace(old, **change)
    return replace(reactor, actions=actions, **_new_values(reactor, changes, _OF_REACTOR))


def _changed_strain(strain: Strain, changes: dict[str, Any]) -> Strain:
    values = _new_values(strain, changes, (*_LAWS, *_EXCHANGES, "m_max"))
    if made := changes.get("products"):
        values["products"] = [replace(each, **made.get(each.name, {})) for each in strain.products]
    if "growth" in values and strain.m_max == getattr(strain.growth, "m_max", None):
        values.setdefault("m_max", None)  # it follows the growth law's
    return replace(strain, **values) if values else strain


def _changed_inoculum(
    old: Inoculum, strain: Strain, changes: dict[str, Any], whole_counts: bool
) -> Inoculum:
    masses = changes.get("masses", old.masses)
    if isinstance(masses, dict):
        masses = rebuilt(old.masses, masses)
    count, biomass = old.count, old.biomass
    if "count" in changes or "biomass" in changes:
        count, biomass = changes.get("count"), changes.get("biomass")
    fractional = count is not None and not (whole_counts and "count" in changes)
    new = object.__new__(Inoculum)
    if masses is old.masses and strain.m_max == old.strain.m_max:
        store(new, _law=old._law)  # to check a distribution takes longer than a run
    Inoculum.__init__(
        new,
        strain,
        math.ceil(non_negative("count", count)) if fractional else count,
        masses,
        biomass=biomass,
        time=changes.get("time", old.time),
    )
    if fractional:  # a fit moves a deterministic model's count by less than a cell
        store(new, count=count)
    return new
