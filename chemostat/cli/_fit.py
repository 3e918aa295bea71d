"""``chemostat fit``."""

import argparse
from pathlib import Path
from typing import Any

from ..fitting import fit
from ..io._measurements.reading import Reading
from ._reading import add_reading, reading_options
from ._shared import add_force, add_scenario, claim, draw, listed, number, pairs, scenario_of


def register(commands: Any) -> None:
    parser = commands.add_parser("fit", help="fit a scenario's parameters to measurements")
    add_scenario(parser)
    parser.add_argument("data", type=Path, help="a CSV, TSV or xlsx file")
    parser.add_argument(
        "--free", nargs="+", required=True, metavar="NAME", help="such as mu_max,k_s"
    )
    parser.add_argument("--bound", action="append", default=[], metavar="NAME=LOW:HIGH")
    parser.add_argument("--model", help="by default the IDE for strains with masses, else the ODE")
    parser.add_argument("--strain", help="whose biomass and count the data are")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE.png", help="draw the fit against the data"
    )
    add_force(parser)
    add_reading(parser)
    parser.set_defaults(act=_fit)


def _fit(options: argparse.Namespace) -> None:
    scenario = scenario_of(options)
    bounds = {name: _bound(text) for name, text in pairs("--bound", options.bound).items()}
    claim([options.plot] if options.plot else [], options.force)
    reading = Reading().read(options.data, reading_options(options))
    structured = all(strain._is_structured for strain in scenario.culture.strains)
    listed_models = [name for name in map(str.lower, scenario.models) if name in ("ode", "ide")]
    name = options.model or (
        listed_models[0] if len(listed_models) == 1 else "ide" if structured else "ode"
    )
    found = fit(
        scenario.model(name),
        reading.frame,
        listed(options.free),
        bounds=bounds,
        strain=options.strain,
    )
    print(found)
    if left_out := [*filter(None, [reading.skipped_lines]), *reading.left_out]:
        print(f"Not read from {options.data}: {'; '.join(left_out)}. See `chemostat inspect`.")
    if options.plot:
        draw(options.plot, [found])


def _bound(text: str) -> tuple[float | None, float | None]:
    if text.count(":") != 1:
        raise ValueError(f"--bound takes NAME=LOW:HIGH, where either may be left out, not {text!r}")
    low, high = (number("--bound", part) if part else None for part in text.split(":"))
    return low, high
