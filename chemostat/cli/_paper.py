"""``chemostat paper``."""

import argparse
from pathlib import Path

from .. import paper
from .._checks import whole
from ..paper._reproduce import chosen_figures, figure_path
from ._shared import add_force, claim, listed


def register(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("paper"), help="the folder to write in")
    parser.add_argument("--only", nargs="+", help=f"numbers, or any of {', '.join(paper.FIGURES)}")
    parser.add_argument("--quick", action="store_true", help="use about a twentieth of the runs")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, help="threads; by default one for each core")
    add_force(parser)
    parser.set_defaults(act=_paper)


def _paper(options: argparse.Namespace) -> None:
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
