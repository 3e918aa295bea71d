"""The folder that ``chemostat fit --report`` writes."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..fitting import Fit, Profile
from ..io._files import replacing
from ..io._scenario import Scenario
from ..io._scenario_text import scenario_text
from ._shared import draw

_FILES = (
    "report.md",
    "estimates.csv",
    "correlations.csv",
    "residuals.csv",
    "fit.png",
    "profiles.png",
)
_WIDEST = 12  # correlation matrix that the page shows whole


@dataclass(frozen=True)
class Report:
    folder: Path
    scenario: Scenario
    plugins: Mapping[str, Any]
    keys: Sequence[str | None]  # of the experiments
    command: str

    @property
    def paths(self) -> list[Path]:
        return [*(self.folder / name for name in _FILES), *map(self._scenario_path, self.keys)]

    def _scenario_path(self, key: str | None) -> Path:
        safe = "".join(c if c.isalnum() or c in "._-" else f"%{ord(c):02X}" for c in key or "")
        return self.folder / ("fitted.toml" if key is None else f"fitted-{safe}.toml")

    def write(self, fit: Fit, profiles: Mapping[str, Profile], notes: Sequence[str]) -> None:
        """The numbers go first, so that a figure that fails loses nothing."""
        for path in self.paths:  # none may be left from an earlier fit
            path.unlink(missing_ok=True)
        self._write("estimates.csv", _csv(_estimates(fit, profiles)))
        self._write("correlations.csv", _csv(_correlations(fit)))
        self._write("residuals.csv", _csv(_residuals(fit)))
        notes = [*notes, *self._write_scenarios(fit)]
        try:
            draw(self.folder / "fit.png", [fit])
            if profiles:
                draw(self.folder / "profiles.png", profiles.values())
        except ImportError as error:
            print(error)
            notes.append(f"{error}.")
        finally:
            self._write("report.md", self._page(fit, profiles, notes))

    def _write(self, name: str, text: str, *, quietly: bool = False) -> None:
        with replacing(self.folder / name) as file:
            file.write(text.encode())
        if not quietly:
            print(f"Wrote {self.folder / name}")

    def _write_scenarios(self, fit: Fit) -> list[str]:
        """Return what went wrong."""
        for key in self.keys:
            model = fit.model if key is None else fit.model[key]
            try:
                text = scenario_text(replace(self.scenario, culture=model.culture), self.plugins)
            except ValueError as error:
                print(note := f"There is no fitted scenario, since {error}.")
                return [note]
            title = f"# {self.scenario.name}, with the values that estimates.csv gives.\n\n"
            self._write(self._scenario_path(key).name, title + text, quietly=len(self.keys) > 3)
        if len(self.keys) > 3:
            print(f"Wrote {len(self.keys)} scenarios, as {self.folder / 'fitted-*.toml'}")
        return []

    def _page(self, fit: Fit, profiles: Mapping[str, Profile], notes: Sequence[str]) -> str:
        rows = [["Parameter", "Value", "Standard error", "95% interval", "By its profile", "Note"]]
        for name, value in fit.values.items():
            wald = "{:.4g} to {:.4g}".format(*fit.interval(name))
            profiled = profiles[name]._ends() if name in profiles else ""
            numbers = f"{value:.6g}", f"{fit.stderr[name]:.3g}", wald, profiled
            rows.append([f"`{name}`", *numbers, fit._remark(name)])
        summary = [fit.method.rstrip(".") + ".", *fit._outcome()]
        summary += [] if fit.aic is None else [f"AIC: {fit.aic:.2f}."]
        summary += [*(note for each in profiles.values() for note in each.notes), *notes]
        parts = [f"# Fit of {self.scenario.name}", f"Made by chemostat {__version__}:"]
        parts += [f"```sh\n{self.command}\n```", *summary, "## Estimates", _markdown(rows)]
        parts += ["## Correlations", _correlation_text(fit)]
        for title, name in [("Data and residuals", "fit.png"), ("Profiles", "profiles.png")]:
            if (self.folder / name).exists():
                parts += [f"## {title}", f"![{title}]({name})"]
        files = [each.name for each in self.paths if each.suffix != ".png" and each.exists()]
        parts += ["## Files", ", ".join(f"[{n}]({n.replace('%', '%25')})" for n in files)]
        return "\n\n".join(parts) + "\n"


def _estimates(fit: Fit, profiles: Mapping[str, Profile]) -> Iterable[Sequence[Any]]:
    yield "parameter", "value", "stderr", "low", "high", "profile_low", "profile_high", "note"
    for name, value in fit.values.items():
        ends = profiles[name].interval if name in profiles else ("", "")
        yield name, value, fit.stderr[name], *fit.interval(name), *ends, fit._remark(name)


def _correlations(fit: Fit) -> list[list[Any]]:
    rows = zip(fit.values, fit.correlation.tolist(), strict=True)
    return [["", *fit.values], *([name, *row] for name, row in rows)]


def _correlation_text(fit: Fit) -> str:
    if len(fit.values) > _WIDEST:
        return "\n".join(f"- {line}" for line in fit._correlations())
    names, *rows = _correlations(fit)
    return _markdown([names, *([row[0], *(f"{each:.3f}" for each in row[1:])] for row in rows)])


def _residuals(fit: Fit) -> Iterable[Sequence[Any]]:
    yield "experiment", "column", "noise", "time", "observed", "fitted", "residual", "scatter"
    for each in fit.series:
        table = np.column_stack([each.x, each.observed, each.fitted, each.residuals, each.scatter])
        yield from ([each.experiment, each.name, each.noise, *row] for row in table.tolist())


def _csv(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _markdown(rows: Sequence[Sequence[str]]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in rows]
    return "\n".join(
        f"| {line} |" for line in [lines[0], " | ".join(["---"] * len(rows[0])), *lines[1:]]
    )
