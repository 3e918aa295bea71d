"""The runs and the fits behind the paper's figures, through the public interface."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import chemostat as ch

from ._scenarios import NAMES, scenario

_REMARKS = {
    "transient-small-cells": " No Monod law follows this transient, so the fit misses the end.",
    "washout-risk, all runs": " The runs that washed out raise the mean.",
}


class Number(NamedTuple):
    quantity: str
    paper: float
    computed: float
    stderr: float | None
    note: str


class Study:
    def __init__(self, quick: bool, seed: int | None, workers: int | None, progress: bool) -> None:
        self._quick, self._workers, self._progress = quick, workers, progress
        # A stream for each use, so that a figure is the same whichever others are drawn.
        streams = np.random.SeedSequence(seed).spawn(len(NAMES) + 1)
        self._seeds = dict(zip((*NAMES, "birth-death"), streams, strict=True))
        self._ensembles: dict[str, ch.Ensemble] = {}
        self.numbers: list[Number] = []

    def times(self, name: str) -> Any:
        """The paper does not state its outputs. These are hourly, or closer for a smooth line."""
        horizon = scenario(name).horizon
        return np.linspace(0, horizon, int(horizon * (1 if name.startswith("washout") else 4)) + 1)

    def runs(self, name: str) -> ch.Ensemble:
        if name not in self._ensembles:
            snapshots = [1, 3, 80] if name.startswith("convergence") else []
            model = ch.IBM(ch.paper.culture(name))
            self._ensembles[name] = self.ensemble(model, name, self._seeds[name], snapshots)
        return self._ensembles[name]

    def birth_death_runs(self, name: str, culture: ch.Culture) -> ch.Ensemble:
        return self.ensemble(ch.BDP(culture), name, self._seeds["birth-death"], [])

    def ensemble(self, model: ch.Model, name: str, seed: Any, snapshots: Any) -> ch.Ensemble:
        runs = scenario(name).runs
        return model.ensemble(
            self.times(name),
            max(runs // 20, 6) if self._quick else runs,
            rng=seed,
            snapshots=snapshots,
            workers=self._workers,
            progress=self._progress,
        )

    def limit(self, name: str, snapshots: Any = ()) -> ch.Trajectory:
        return ch.IDE(ch.paper.culture(name)).simulate(self.times(name), snapshots=snapshots)

    def monod(self, name: str, variant: str, paper: tuple[float, float], **options: Any) -> ch.Fit:
        """Fit the classic chemostat to the IBM's runs, and note the numbers beside the paper's."""
        culture = ch.paper.culture(name)
        classic = replace(culture.inocula[0], strain=ch.Strain(ch.Monod(0.5, 5.0)))
        options.setdefault("bounds", {"k_s": (0, 200)})
        fit = ch.fit(
            ch.ODE(replace(culture, inocula=(classic,)), rtol=1e-8),
            self.runs(name),
            ["mu_max", "k_s"],
            **options,
        )
        title = f"{name}{variant and ', '}{variant}"
        note = f"The two trade off, with a correlation of {fit.correlation[0, 1]:.4f}."
        if "k_s" in fit.at_bound:
            note = f"Ks is at its bound of {fit.values['k_s']:.0f}; the data would take it higher."
        for symbol, key, printed in zip(("μmax", "Ks"), fit.values, paper, strict=True):
            stderr = None if fit.at_bound else fit.stderr[key]
            self.numbers.append(
                Number(f"{title}: {symbol}", printed, fit.values[key], stderr, note)
            )
        self._note_implied(title, culture, paper, fit)
        return fit

    def _note_implied(
        self, title: str, culture: ch.Culture, paper: tuple[float, float], fit: ch.Fit
    ) -> None:
        laws = ch.Monod(*paper), ch.Monod(*fit.values.values())
        dilution: Any = culture.reactor.dilution
        state = ch.steady_states(culture)[0]
        if state.biomass:
            values = [law.k_s * dilution / (law.mu_max - dilution) for law in laws]
            quantity, note = "implied steady S", f"The IDE's is {state.substrate:.4g}."
        else:
            values = [float(law.mu(10.0)) for law in laws]
            quantity, note = (
                "implied μ(10)",
                f"The IDE's Λ(10) is {ch.critical_dilution(culture):.4g}.",
            )
        self.numbers.append(
            Number(
                f"{title}: {quantity}", values[0], values[1], None, note + _REMARKS.get(title, "")
            )
        )
