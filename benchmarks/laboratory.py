"""E. coli on glucose, in g, l and h: stiff, with changing inputs and sharp division."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import chemostat as ch

from .measure import Row, best, per_event, timed
from .peer_ode import Classic, RoadRunner
from .yardsticks import rebop_event

MASSES = stats.beta(3, 4, 1.5e-13, 3.3e-13)
SHARP = {"division": ch.PowerDivision(1, 3.9e-13, 30), "kernel": ch.BetaKernel(200)}
TIMES = np.linspace(0, 48, 97)
CHANGES = np.arange(961) * 0.05
WAVE = 0.3 + 0.15 * np.sin(CHANGES[:-1])


def strain(mu_max: float = 0.9, k_s: float = 1e-4, **changes: Any) -> ch.Strain:
    laws = ch.Monod(mu_max, k_s), ch.PowerDivision(1, 3.9e-13, 10), ch.BetaKernel(40)
    return replace(ch.Strain(*laws, m_max=1.2e-12, biomass_yield=0.45), **changes)


def culture(dilution: Any = 0.3, masses: Any = MASSES, **changes: Any) -> ch.Culture:
    cells = ch.Inoculum(strain(**changes), biomass=0.01, masses=masses)
    return ch.Culture(ch.Reactor(1.0, dilution, 5.0), cells, 5.0)


def settled(k_s: float, cells: int) -> ch.Culture:
    substrate = k_s / 2  # where growth makes up for dilution
    volume = cells * MASSES.mean() / (0.45 * (5 - substrate))
    inoculum = ch.Inoculum(strain(k_s=k_s), cells, MASSES)
    return ch.Culture(ch.Reactor(volume, 0.3, 5.0), inoculum, substrate)


def stepped(model: ch.Model) -> np.ndarray:
    simulation, rows = model.start(), []
    for dilution, until in zip(WAVE.tolist(), CHANGES[1:].tolist(), strict=True):
        simulation.set(dilution=dilution)
        simulation.advance(until)
        rows.append((simulation.substrate, simulation.biomass))
    return np.array(rows)


def curves(model: ch.Model, times: np.ndarray) -> np.ndarray:
    run = model.simulate(times)
    return np.column_stack([run.substrate, run.biomass])


def ecoli_ode() -> Iterator[Row]:
    equations = Classic(mu_max=0.9, k_s=1e-4, biomass_yield=0.45, feed=5, start=(5, 0.01))
    peer, constant = RoadRunner(equations.antimony, equations.k_s), ch.ODE(culture())
    scheduled = ch.ODE(culture(ch.Schedule(CHANGES[:-1], WAVE)))
    steady, waving = (TIMES, np.full(len(TIMES) - 1, 0.3)), (CHANGES, WAVE)
    for name, ours, theirs, inputs, target in [
        ("48 h", partial(curves, constant, TIMES[1:]), peer.simulate, steady, 0.5),
        (
            "960 scheduled changes",
            partial(curves, scheduled, CHANGES[1:]),
            peer.step,
            waving,
            1,
        ),
        ("the same by set and advance", partial(stepped, constant), peer.step, waving, 1),
    ]:
        run = partial(theirs, *inputs)
        peer.match_error(run, ours(), equations.solve(*inputs))
        mine, other = best(timed(ours), timed(run))
        yield Row(f"E. coli ODE, {name}", mine / other, "× libRoadRunner", at_most=target)


def turbidostat(simulation: ch.Simulation) -> float:
    return 1.5 if simulation.biomass > 2.2 else 0.0


def ecoli_ide() -> Iterator[Row]:
    def cost(*arguments: Any, **changes: Any) -> Any:
        return timed(partial(ch.IDE(culture(*arguments, **changes)).simulate, TIMES))

    with warnings.catch_warnings(action="error"):
        constant, wave, by_hand, controlled, smooth, one, measured = best(
            cost(),
            cost(ch.Schedule(CHANGES[:-1], WAVE)),
            timed(partial(stepped, ch.IDE(culture()))),
            cost(ch.Feedback(turbidostat, 0.05)),
            cost(**SHARP),
            cost(masses=3e-13, **SHARP),
            cost(masses=MASSES.rvs(1000, random_state=1), **SHARP),
            rounds=3,
        )
    for name, seconds in [
        ("960 scheduled changes", wave),
        ("the same by set and advance", by_hand),
        ("a turbidostat", controlled),
    ]:
        yield Row(f"E. coli IDE, {name}", seconds / constant, "× constant inputs", at_most=10)
    for name, seconds in [("one mass", one), ("1,000 measured masses", measured)]:
        yield Row(f"Sharp IDE, from {name}", seconds / smooth, "× a smooth law", at_most=10)


def invaded(masses: Any, **laws: Any) -> ch.Culture:
    residents = culture(**laws)
    fitter = ch.Inoculum(strain(1.2, name="fitter", **laws), 3, masses, time=30)
    return replace(residents, inocula=[*residents.inocula, fitter])


DIVISIONS = {
    "the sharp strain": SHARP,
    "a step": {"division": ch.StepDivision(20, 3.9e-13), "kernel": ch.BetaKernel(50)},
    "halving": {**SHARP, "kernel": ch.HalvingKernel()},
}


def ecoli_hybrid() -> Iterator[Row]:
    times = np.arange(401.0)
    for name, laws in DIVISIONS.items():
        limit, hybrid = ch.IDE(invaded(MASSES, **laws)), ch.Hybrid(invaded(3e-13, **laws))
        seeds, rounds = (5, 1) if name == "halving" else (100, 3)  # whose runs take ten seconds
        with warnings.catch_warnings(action="error"):
            (ide,) = best(timed(partial(limit.simulate, times)), rounds=rounds)
            worst = max(timed(partial(hybrid.simulate, times, rng=i))() for i in range(seeds))
        yield Row(f"Hybrid invasion, {name}, worst of {seeds} seeds", worst / ide, "× the IDE", 10)


def ecoli_events() -> Iterator[Row]:
    for kind, target in [(ch.BDP, 2), (ch.IBM, 7)]:
        costs = []
        for k_s in (2, 0.02, 1e-4):
            for cells, hours in [(300, 600), (20_000, 40), (10**6, 1.5)]:
                cost = per_event(kind(settled(k_s, cells)), 2 + hours, after=2)
                r, event = best(rebop_event, cost, rounds=3)
                name = f"E. coli {kind.__name__} event, k_s = {k_s:g}, {cells:,} cells"
                yield Row(name, event / r, "R", 6 if kind is ch.BDP else 20 if cells == 300 else 12)
                costs.append(event / r)
        name = f"E. coli {kind.__name__} event"
        yield Row(f"{name}, geometric mean of the nine", stats.gmean(costs), "R", target)
        yield Row(f"{name}, the worst of them", max(costs), "R")
