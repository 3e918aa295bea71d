"""Writing the paper's figures and its table of numbers."""

from collections.abc import Sequence
from pathlib import Path

from .._checks import nearest
from .._extras import require
from ..io._files import replacing, writable_folder
from . import _figures
from ._scenarios import FIGURES
from ._study import Number, Study

_PREFACE = """\
The fits come out of the paper's method as it is stated, with nothing tuned to match. A fit's
μmax and Ks move together with the output times, which the paper does not give. Here they are
0.25 h apart, and 1 h in the washout scenarios. What a fit implies is the number to compare.
The paper's bounds on Ks (200, and 10 for certain washout) are inferred from its results, and
it does not give the weight of the late window, which is 100 here. ± is a standard error.
A fit's takes the times as independent, so another seed can move its values by several of them.

The paper's own steps for the IDE are not used. With its Table 1 they pass the Courant limit
(1.15), and with its Table 2 they are off by about 1e-3.

"""


def chosen_figures(only: Sequence[str] | None) -> list[str]:
    numbered = {str(number): name for number, name in enumerate(FIGURES, 1)}
    names = [
        numbered.get(str(each), each)
        for each in ([only] if isinstance(only, str) else only or FIGURES)
    ]
    for name in names:
        if name not in FIGURES:
            raise ValueError(f"no figure has the name {name!r}; {nearest(str(name), FIGURES)}")
    return [name for name in FIGURES if name in names]


def figure_path(out: Path, name: str) -> Path:
    return out / f"{FIGURES.index(name) + 1}-{name}.png"


def reproduce(
    out: Path,
    only: Sequence[str] | None,
    quick: bool,
    seed: int | None,
    workers: int | None,
    progress: bool,
) -> list[Path]:
    names = chosen_figures(only)
    new_figure = require("matplotlib.figure", "plot", "Drawing the paper's figures").Figure
    writable_folder(out)
    study, written = Study(quick, seed, workers, progress), []
    for name in names:
        figure = new_figure()
        getattr(_figures, name.replace("-", "_"))(study, figure)
        written.append(figure_path(out, name))
        with replacing(written[-1]) as file:
            figure.savefig(file, format="png", dpi=90)
    if study.numbers:
        written.append(out / "numbers.md")
        with replacing(written[-1]) as file:
            file.write((_PREFACE + _table(study.numbers)).encode())
    return written


def _table(numbers: Sequence[Number]) -> str:
    lines = ["| Quantity | Paper | Computed | Note |", "|---|---|---|---|"]
    for quantity, paper, computed, stderr, note in numbers:
        error = "" if stderr is None else f" ± {stderr:.2g}"
        lines.append(f"| {quantity} | {round(paper, 4):g} | {computed:.4g}{error} | {note} |")
    return "\n".join(lines) + "\n"
