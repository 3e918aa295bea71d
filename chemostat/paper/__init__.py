"""The scenarios of Fritsch, Harmand and Campillo, "A modeling approach of the chemostat"."""

import os
from collections.abc import Sequence
from pathlib import Path

from ._scenarios import FIGURES, NAMES, culture


def reproduce(
    out: str | os.PathLike[str],
    *,
    only: Sequence[str] | None = None,
    quick: bool = False,
    seed: int | None = 1,
    workers: int | None = None,
    progress: bool = False,
) -> list[Path]:
    """Redo the paper's figures and its table of numbers, and return the files written.

    Parameters
    ----------
    out : path
        The folder to write in. Files of the same names are replaced.
    only : sequence of str, optional
        Names from `FIGURES`, or their numbers from 1.
    quick : bool
        Use about a twentieth of the runs.
    seed, workers, progress
        For the ensembles.
    """
    from ._reproduce import reproduce

    return reproduce(Path(out), only, quick, seed, workers, progress)


__all__ = ["FIGURES", "NAMES", "culture", "reproduce"]
