"""``chemostat run``."""

import argparse
import hashlib
import logging
import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import positive, whole
from .._extras import require
from .._limits import check_runs, check_study
from .._progress import progress_bar
from .._runs.spread import Spread
from .._version import __version__
from ..io import _csv
from ..io._description import describe
from ..io._files import replacing
from ..io._layout import Result
from ..io._netcdf import require_netcdf
from ..io._scenario import MODELS, Scenario
from ..models import IBM, IDE, Hybrid, Model
from ..models._model import run_ensemble
from ..models._sweep import run_sweep
from ._journal import BatchFiles, Study
from ._shared import add_force, add_scenario, claim, draw, listed, number, pairs, scenario_of
from ._summary import summary


def register(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder to write in")
    parser.add_argument("--models", nargs="+", help=f"any of {', '.join(MODELS)}")
    parser.add_argument("--runs", type=int, help="replicates of each stochastic model")
    parser.add_argument("--seed", type=int, help="repeats an earlier study")
    parser.add_argument("--until", type=float, help="the last time")
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="values as 0.1,0.2 or as FIRST:LAST:COUNT",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, help="threads; by default one for each core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a running Dask cluster")
    parser.add_argument("--resume", action="store_true", help="carry on an interrupted study")
    add_force(parser)
    parser.set_defaults(act=_run)


def _run(options: argparse.Namespace) -> None:
    scenario = _with_flags(scenario_of(options), options)
    grid = _grid(pairs("--sweep", options.sweep))
    models = {name.lower(): _model(scenario, name, bool(grid)) for name in scenario.models}
    _refuse_idle_flags(options, scenario, list(models.values()), bool(grid))
    runs = scenario.runs if any(map(_is_stochastic, models.values())) else 1
    check_study(runs, [*map(len, grid.values())], len(scenario.times), scenario.culture)
    table, picture = (options.out / f"{scenario.name}{suffix}" for suffix in (".csv", ".png"))
    datasets = [options.out / f"{scenario.name}-{name}.nc" for name in models]
    study = Study(options.out / f"{scenario.name}.unfinished", _settings(scenario, grid, options))
    resuming = options.resume and study.is_begun
    claim([table, picture, *datasets], options.force or resuming)
    if study.has_batches and not (resuming or options.force):
        raise ValueError(f"{study.folder} holds an interrupted study; add --resume, or --force")

    with _executor(options.scheduler) as executor:
        if resuming:
            seed = study.resume(scenario.seed)
        else:
            study.begin(seed := secrets.randbits(48) if scenario.seed is None else scenario.seed)
        try:
            results = [
                _simulate(
                    model,
                    scenario,
                    grid,
                    seed,
                    Spread(options.workers, executor, None, BatchFiles(study, name)),
                )
                for name, model in models.items()
            ]
        except BaseException:
            if not study.has_batches:
                study.discard()
            raise
    report: list[str] = []
    try:  # printing can fail, so it waits until the numbers are on disk
        with replacing(table) as file:
            _csv.write(results, file)
        report.append(f"Wrote {table}")
        with _if_installed(datasets, report.append):
            require_netcdf()
            for result, path in zip(results, datasets, strict=True):
                result.save(path)
                report.append(f"Wrote {path}")
    finally:
        print(summary(scenario.name, results), *report, sep="\n")
    with _if_installed([picture], print):
        draw(picture, results)
    study.discard()


def _with_flags(scenario: Scenario, options: argparse.Namespace) -> Scenario:
    changes: dict[str, Any] = {}
    if options.models is not None:
        changes["models"] = listed(options.models) or [""]
    if options.runs is not None:
        changes["runs"] = whole("--runs", options.runs, least=1)
    if options.seed is not None:
        changes["seed"] = whole("--seed", options.seed)
    if options.until is not None:
        until = positive("--until", options.until)
        changes["times"] = np.linspace(0, until, max(len(scenario.times), 2))
        changes["snapshots"] = [time for time in scenario.snapshots if time <= until]
    if options.workers is not None:
        whole("--workers", options.workers, least=1)
    return replace(scenario, **changes)


def _grid(texts: dict[str, str]) -> dict[str, list[float]]:
    check_runs(1, [_length(text) for text in texts.values()])  # before any axis takes memory
    return {name: _axis(text) for name, text in texts.items()}


def _length(text: str) -> int:
    if text.count(":") != 2:
        return text.count(",") + 1
    return whole("the COUNT of --sweep", number("--sweep", text.split(":")[2]), least=1)


def _axis(text: str) -> list[float]:
    if text.count(":") != 2:
        return [number("--sweep", part) for part in text.strip("[]").split(",")]
    first, last, _ = (number("--sweep", part) for part in text.split(":"))
    return np.linspace(first, last, _length(text)).tolist()


def _model(scenario: Scenario, name: str, sweeping: bool) -> Model:
    culture = scenario.culture_for(scenario.kind(name))
    if culture is not scenario.culture:
        if sweeping:
            raise ValueError(
                f"the {name.upper()} has no masses, and --sweep does not reduce the culture at "
                "each point; use --models ide, ibm or hybrid, or run each point with --set "
                "NAME=VALUE and its own --out"
            )
        print(f"The {name.upper()} has no masses, so it runs on the reduced culture.")
    return scenario.model(name, culture)


def _is_stochastic(model: Model) -> bool:
    """A user's model may be, so it is given runs."""
    return bool(getattr(model, "_is_stochastic", True))


def _refuse_idle_flags(
    options: argparse.Namespace, scenario: Scenario, models: list[Model], sweeping: bool
) -> None:
    if not any(map(_is_stochastic, models)):
        for flag in ("runs", "seed", *(() if sweeping else ("workers", "scheduler"))):
            if getattr(options, flag) is not None:
                raise ValueError(f"--{flag} needs a stochastic model; add ibm or bdp to --models")
    if scenario.snapshots and (
        sweeping or not any(isinstance(m, IBM | IDE | Hybrid) for m in models)
    ):
        raise ValueError("snapshots need a model with masses, and do not go with --sweep")


def _settings(
    scenario: Scenario, grid: dict[str, list[float]], options: argparse.Namespace
) -> dict[str, Any]:
    return {
        "version": __version__,
        "culture": describe(scenario.culture),
        "times": [scenario.times.tolist(), list(scenario.snapshots)],
        "models": [
            [name.lower(), repr(scenario.options.get(name.lower()))] for name in scenario.models
        ],
        "runs": scenario.runs,
        "sweep": list(grid.items()),
        "plugins": [hashlib.sha256(path.read_bytes()).hexdigest() for path in options.plugin],
    }


@contextmanager
def _executor(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    dask = require("distributed", "cluster", "--scheduler")
    # The client logs tracebacks when it loses its scheduler.
    with _silenced("distributed.client"), dask.Client(address, timeout=10) as client:
        try:
            yield client.get_executor(pure=False)
        except Exception as error:
            if client.status != "running" or isinstance(error, dask.comm.CommClosedError):
                cause = "can no longer be reached"
            elif isinstance(error, dask.KilledWorker):
                cause = "lost every worker that tried one batch, perhaps for lack of memory"
            elif isinstance(error, CancelledError):
                cause = "cancelled a batch"
            else:
                raise
            raise ConnectionError(
                f"the cluster at {address} {cause}; finished batches are kept, so repeat the "
                "command with --resume"
            ) from error


@contextmanager
def _silenced(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _simulate(
    model: Model, scenario: Scenario, grid: dict[str, list[float]], seed: int, spread: Spread
) -> Result:
    runs = scenario.runs if _is_stochastic(model) else None
    snapshots = scenario.snapshots if isinstance(model, IBM | IDE | Hybrid) else ()
    if not grid and runs is None:
        return model.simulate(scenario.times, rng=seed, snapshots=snapshots)
    with progress_bar(type(model).__name__) as bar:
        spread = replace(spread, progress=bar)
        if grid:
            return run_sweep(model, grid, scenario.times, runs, seed, spread)
        return run_ensemble(model, scenario.times, scenario.runs, seed, snapshots, spread)


@contextmanager
def _if_installed(paths: list[Path], say: Callable[[str], None]) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        say(str(error))
        for path in paths:  # under --force, an earlier file must not pass for this study's
            path.unlink(missing_ok=True)
