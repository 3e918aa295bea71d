"""A scenario from the name of one of the paper's, or from a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._parameters import nearest
from ..io._scenario import MODELS, Scenario, read_scenario
from ..models import Model
from ..paper._scenarios import NAMES, culture, scenario


def find_scenario(source: str, plugins: Mapping[str, Any]) -> Scenario:
    if source in NAMES:
        paper = scenario(source)
        kinds = MODELS | {
            name.lower(): kind for name, kind in plugins.items() if issubclass(kind, Model)
        }
        times = np.linspace(0, paper.horizon, 161)
        return Scenario(source, culture(source), times, ["ibm", "ide"], paper.runs, kinds=kinds)
    if Path(source).exists() or Path(source).suffix:
        return read_scenario(Path(source), plugins)
    raise ValueError(
        f"{source!r} is neither a file nor one of the paper's scenarios; {nearest(source, NAMES)}"
    )
