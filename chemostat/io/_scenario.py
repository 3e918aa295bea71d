"""Scenario files: a culture and how to run it, in TOML. They never run code."""

import importlib.util
import inspect
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import (
    Array,
    increasing_times,
    instance,
    is_number,
    nearest,
    non_negative_vector,
    positive,
    whole,
)
from .._limits import check_runs
from .._parameters import constructor_names
from ..analysis import reduce
from ..culture import Culture, Units
from ..kinetics import Metabolism, SpecificGrowthRate
from ..models import BDP, IBM, IDE, ODE, SDE, Hybrid, Model, Upwind
from ._builder import Builder, DescriptionError, Place, checked, made
from ._files import marked_encoding, read_limited, unix_lines
from ._toml import parse

MODELS: dict[str, Any] = {kind.__name__.lower(): kind for kind in (IBM, IDE, BDP, ODE, SDE, Hybrid)}
_MOST_MEGABYTES = 20
_MOST_POINTS = 10**7
_CULTURE = ("substrate", "reactor", "strains")


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    culture: Culture
    times: Array
    models: Sequence[str]
    runs: int
    seed: int | None = None
    snapshots: Sequence[float] = ()
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by model
    kinds: Mapping[str, Any] = field(default_factory=lambda: MODELS)

    def kind(self, name: str) -> Any:
        if name.lower() not in self.kinds:
            raise ValueError(f"unknown model {name!r}; {nearest(name, self.kinds)}")
        return self.kinds[name.lower()]

    def culture_for(self, kind: object) -> Culture:
        """The reduced one, if this kind of model has no masses and growth depends on them."""
        has_no_masses = isinstance(kind, type) and issubclass(kind, ODE | BDP | SDE)
        laws = [each.growth for each in self.culture.strains]
        is_specific = (isinstance(law, SpecificGrowthRate | Metabolism) for law in laws)
        return reduce(self.culture) if has_no_masses and not all(is_specific) else self.culture

    def model(self, name: str, culture: Culture | None = None) -> Model:
        return self.kind(name)(culture or self.culture, **self.options.get(name.lower(), {}))


def load_plugins(paths: Sequence[Path]) -> dict[str, Any]:
    """Run these Python files, and return the classes and functions that they define."""
    classes: dict[str, Any] = {}
    for path in paths:
        path.stat()
        spec = importlib.util.spec_from_file_location(f"chemostat_plugin_{path.stem}", path)
        if spec is None or spec.loader is None:
            raise ValueError(f"a plugin must be a Python file ending in .py, unlike {path}")
        sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            raise ValueError(f"the plugin {path} failed with {error!r}") from error
        finally:
            # A cluster's workers cannot import it, so its classes must be sent to them whole.
            del sys.modules[spec.name]
        own = inspect.getmembers(module, lambda x: inspect.isclass(x) or inspect.isfunction(x))
        classes |= {name: kind for name, kind in own if kind.__module__ == spec.name}
    return classes


def read_scenario(path: Path, plugins: Mapping[str, Any]) -> Scenario:
    raw = read_limited(path, _MOST_MEGABYTES)
    text = unix_lines(raw.decode(marked_encoding(raw) or "utf-8", errors="replace"))
    document = parse(text, path)
    # Bytes of another encoding do no harm in a comment.
    if "\ufffd" in repr(document):
        raise ValueError(f"{path} has text that is not UTF-8 or UTF-16; save it as UTF-8")
    try:
        return _scenario(path, document, plugins)
    except DescriptionError as error:
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error.place)
        where = f", line {_line(text, error.place)} ({key[1:]})" if error.place else ""
        raise ValueError(f"{path}{where}: {error}") from error


def models_with(plugins: Mapping[str, Any]) -> dict[str, Any]:
    classes = {name: each for name, each in plugins.items() if inspect.isclass(each)}
    return MODELS | {
        name.lower(): kind for name, kind in classes.items() if issubclass(kind, Model)
    }


def _scenario(path: Path, document: dict[str, Any], plugins: Mapping[str, Any]) -> Scenario:
    kinds = models_with(plugins)
    checked(document, (), [*_CULTURE, "solutes", "switches", "run", "units", *kinds], _CULTURE)
    culture = Builder(plugins, path.parent).culture(document, _units(document.get("units", {})))
    keys = ("models", "until", "points", "times", "runs", "seed", "snapshots")
    run = checked(document.get("run", {}), ("run",), keys)
    structured = [strain._is_structured for strain in culture.strains]
    usual = ["ibm", "ide"] if all(structured) else ["hybrid"] if any(structured) else ["ode"]
    scenario = Scenario(
        path.stem,
        culture,
        **made(("run",), _run_settings, **{"models": usual, **run}),
        options={
            key: _options(key, kind, document[key])
            for key, kind in kinds.items()
            if key in document
        },
        kinds=kinds,
    )
    for model in scenario.models:
        made(("run", "models"), scenario.kind, name=model)
    return scenario


def _units(table: Any) -> Units:
    checked(table, ("units",), constructor_names(Units))
    labels = {key: str(label) if is_number(label) else label for key, label in table.items()}
    return made(("units",), Units, **{"time": "h", "concentration": "mg/l", **labels})


def _run_settings(
    models: Any,
    until: Any = None,
    points: Any = None,
    times: Any = None,
    runs: Any = 60,
    seed: Any = None,
    snapshots: Any = (),
) -> dict[str, Any]:
    models = [models] if isinstance(models, str) else models
    if not isinstance(models, list) or not models:
        raise ValueError(f'models must be a list such as ["ibm", "ide"], not {models!r}')
    for model in models:
        instance("models", model, str, '"ibm"')
    if times is not None and (until is not None or points is not None):
        raise ValueError("times cannot go with until or points; give one or the other")
    if times is None:
        if until is None:
            raise ValueError("the last time is missing; give [run] until = ..., or a list of times")
        points = whole("points", 161 if points is None else points, least=2)
        if points > _MOST_POINTS:
            raise ValueError(f"points must be at most {_MOST_POINTS}, not {points}")
        times = np.linspace(0, positive("until", until), points)
    check_runs(runs := whole("runs", runs, least=1))
    return {
        "models": models,
        "times": increasing_times("times", times),
        "runs": runs,
        "seed": None if seed is None else whole("seed", seed),
        "snapshots": non_negative_vector("snapshots", snapshots).tolist() if snapshots else (),
    }


def _options(name: str, kind: Any, table: Any) -> dict[str, Any]:
    options = dict(checked(table, (name,), constructor_names(kind)[1:]))
    if "scheme" in options:
        place, keys = (name, "scheme"), ("cells", "dt")
        options["scheme"] = made(place, Upwind, **checked(options["scheme"], place, keys, keys))
    return options


def _line(text: str, place: Place) -> int:
    """TOML's parser keeps no positions, so follow the keys through the text."""
    bare = re.sub(r"(?m)(^|\s)#.*$", "", text)
    start, table = 0, ""
    for part in place:
        if isinstance(part, int):
            headers = list(
                re.finditer(rf"\[\[[^\]]*\b{re.escape(table)}\s*\]\]", bare[max(start - 40, 0) :])
            )
            if part < len(headers):
                start = max(start - 40, 0) + headers[part].end()
        else:
            table = part
            found = re.compile(rf"""(?<![\w-])["']?{re.escape(part)}["']?\s*[=.\]]""").search(
                bare, start
            )
            start = found.start() if found else start
    return bare.count("\n", 0, start) + 1
