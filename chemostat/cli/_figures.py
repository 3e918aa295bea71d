"""``chemostat plot`` and ``chemostat paper``."""

import argparse
from pathlib import Path
from typing import Any

from .. import paper
from .._checks import whole
from ..io._results import load_all
from ..plotting._scale import SCALES
from ._shared import add_force, claim, draw, listed


def register(commands: Any) -> None:
    parser = commands.add_parser("plot", help="draw saved results")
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

    parser = commands.add_parser("paper", help="redo the paper's figures and its numbers")
    parser.add_argument("--out", type=Path, default=Path("paper"), help="the folder to write in")
    parser.add_argument("--only", nargs="+", help=f"numbers, or any of {', '.join(paper.FIGURES)}")
    parser.add_argument("--quick", action="store_true", help="use about a twentieth of the runs")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, help="threads; by default one for each core")
    add_force(parser)
    parser.set_defaults(act=_paper)


def _plot(options: argparse.Namespace) -> None:
    results = [result for path in options.files for result in load_all(path)]
    picture = options.out or options.files[0].with_suffix(".png")
    claim([picture], options.force)
    draw(picture, results, options.time_unit, options.concentration_unit, options.scale)


def _paper(options: argparse.Namespace) -> None:
    from ..paper._reproduce import chosen_figures, figure_path

    names = chosen_figures(options.only and listed(options.only))
    has_numbers = any(
        name.startswith(("transients", "washout")) or name == "oscillations" for name in names
    )
    claim(
        [
            *(figure_path(options.out, name) for name in names),
            *[options.out / "numbers.md"] * has_numbers,
        ],
        options.force,
    )
    seed = whole("--seed", options.seed)
    for path in paper.reproduce(
        options.out,
        only=names,
        quick=options.quick,
        seed=seed,
        workers=options.workers,
        progress=True,
    ):
        print(f"Wrote {path}")
