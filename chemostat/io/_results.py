"""Saving and loading results."""

import os
import warnings
from pathlib import Path

from . import _csv, _netcdf
from ._files import replacing
from ._layout import Result, flatten
from ._records import pack


def save(result: Result, path: str | os.PathLike[str]) -> None:
    path = Path(path)
    if _is_netcdf(path):
        contents = _netcdf.to_bytes(result)
        with replacing(path) as file:
            file.write(contents)
        return
    if pack(flatten(result)._extras):
        message = f"{path} gets only the curves; save to .nc to keep snapshots, events and regimes"
        warnings.warn(message, stacklevel=3)
    with replacing(path) as file:
        _csv.write([result], file)


def load(path: str | os.PathLike[str], *, model: str | None = None) -> Result:
    """Read a `Trajectory`, an `Ensemble` or a `Sweep` that ``save`` wrote. No code is run.

    Parameters
    ----------
    path : path
        Ending in ``.nc`` or ``.csv``.
    model : str, optional
        Which to take from a table of several, as ``chemostat run`` writes.
    """
    results = load_all(Path(path))
    chosen = [each for each in results if model is None or each.label.lower() == model.lower()]
    if len(chosen) != 1:
        raise ValueError(
            f"{path} holds {' and '.join(r.label for r in results)}; choose with model="
        )
    return chosen[0]


def load_all(path: Path) -> list[Result]:
    path.stat()
    try:
        return [_netcdf.read(path)] if _is_netcdf(path) else _csv.read(path)
    except (KeyError, TypeError, IndexError, RecursionError) as error:
        raise ValueError(f"{path} has been changed or damaged: {error!r}") from error


def _is_netcdf(path: Path) -> bool:
    if path.suffix.lower() not in (".nc", ".csv"):
        raise ValueError(f"a result's file must end in .nc or .csv, unlike {str(path)!r}")
    return path.suffix.lower() == ".nc"
