"""The finished batches of a study, kept on disk until its results are written."""

import json
import shutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._runs.spread import Replicates
from ..io._files import replacing
from ..io._records import pack, unpack

_CURVES = ("substrate", "biomass", "cells", "washout_time")


class Study:
    """``settings`` are all that the results depend on, but for the seed."""

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self.folder, self._settings = folder, json.loads(json.dumps(settings))
        self._manifest = folder / "study.json"

    @property
    def is_begun(self) -> bool:
        return self._manifest.exists()

    @property
    def has_batches(self) -> bool:
        return any(self.folder.glob("*.npz"))

    def begin(self, seed: int) -> None:
        self.discard()
        self.folder.mkdir()
        with replacing(self._manifest) as file:
            file.write(json.dumps({**self._settings, "seed": seed}).encode())

    def resume(self, seed: int | None) -> int:
        """Return the seed that it was begun with."""
        earlier = json.loads(self._manifest.read_text())
        now = {**self._settings, "seed": earlier["seed"] if seed is None else seed}
        if changed := [key for key in now if now[key] != earlier.get(key)]:
            raise ValueError(
                f"the interrupted study in {self.folder} differs in its {' and '.join(changed)}; "
                "repeat its options, or start again with --force and without --resume"
            )
        return int(earlier["seed"])

    def discard(self) -> None:
        if self.is_begun:
            shutil.rmtree(self.folder)
        elif self.folder.exists():
            for draft in self.folder.glob(".*.part"):
                draft.unlink()
            self.folder.rmdir()


class BatchFiles:
    def __init__(self, study: Study, model: str) -> None:
        self._folder, self._model = study.folder, model

    def _path(self, batch: range) -> Path:
        return self._folder / f"{self._model}-{batch.start}-{batch.stop}.npz"

    def keep(self, batch: range, results: Replicates) -> None:
        arrays = {
            name: getattr(results, name) for name in _CURVES if getattr(results, name) is not None
        }
        arrays |= {name: values for name, (_, values) in pack(results.extras).items()}
        arrays["series"] = np.array(list(results.series), dtype=str)
        arrays |= {f"series_{i}": values for i, values in enumerate(results.series.values())}
        with replacing(self._path(batch)) as file:
            np.savez(file, **arrays)

    def recall(self, batch: range) -> Replicates | None:
        if not self._path(batch).exists():
            return None
        try:
            with np.load(self._path(batch)) as file:
                arrays: Any = dict(file)
            series = {str(name): arrays[f"series_{i}"] for i, name in enumerate(arrays["series"])}
        except (zipfile.BadZipFile, KeyError, ValueError, EOFError):
            return None  # running it again gives the same
        substrate, biomass, cells, washout_time = map(arrays.get, _CURVES)
        return Replicates(substrate, biomass, cells, washout_time, unpack(arrays), series)
