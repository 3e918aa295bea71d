"""What a fit costs: against SciPy driving libRoadRunner, and as a plate has more wells."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

import chemostat as ch

from .measure import Row, best, timed


class Case(NamedTuple):
    """The values are those of `NAMES`, as far as they are fitted."""

    truth: tuple[float, ...]
    guess: tuple[float, ...]
    dilution: float
    feed: float
    times: np.ndarray


NAMES = ("mu_max", "k_s", "biomass_yield", "cells.biomass")
FIXED = (0.5, 0.1)  # the last two, where they are not fitted
NOISE = np.array([0.1, 0.05])  # of the substrate and the biomass
CASES = {
    "a chemostat, 2 parameters": Case((0.6, 2.0), (0.3, 1.0), 0.2, 10, np.linspace(0, 30, 31)),
    "a batch, 4 parameters": Case(
        (0.6, 2.0, 0.5, 0.1), (0.4, 1.0, 0.4, 0.2), 0, 10, np.linspace(0, 12, 25)
    ),
}


def model(values: tuple[float, ...], dilution: float = 0.0, feed: float = 10.0) -> ch.ODE:
    mu_max, k_s, biomass_yield, biomass = (*values, *FIXED)[:4]
    strain = ch.Strain(ch.Monod(mu_max, k_s), biomass_yield=biomass_yield)
    reactor = ch.Reactor(1.0, dilution, feed)
    return ch.ODE(ch.Culture(reactor, ch.Inoculum(strain, biomass=biomass), feed))


def against_peer(name: str, case: Case) -> Iterator[Row]:
    from .peer_ode import Classic, RoadRunner

    times, free = case.times, NAMES[: len(case.guess)]
    mu_max, k_s, biomass_yield, biomass = (*case.truth, *FIXED)[:4]
    classic = Classic(mu_max, k_s, biomass_yield, case.feed, (case.feed, biomass))
    dilutions = np.full(len(times) - 1, case.dilution)
    truth = classic.solve(times, dilutions)
    observed = truth + NOISE * np.random.default_rng(1).normal(size=truth.shape)
    peer = RoadRunner(classic.antimony, k_s)
    run = model(case.truth, case.dilution, case.feed).simulate(times[1:])
    ours = np.column_stack([run.substrate, run.biomass])
    peer.match_error(partial(peer.simulate, times, dilutions), ours, truth, truth.max(axis=0))

    def residuals(values: np.ndarray) -> np.ndarray:
        changes = dict(zip(("mu_max", "k_s", "Y", "X"), values.tolist(), strict=False))
        return ((peer.simulate(times, dilutions, changes) - observed) / NOISE).ravel()

    data = {"time": times[1:], "substrate": observed[:, 0], "biomass": observed[:, 1]}
    data |= {f"{n}_sd": np.full(len(observed), e) for n, e in zip([*data][1:], NOISE, strict=True)}
    own = partial(ch.fit, model(case.guess, case.dilution, case.feed), data, free)
    other = partial(least_squares, residuals, case.guess, bounds=(0, np.inf))
    found = own()
    apart = np.abs([*found.values.values()] - other().x) / [*found.stderr.values()]
    assert apart.max() < 0.01, f"the optima differ by {apart} standard errors"
    seconds, peer_seconds = best(timed(own), timed(other), rounds=15)
    yield Row(f"Fit of {name}", 1e3 * seconds, "ms")
    yield Row("The same, over SciPy with libRoadRunner", seconds / peer_seconds, "×", 1)


def plate(wells: int) -> partial[ch.Fit]:
    """Optical densities every 20 minutes, from inocula that span a factor of 10."""
    rng, times, data = np.random.default_rng(1), np.linspace(0, 16, 49), {}
    for well in range(wells):
        run = model((0.6, 2.0, 0.5, 0.02 * 10 ** rng.random())).simulate(times)
        density = (0.4 * run.biomass + 0.04) * rng.lognormal(0, 0.02, len(times))
        data[f"well {well}"] = {"time": times, "OD600": density}
    return partial(
        ch.fit,
        {key: model((0.4, 1.0)) for key in data},
        data,
        ["mu_max", "k_s", "OD600.scale", "OD600.blank"],
        each=["cells.biomass"],
        observe={"OD600": ch.Signal("biomass", 0.5, 0.05)},
        noise="log",
    )


def fitting() -> Iterator[Row]:
    for name, case in CASES.items():
        yield from against_peer(name, case)
    few, many = best(timed(plate(8)), timed(plate(96)), rounds=3)
    yield Row("Joint fit of 96 wells, each with its own inoculum", many, "s")
    yield Row("The same, over 8 wells", many / few, "×", 15)
