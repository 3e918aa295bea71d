"""From the arguments of `fit` to its experiments."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._checks import Array, instance, nearest, positive
from ..results._series import title_of
from ._experiment import Experiment
from ._signal import Signal

Experiments = dict[Any, Experiment]  # a lone one has the key None


@contextmanager
def in_experiment(key: Any) -> Iterator[None]:
    """Says in which experiment an error arose."""
    try:
        yield
    except Exception as error:
        if key is not None and type(error) in (ValueError, TypeError) and len(error.args) == 1:
            error.args = (f"in {key!r}: {error}",)
        raise


def experiments_of(
    model: Any,
    data: Any,
    observe: Mapping[str, Signal],
    variables: Sequence[str] | None,
    strain: str | None,
    surviving: bool,
) -> Experiments:
    instance("observe", observe, Mapping, "{'OD600': Signal('biomass')}")
    for column, signal in observe.items():
        instance("a key of observe", column, str, "'OD600'")
        instance(f"observe[{column!r}]", signal, Signal, "Signal('biomass', scale=2.5)")
    variables = [variables] if isinstance(variables, str) else variables
    experiments = {}
    for key, (own, table) in _paired(model, data).items():
        with in_experiment(key):
            experiments[key] = Experiment(own, table, observe, variables, strain, surviving)
    every = experiments.values()
    for name in observe if variables is None else variables:
        known = dict.fromkeys([*(key for made in every for key in made.keys), *observe])
        if name not in known:
            raise ValueError(f"variables has {name!r}; choose from {', '.join(known)}")
        # An ensemble's runs may all agree on one of several variables.
        if not any(made.has(name) or made.deviations is not None for made in every):
            raise ValueError(f"data has no values of {name}")
    for key, made in experiments.items():
        if not made.series:
            with in_experiment(key):
                raise ValueError("data has none of the variables; leave it out, or name more")
    return experiments


def _paired(model: Any, data: Any) -> dict[Any, tuple[Any, Any]]:
    if not isinstance(model, Mapping):
        tables = data.values() if isinstance(data, Mapping) else ()
        if tables and all(isinstance(t, Mapping) or hasattr(t, "columns") for t in tables):
            raise ValueError(
                "data has several experiments, so model must be a dict with the same keys, such "
                "as dict.fromkeys(data, model)"
            )
        return {None: (model, data)}
    instance("with a dict of models, data", data, Mapping, "{'low': first, 'high': second}")
    if not model or model.keys() != data.keys():
        raise ValueError(
            f"model and data need the same keys, and at least one, not {[*model]} and {[*data]}"
        )
    if None in model or len({*map(str, model)}) < len(model):
        raise ValueError(f"the keys {[*model]} cannot name experiments; use distinct strings")
    return {key: (model[key], data[key]) for key in model}


def set_noise(experiments: Experiments, noise: Any) -> None:
    by_column = noise if isinstance(noise, Mapping) else {}
    for kind in by_column.values() if isinstance(noise, Mapping) else [noise]:
        if not isinstance(kind, str) or kind not in ("normal", "log"):
            raise ValueError(f"noise must be 'normal', 'log' or a dict of them, not {kind!r}")
    for name in by_column:
        if not any(made.has(name) for made in experiments.values()):
            fitted = {title_of(s.name): 0 for made in experiments.values() for s in made.series}
            raise ValueError(f"noise has {name!r}, which is not fitted; {nearest(name, fitted)}")
    for key, made in experiments.items():
        logs = {made.column(name) for name, kind in by_column.items() if kind == "log"}
        made.series = [s._replace(log=noise == "log" or s.name in logs) for s in made.series]
        with in_experiment(key):
            for series in (series for series in made.series if series.log):
                if made.deviations is not None:
                    raise ValueError("noise='log' does not apply to an Ensemble; leave it out")
                if (low := series.y <= 0).any():
                    name = title_of(series.name)
                    raise ValueError(
                        f"noise='log' needs values above 0, but {name} is {series.y[low][0]:g} at "
                        f"time {series.x[low][0]:g}; make that a gap (NaN), fit the readings with "
                        f"their blank still in, or give {name} the noise 'normal'"
                    )


def emphasis_of(times: Array, window: tuple[float, float] | None, weight: float | None) -> Array:
    if window is None:
        if weight is not None:
            raise ValueError(f"window_weight = {weight} needs a window")
        return np.ones(len(times))
    inside = (times >= window[0]) & (times <= window[1])
    if not inside.any():
        raise ValueError(f"window = {window} holds none of the data's times")
    return np.where(
        inside, math.sqrt(positive("window_weight", 100 if weight is None else weight)), 1
    )
