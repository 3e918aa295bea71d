"""``chemostat plot``."""

import argparse
from pathlib import Path

from ..io._results import load_all
from ..plotting._scale import SCALES
from ._shared import add_force, claim, draw


def register(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="ending in .nc or .csv")
    parser.add_argument("--out", type=Path, help="the picture; by default the first FILE, as .png")
    parser.add_argument("--time-unit", default="", help="in place of the files' own")
    parser.add_argument("--concentration-unit", default="", help="the same")
    parser.add_argument(
        "--scale",
        choices=SCALES,
        default="auto",
        help="auto is log where linear would hide a curve",
    )
    add_force(parser)
    parser.set_defaults(act=_plot)


def _plot(options: argparse.Namespace) -> None:
    results = [result for path in options.files for result in load_all(path)]
    picture = options.out or options.files[0].with_suffix(".png")
    claim([picture], options.force)
    draw(picture, results, options.time_unit, options.concentration_unit, options.scale)
