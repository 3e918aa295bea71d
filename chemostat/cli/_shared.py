"""Options and steps that several commands have."""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._extras import require
from .._parameters import Parameters
from .._scenarios import NAMES, find_scenario
from ..io._files import replacing, writable_folder
from ..io._scenario import Scenario, load_plugins
from ..plotting import plot
from ..plotting._scale import Scale


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", help=f"a TOML file, or one of {', '.join(NAMES)}")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="such as reactor.dilution=0.3",
    )
    parser.add_argument(
        "--plugin",
        action="append",
        default=[],
        type=Path,
        metavar="FILE.py",
        help="run it, and offer its classes and functions by name",
    )


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace earlier results")


def settings_of(options: argparse.Namespace) -> dict[str, float]:
    return {name: number("--set", value) for name, value in pairs("--set", options.set).items()}


def scenario_of(options: argparse.Namespace) -> Scenario:
    scenario = find_scenario(options.scenario, load_plugins(options.plugin))
    changes = settings_of(options)
    return (
        replace(scenario, culture=Parameters(scenario.culture).changed(changes))
        if changes
        else scenario
    )


def listed(words: Iterable[str]) -> list[str]:
    """Words that may be given apart, or joined by commas."""
    return list(
        dict.fromkeys(part.strip() for word in words for part in word.split(",") if part.strip())
    )


def pairs(flag: str, words: Iterable[str]) -> dict[str, str]:
    found = {}
    for word in words:
        name, equals, value = (part.strip() for part in word.partition("="))
        if not (name and equals) or name in found:
            raise ValueError(f"{flag} takes NAME=VALUE, once for each name, not {word!r}")
        found[name] = value
    return found


def number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag} needs a number, not {text!r}") from None


def claim(paths: Iterable[Path], force: bool) -> None:
    """Make sure, before any computing, that these files may and can be written."""
    for path in paths:
        if path.is_dir():
            raise ValueError(f"{path} is a folder; remove it, or write elsewhere")
        if path.exists() and not force:
            raise ValueError(
                f"{path} is already there; add --force to replace it, or write elsewhere"
            )
        writable_folder(path.parent)


def draw(
    path: Path,
    results: Iterable[Any],
    time_unit: str = "",
    concentration_unit: str = "",
    scale: Scale = "auto",
) -> None:
    figure = require("matplotlib.figure", "plot", "The figure").Figure()
    plot(
        *results,
        time_unit=time_unit,
        concentration_unit=concentration_unit,
        figure=figure,
        scale=scale,
    )
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:] or "png", dpi=110)
    print(f"Wrote {path}")
