"""The vessel's series for a file that stores none, as far as its culture tells them for certain."""

import json
from typing import Any

import numpy as np

from .._checks import Array

_MODELS = ("ODE", "SDE", "BDP", "IDE", "IBM", "Hybrid")  # a user's own may have set its inputs


def implied_series(metadata: dict[str, Any], times: Array) -> dict[str, Array]:
    """By run and time. Such a file is of a vessel with no flows or actions."""
    description = json.loads(metadata["culture"]) or {}
    reactor = {"inflow": 0.0, "outflow": 0.0, **description.get("reactor", {})}
    grid = json.loads(metadata.get("parameters", "{}"))
    points = np.meshgrid(
        *grid.values(), np.arange(int(metadata.get("runs", 0)) or 1), indexing="ij"
    )
    swept = {name: values.reshape(-1, 1) for name, values in zip(grid, points, strict=False)}
    for path, values in (description.get("set", {}) | swept).items():
        if (name := path.removeprefix("reactor.")) in ("volume", "dilution", "feed"):
            reactor[name] = values
    # A controller may have set the other input too.
    is_steered = any(isinstance(each, dict) and "law" in each for each in reactor.values())
    if is_steered or not description or metadata["model"] not in _MODELS:
        reactor = {name: each for name, each in reactor.items() if name not in ("dilution", "feed")}
    return {name: np.atleast_2d(_at(source, times)) for name, source in reactor.items()}


def _at(source: Any, times: Array) -> Array:
    if isinstance(source, dict):
        source = np.take(source["values"], np.searchsorted(source["times"], times, "right") - 1)
    return np.asarray(source, dtype=float)
