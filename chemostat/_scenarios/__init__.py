"""Scenarios by name: the paper's, and one for each TOML file in this folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import nearest
from ..io._scenario import Scenario, models_with, read_scenario
from ..paper._scenarios import NAMES as PAPER_NAMES
from ..paper._scenarios import culture, scenario

FILES = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
NAMES = (*FILES, *PAPER_NAMES)


def find_scenario(source: str, plugins: Mapping[str, Any]) -> Scenario:
    if source in FILES:
        return read_scenario(FILES[source], plugins)
    if source in PAPER_NAMES:
        paper = scenario(source)
        kinds = models_with(plugins)
        times = np.linspace(0, paper.horizon, 161)
        return Scenario(source, culture(source), times, ["ibm", "ide"], paper.runs, kinds=kinds)
    if Path(source).exists() or Path(source).suffix:
        return read_scenario(Path(source), plugins)
    raise ValueError(
        f"{source!r} is neither a file nor a built-in scenario; {nearest(source, NAMES)}"
    )
