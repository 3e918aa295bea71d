"""``chemostat run``."""

import argparse
import csv
from pathlib import Path
from typing import Any

import numpy as np

from .. import paper
from .._checks import positive, whole
from .._extras import require
from .._progress import progress_bar
from .._seeds import as_seed
from ..models import BDP, IBM, IDE, ODE
from ..paper._scenarios import scenario
from ..plotting import plot
from ..results import Ensemble
from ._summary import summary

_MODELS: dict[str, Any] = {"ibm": IBM, "ide": IDE, "bdp": BDP, "ode": ODE}


def register(commands: Any) -> None:
    parser = commands.add_parser("run", help="simulate a scenario, and write a table and a figure")
    parser.add_argument("scenario", help=f"one of {', '.join(paper.NAMES)}")
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder to write in")
    parser.add_argument("--models", nargs="+", default=["ibm,ide"], help="of ibm, ide, bdp, ode")
    parser.add_argument("--runs", type=int, help="replicates of each stochastic model")
    parser.add_argument("--seed", type=int, help="repeats a run")
    parser.add_argument("--until", type=float, help="the last time")
    parser.add_argument("--workers", type=int, help="threads; by default one for each core")
    parser.set_defaults(act=_run)


def _run(options: argparse.Namespace) -> None:
    chosen, culture = scenario(options.scenario), paper.culture(options.scenario)
    names = dict.fromkeys(",".join(options.models).lower().split(","))
    for name in names:
        if name not in _MODELS:
            raise ValueError(f"--models has {name!r}; choose from {', '.join(_MODELS)}")
    models = [_MODELS[name](culture) for name in names]
    if not any(model._is_stochastic for model in models):
        for flag in ("runs", "seed", "workers"):
            if getattr(options, flag) is not None:
                raise ValueError(f"--{flag} needs a stochastic model; add ibm or bdp to --models")
    runs = chosen.runs if options.runs is None else whole("--runs", options.runs, least=1)
    until = chosen.horizon if options.until is None else positive("--until", options.until)
    times, seed = np.linspace(0, until, 161), as_seed(options.seed)
    if options.workers is not None:
        whole("--workers", options.workers, least=1)
    options.out.mkdir(parents=True, exist_ok=True)
    results: list[Any] = []
    for model in models:
        if model._is_stochastic:
            with progress_bar(type(model).__name__, runs) as bar:
                results.append(
                    model.ensemble(times, runs, rng=seed, workers=options.workers, progress=bar)
                )
        else:
            results.append(model.simulate(times))
    print(summary(options.scenario, results))
    table = options.out / f"{options.scenario}.csv"
    _write_table(table, results)
    print(f"Wrote {table}")
    try:
        figure = require("matplotlib.figure", "plot", "The figure").Figure()
    except ImportError as error:
        print(error)
        return
    plot(*results, time_unit="h", concentration_unit="mg/l", figure=figure)
    figure.savefig(table.with_suffix(".png"), dpi=110)
    print(f"Wrote {table.with_suffix('.png')}")


def _write_table(path: Path, results: list[Any]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["model", "run", "time", "substrate", "biomass", "count"])
        for result in results:
            for number, run in enumerate(result if isinstance(result, Ensemble) else [result]):
                for row in zip(
                    run.times, run.substrate, run.biomass, np.asarray(run.count), strict=True
                ):
                    writer.writerow([run.label, number, *row])
