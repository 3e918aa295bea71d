"""``chemostat fit``."""

import argparse
import shlex
import sys
from pathlib import Path
from typing import Any

from .._checks import nearest
from .._extras import require
from .._scenarios import find_scenario
from ..fitting import Fit, Profile, Signal, fit
from ..io._scenario import Scenario, load_plugins
from ._experiments import Key, cultures_for, read_experiments
from ._reading import add_reading
from ._report import Report
from ._shared import add_force, add_scenario, claim, draw, listed, number, pairs, settings_of


def register(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_scenario(parser)
    add("data", type=Path, nargs="+", help="CSV, TSV or xlsx files, one for each experiment")
    add("--by", metavar="COLUMN", help="each of its values is an experiment, such as a well")
    add("--free", nargs="+", default=[], metavar="NAME", help="such as mu_max,k_s")
    add("--each", nargs="+", default=[], metavar="NAME", help="fitted for each experiment apart")
    for flag, form, about in (
        ("--bound", "NAME=LOW:HIGH", "either end may be left out"),
        ("--signal", "COLUMN=VARIABLE", "such as OD600=biomass; --set its scale and blank"),
        ("--noise", "[COLUMN=]KIND", "normal, or log for errors that grow with the values"),
    ):
        add(flag, action="append", default=[], metavar=form, help=about)
    add("--model", help="by default the IDE for strains with masses, else the ODE")
    add("--strain", help="whose biomass and count the data are")
    add("--starts", type=int, default=1, help="how many searches, spread within the bounds")
    add("--seed", type=int, help="for those; by default 0")
    add("--workers", type=int, default=1, help="threads")
    add("--profile", nargs="*", metavar="NAME", help="intervals by profile; by default of --free")
    add("--report", type=Path, metavar="FOLDER", help="write tables, figures and the scenario")
    add("--plot", type=Path, metavar="FILE.png", help="draw the fit against the data")
    add_force(parser)
    add_reading(parser)
    parser.set_defaults(act=_fit)


def _fit(options: argparse.Namespace) -> None:
    if not (options.free or options.each):
        raise ValueError("name the parameters to fit, as with --free mu_max,k_s")
    if options.seed is not None and options.starts == 1:
        raise ValueError("--seed applies to the further starts of --starts; leave it out")
    plugins, settings = load_plugins(options.plugin), settings_of(options)
    scenario = find_scenario(options.scenario, plugins)
    arguments = _arguments(options, settings)
    tables, notes = read_experiments(options)
    if options.each and None in tables:
        raise ValueError("--each needs several files of data, or --by; for one, use --free")
    profiled = _profiled(options, [*tables])
    cultures = cultures_for(scenario.culture, [*tables], settings)
    command = shlex.join(["chemostat", *options.words])
    report = options.report and Report(options.report, scenario, plugins, [*tables], command)
    claim([*filter(None, [options.plot]), *(report.paths if report else [])], options.force)
    if options.plot:
        require("matplotlib.figure", "plot", "The figure")
    kind = options.model or _usual_model(scenario)
    if scenario.culture_for(scenario.kind(kind)) is not scenario.culture:
        raise ValueError(
            f"the {kind.upper()} has no masses, and fit does not reduce the culture at each trial; "
            "use --model ide, or give each strain a growth law without masses, such as Monod"
        )
    models = {key: scenario.model(kind, culture) for key, culture in cultures.items()}

    found: Fit | None = None
    profiles: dict[str, Profile] = {}
    try:
        found = fit(models.get(None, models), tables.get(None, tables), **arguments)
        print(found, flush=True)
        for name in profiled:
            profiles[name] = found.profile(name, progress=arguments["progress"])
            print(profiles[name], flush=True)
    except KeyboardInterrupt as interrupt:
        if found is None and (found := getattr(interrupt, "partial", None)):
            print(found)
        raise
    finally:  # whatever ends the work, what it has found is kept
        if found is not None:
            print(*notes, sep="\n", end="\n" * bool(notes))
            if report:
                report.write(found, profiles, notes)
            if options.plot:
                draw(options.plot, [found])


def _usual_model(scenario: Scenario) -> str:
    structured = all(strain._is_structured for strain in scenario.culture.strains)
    named = [name for name in map(str.lower, scenario.models) if name in ("ode", "ide")]
    return named[0] if len(named) == 1 else "ide" if structured else "ode"


def _arguments(options: argparse.Namespace, settings: dict[str, float]) -> dict[str, Any]:
    """Those of `fit`. The signals' values are taken out of ``settings``."""
    observe = {}
    for column, variable in pairs("--signal", options.signal).items():
        given = [name for name in ("scale", "blank") if f"{column}.{name}" in settings]
        numbers = {name: settings.pop(f"{column}.{name}") for name in given}
        observe[column] = Signal(variable, **numbers)
    is_plain = len(options.noise) == 1 and "=" not in options.noise[0]
    return {
        "parameters": listed(options.free),
        "each": listed(options.each),
        "bounds": {name: _bound(text) for name, text in pairs("--bound", options.bound).items()},
        "strain": options.strain,
        "observe": observe,
        "noise": options.noise[0] if is_plain else pairs("--noise", options.noise),
        "starts": options.starts,
        "rng": options.seed or 0,
        "workers": options.workers,
        "progress": sys.stderr.isatty(),
    }


def _profiled(options: argparse.Namespace, keys: list[Key]) -> list[str]:
    """They are checked before the fit, which may be long."""
    if options.profile is None:
        return []
    free = listed(options.free)
    own = {name: [f"{key}:{name}" for key in keys] for name in listed(options.each)}
    known = [*free, *(name for names in own.values() for name in names)]
    wanted = [each for name in listed(options.profile) or free for each in own.get(name, [name])]
    for name in wanted:
        if name not in known:
            raise ValueError(f"--profile has {name!r}, which is not fitted; {nearest(name, known)}")
    return wanted or known


def _bound(text: str) -> tuple[float | None, float | None]:
    if text.count(":") != 1:
        raise ValueError(f"--bound takes NAME=LOW:HIGH, where either may be left out, not {text!r}")
    low, high = (number("--bound", part) if part else None for part in text.split(":"))
    return low, high
