"""From the names that a user gives to the parameters of each experiment."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._experiment import Experiment
from ._problem import Part
from ._space import ABSENT, Bounds, Free, Names, Space, guesses_in


def laid_out(
    experiments: Mapping[Any, Experiment], parameters: Names, each: Names, bounds: Bounds | None
) -> tuple[Space, list[Part], list[str]]:
    """The free parameters, each experiment's part in the fit, and what must be said of them."""
    shared, own = guesses_in(parameters), guesses_in(each)
    # So the values of one fit can be the first guesses of the next.
    single = {n: shared.pop(n) for k in experiments for o in own if (n := f"{k}:{o}") in shared}
    if not shared and not own:
        raise ValueError("parameters is empty; name at least one, such as 'mu_max'")
    if own and None in experiments:
        raise ValueError(
            "each applies to a joint fit, of dicts of models and of data; with one experiment, "
            "put those names in parameters"
        )
    if both := shared.keys() & own.keys():
        raise ValueError(
            f"{min(both)} is in both parameters and each; keep it in parameters to share it, or "
            "in each to give every experiment its own"
        )
    names, notes = [*shared, *own], []
    paths = {key: [made.path(name) for name in names] for key, made in experiments.items()}
    for slot, name in enumerate(names):
        lacking = [key for key in experiments if paths[key][slot] is None]
        if len(lacking) == len(experiments):
            _refuse(name, experiments[lacking[0]])
        if lacking:
            notes.append(f"There is no {name} in {', '.join(map(repr, lacking))}.")
    for found in paths.values():
        if len({*filter(None, found)}) < len([*filter(None, found)]):
            raise ValueError(f"a parameter is named twice in {', '.join(filter(None, found))}")
    limits = _limits(experiments, paths, len(shared), bounds or {})
    free = []
    for slot, (name, guess) in enumerate(shared.items()):
        users = [(made, path) for key, made in experiments.items() if (path := paths[key][slot])]
        free.append(_free(name, guess, limits.get((None, slot)), users))
    for key, made in experiments.items():
        for slot, (name, guess) in enumerate(own.items(), len(shared)):
            ends, path = limits.get((key, slot), limits.get((None, slot))), paths[key][slot]
            full = f"{key}:{name}"
            free.append(
                _free(full, single.get(full, guess), ends, [(made, path)]) if path else ABSENT
            )
    parts = [Part(made.series, made.predict, paths[key]) for key, made in experiments.items()]
    return Space(free, len(shared), len(parts)), parts, notes


def _refuse(name: str, experiment: Experiment) -> None:
    column, _, last = name.rpartition(".")
    if last == "blank" or (last == "scale" and not column.endswith("masses")):
        known = ", ".join(f"{each}.{last}" for each in experiment.signals)
        cure = f"choose from {known}" if known else "a column has one if observe gives it a Signal"
        raise ValueError(f"there is no parameter {name!r}; {cure}")
    experiment.parameters.path(name)  # which says what there is


def _limits(
    experiments: Mapping[Any, Experiment],
    paths: Mapping[Any, list[str | None]],
    shared: int,
    bounds: Bounds,
) -> dict[tuple[Any, int], Any]:
    """By experiment, or None for all, and by the parameter's place among the names."""
    limits = {}
    for name, ends in bounds.items():
        owner = next((k for k in experiments if k is not None and name.startswith(f"{k}:")), None)
        plain = name if owner is None else name.removeprefix(f"{owner}:")
        keys = [*experiments] if owner is None else [owner]
        key, path = next(((k, p) for k in keys if (p := experiments[k].path(plain))), (None, None))
        if path is None:
            _refuse(plain, experiments[keys[0]])
        if path not in paths[key]:
            raise ValueError(f"bounds has {path}, which is not among the parameters")
        slot = paths[key].index(path)
        if owner is not None and slot < shared:
            raise ValueError(
                f"bounds has {name}, but {plain} is shared; give its bounds as {plain}"
            )
        if (owner, slot) in limits:
            raise ValueError(f"a parameter is named twice in bounds, as {name} and otherwise")
        limits[owner, slot] = ends
    return limits


def _free(
    name: str, guess: float | None, ends: Any, users: Sequence[tuple[Experiment, str]]
) -> Free:
    """``users`` are the experiments that have it. The first has the default guess."""
    first, path = users[0]
    guess = first.value(path) if guess is None else guess
    ends = (None, None) if ends is None else ends
    free = Free.within(name, guess, ends, first.highest(path))
    if blank := first.blank_of(path):
        sizes = np.abs(blank.y)
        free = Free.within(name, guess, (-math.inf, ends[1])) if ends[0] is None else free
        return free._replace(unit=float(sizes.min() if blank.log else sizes.max() / 10) or 1.0)
    if first.is_time(path):
        times = np.unique(np.concatenate([made.times for made, _ in users]))
        return free._replace(unit=float(times[-1]) / 4 or 1.0, jumps=tuple(times.tolist()))
    return free
