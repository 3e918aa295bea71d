"""A scenario as the text of a file, which reads back as the same."""

import inspect
import json
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._parameters import Parameters, constructor_names, settings
from ..culture import Culture
from ._description import describe
from ._scenario import Scenario, read_scenario

_LISTS = ("solutes", "strains", "switches")


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        keys = sorted(value, key=lambda key: key not in ("law", "distribution", "function"))
        return "{ " + ", ".join(f"{_key(key)} = {toml_value(value[key])}" for key in keys) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return repr(float(value)) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def scenario_text(scenario: Scenario, plugins: Mapping[str, Any]) -> str:
    """It raises ``ValueError`` if a file cannot hold the culture."""
    culture = _of_plugins(_with_whole_counts(scenario.culture), plugins)
    units = {name: label for name, label in vars(scenario.culture.units).items() if label}
    options = {
        name: {key: each if np.isscalar(each) else settings(each) for key, each in own.items()}
        for name, own in scenario.options.items()
    }
    tables = [("[units]", units), ("[reactor]", culture["reactor"])]
    tables += [(f"[[{name}]]", each) for name in _LISTS for each in culture.get(name, ())]
    tables += [("[run]", _run(scenario)), *((f"[{_key(n)}]", own) for n, own in options.items())]
    lines = [f"substrate = {toml_value(culture['substrate'])}"]
    for header, table in tables:
        lines += ["", header, *(f"{_key(key)} = {toml_value(each)}" for key, each in table.items())]
    text = "\n".join([*lines, ""])
    _check(text, scenario.culture, plugins)
    return text


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _with_whole_counts(culture: Culture) -> dict[str, Any]:
    """A fitted count is a fraction, which only a biomass can state."""
    table = describe(culture)
    for strain, own in zip(culture.strains, table["strains"], strict=True):
        for inoculum, entry in zip(culture._inocula_of(strain), own["inocula"], strict=True):
            count = entry.pop("count", None)
            if count is not None and count % 1:
                entry["biomass"] = float(inoculum._biomass(culture.reactor.volume))
            elif count is not None:
                entry["count"] = int(count)
    return table


def _of_plugins(part: Any, plugins: Mapping[str, Any]) -> Any:
    """With a plugin's laws as a file names them."""
    if isinstance(part, list):
        return [_of_plugins(each, plugins) for each in part]
    if not isinstance(part, dict):
        return part
    kind = plugins.get(part.get("law") or part.get("function") or "")
    known = [
        "law",
        "function",
        "period",
        *(constructor_names(kind) if inspect.isclass(kind) else ()),
    ]
    return {
        key: _of_plugins(each, plugins)
        for key, each in part.items()
        if each is not None and (kind is None or key in known)
    }


def _run(scenario: Scenario) -> dict[str, Any]:
    times = scenario.times
    table: dict[str, Any] = {"models": [name.lower() for name in scenario.models]}
    if len(times) > 1 and np.array_equal(times, np.linspace(0, times[-1], len(times))):
        table |= {"until": float(times[-1]), "points": len(times)}
    else:
        table["times"] = times.tolist()
    more = {
        "runs": scenario.runs,
        "seed": scenario.seed,
        "snapshots": [*scenario.snapshots] or None,
    }
    return table | {key: each for key, each in more.items() if each is not None}


def _check(text: str, culture: Culture, plugins: Mapping[str, Any]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scenario.toml")).write_text(text, encoding="utf-8")
        try:
            again = Parameters(read_scenario(path, plugins).culture)
        except ValueError as error:
            raise ValueError(
                f"a scenario file cannot hold this: {error.__cause__ or error}"
            ) from None
    wanted = Parameters(culture)
    for name in wanted:
        value = again.value(name) if name in again else np.nan
        if not np.isclose(value, wanted.value(name), rtol=1e-12, atol=0, equal_nan=True):
            raise ValueError(
                f"a scenario file cannot hold the value of {name}; make that an argument of its "
                "class's constructor"
            )
