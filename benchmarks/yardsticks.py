"""What the project is measured against: the fastest peer, and the paper's own algorithms."""

import time

import numpy as np
import rebop

from .measure import Cost, base_culture, timed


def rebop_event() -> float:
    """R: rebop's time for an event of a birth-death process with a million individuals."""
    process = rebop.Gillespie()
    process.add_reaction(0.2, ["A"], ["A", "A"])
    process.add_reaction(0.2, ["A"], [])
    return timed(lambda: process.run({"A": 10**6}, tmax=10, nb_steps=1, rng=1))() / 4e6


def algorithm_2_event() -> float:
    """Algorithm 2 on 20,000 cells, with one vectorised Euler step for each proposal."""
    culture, rng = base_culture(), np.random.default_rng(1)
    strain = culture.strains[0]
    assert strain.division is not None
    x, s, events = culture.inocula[0].masses.rvs(20_000, random_state=rng), 5.0, 0
    start = time.process_time()
    for _ in range(1500):
        gap = rng.exponential(1 / (1.2 * len(x)))
        rho = s / (10 + s) * x * np.log(1e-3 / x)
        s += gap * (0.2 * (10 - s) - rho.sum() / 3)
        x += gap * rho
        cell, level = rng.integers(len(x)), rng.uniform(0, 1.2)
        rate = strain.division(s, x[cell])
        if level < rate:
            daughter = rng.beta(7, 7) * x[cell]
            x[cell] -= daughter
            x = np.append(x, daughter)
        elif level < rate + 0.2:
            x[cell] = x[-1]
            x = x[:-1]
        events += level < rate + 0.2
    return (time.process_time() - start) / events


def appendix_a() -> Cost:
    """Appendix A at the paper's steps on BLAS: 20 steps, scaled to the 64,000 of 80 hours."""
    culture, dx, dt = base_culture(), 2e-7, 0.00125
    strain = culture.strains[0]
    assert strain.division is not None and strain.kernel is not None
    x = dx * np.arange(1, 5001)
    rate, shape, shape_slope = strain.division(0, x), x * np.log(1e-3 / x), np.log(1e-3 / x) - 1
    births = 2 * dx * strain.kernel.pdf(x[:, None] / x) * (rate / x)

    def steps() -> None:
        p, s = 20_000 * culture.inocula[0].masses.pdf(x), 5.0
        for _ in range(20):
            mu = s / (10 + s)
            s += dt * (0.2 * (10 - s) - dx * mu * shape @ p / 3)
            transport = mu * (shape * np.diff(p, prepend=0) / dx + shape_slope * p)
            p = p + dt * (births @ p - transport - (rate + 0.2) * p)

    return lambda: timed(steps)() * 64_000 / 20
