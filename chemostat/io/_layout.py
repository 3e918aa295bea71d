"""Any result as runs along one axis, with what is needed to give it its own shape again."""

import json
import re
from collections.abc import Container
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .._version import __version__
from ..culture import Units
from ..culture._units import unit_of
from ..results import Ensemble, Sweep, Trajectory
from ..results._series import VESSEL, compact, quantity_of, series_of, solute_in, title_of
from ._builder import Builder, DescriptionError
from ._description import describe
from ._implied import implied_series

Result = Trajectory | Ensemble | Sweep
FORMAT = 2  # the one written; every earlier one is read
# A law's own parameters may be in any unit.
_AXIS_QUANTITIES = {"initial_substrate": "substrate"} | {
    prefix + name: name for prefix in ("", "reactor.") for name in VESSEL
}
_OF_SOLUTE = {"initial": "solute", "saturation": "solute", "feed": "feed", "transfer": "transfer"}
# What a spreadsheet could take for a formula, and all that either kind of file has of its own.
_NOT_FOR_A_SOLUTE = re.compile(
    r"[\W_].*|(solute|curve) .*|(biomass|count|washout_time|feed|transfer) of .*"
    r"|(model|strain|vessel|snapshot|events|founders|regimes|solute)(_.*)?"
    r"|cell(_mass)?|piece(_end|_density)?|power|metadata|run|(washout_)?time|substrate|biomass"
    rf"|count|{'|'.join(VESSEL)}",
    re.IGNORECASE | re.DOTALL,
)


def flatten(result: Result) -> Ensemble:
    if isinstance(result, Sweep):
        return result._flat
    if isinstance(result, Ensemble):
        return result
    return Ensemble(
        result.times,
        result.substrate[None],
        result.culture,
        result.label,
        result._names,
        result._biomass[:, None],
        None if result._count is None else result._count[:, None],
        result._washout_time[:, None],
        result.seed,
        {0: result._extras},
        _description=result._description,
        _units=result._units,
        _series={name: values[None] for name, values in series_of(result).items()},
    )


def axes_of(result: Result) -> dict[str, Any]:
    """Those before time, by the names that they have in a file."""
    if isinstance(result, Trajectory):
        return {}
    if isinstance(result, Ensemble):
        return {"run": np.arange(len(result))}
    numbered = enumerate(result.parameters.items())
    axes = {axis_name(number, name): values for number, (name, values) in numbered}
    return axes | ({} if result._runs is None else {"run": np.arange(result._runs)})


def axis_name(number: int, parameter: str) -> str:
    """A parameter must not be taken for a curve, nor a strain's name for a path or a formula."""
    if parameter in ("time", "substrate", "biomass", "count", "run", "strain", "model"):
        return f"initial_{parameter}"
    tame = parameter.replace(".", "_").isidentifier() and parameter.isascii()
    return parameter if tame else f"parameter_{number}"


def series_name(name: str, axes: Container[str]) -> str:
    """In a file. A sweep's axis keeps its name, and a user's curve is never taken for another."""
    if solute_in(name):
        title = title_of(name)
        clashes = quantity_of(name) == "solute" and (
            title in axes or _NOT_FOR_A_SOLUTE.fullmatch(title)
        )
        return f"solute {title}" if clashes else title
    if name not in VESSEL:
        return f"curve {name}"
    return f"vessel_{name}" if name in axes else name


def units_of_axes(result: Result) -> dict[str, str]:
    quantities = _AXIS_QUANTITIES | {
        f"{solute}.{name}": each for solute in result.solutes for name, each in _OF_SOLUTE.items()
    }
    return {name: unit_of(result.units, quantities.get(name, "")) for name in axes_of(result)}


def metadata_of(result: Result) -> dict[str, Any]:
    """Numbers and text only."""
    flat = flatten(result)
    culture = flat._description or (flat.culture and describe(flat.culture))
    seed = {key: np.array(value, dtype=object).tolist() for key, value in result.seed.state.items()}
    metadata = {
        "format_version": FORMAT,
        "chemostat_version": __version__,
        "kind": type(result).__name__.lower(),
        "model": result.label,
        "strains": json.dumps(flat._names),
        "seed": json.dumps(seed, default=int),
        "culture": json.dumps(culture),
        "units": json.dumps(asdict(result.units)),
    }
    if isinstance(result, Sweep):
        metadata["parameters"] = json.dumps({k: v.tolist() for k, v in result.parameters.items()})
        metadata["runs"] = result._runs or 0
    return metadata


def check_format(metadata: dict[str, Any], path: object) -> None:
    if "format_version" not in metadata:
        raise ValueError(f"{path} is not a result of chemostat; for measurements, use read_table")
    if metadata["format_version"] not in range(1, FORMAT + 1):
        raise ValueError(
            f"{path} has format {metadata['format_version']}, from chemostat "
            f"{metadata.get('chemostat_version')}; this one reads up to {FORMAT}, so upgrade it"
        )


def unflatten(
    metadata: dict[str, Any], times: Any, substrate: Any, *by_strain: Any, extras: Any, series: Any
) -> Result:
    """``by_strain`` is the biomass, the count and the washout time, with strains and runs first."""
    description = json.loads(metadata["culture"])
    units = Units(**json.loads(metadata["units"])) if metadata["format_version"] > 1 else Units()
    try:
        whole = description and "set" not in description
        culture = Builder().culture(description, units) if whole else None
    except DescriptionError:  # it has laws of the user's own; the description is kept
        culture = None
    seed = np.random.SeedSequence(**json.loads(metadata["seed"]))
    names = tuple(json.loads(metadata["strains"]))
    biomass, count, washout_time = by_strain
    if "series" not in metadata:
        series = implied_series(metadata, times)
    flat = Ensemble(
        times,
        substrate,
        culture,
        metadata["model"],
        names,
        biomass,
        count,
        washout_time,
        seed,
        extras,
        _description=description,
        _units=units,
        _series={name: compact(values) for name, values in series.items()},
    )
    if metadata["kind"] == "sweep":
        axes = {
            name: np.array(values) for name, values in json.loads(metadata["parameters"]).items()
        }
        return Sweep(axes, int(metadata["runs"]) or None, flat)
    return replace(flat[0], seed=seed) if metadata["kind"] == "trajectory" else flat
