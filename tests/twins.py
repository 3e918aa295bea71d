"""Slow, readable twins of the engines. They call the laws directly, and share no code with them."""

import numpy as np
from scipy.integrate import solve_ivp


def vectorised(law):
    try:
        law(1.0, np.array([0.5, 0.6]))
    except (TypeError, ValueError):
        return np.vectorize(law, otypes=[float])
    return law


def flow(culture):
    """The right-hand side for [S, *masses] between two events."""
    reactor, strain = culture.reactor, culture.strains[0]
    growth = vectorised(strain.growth)

    def slope(_, state):
        rho = growth(max(state[0], 0), np.minimum(state[1:], strain.m_max))
        uptake = rho.sum() / (strain.biomass_yield * reactor.volume)
        return np.append(reactor.dilution * (reactor.feed - state[0]) - uptake, rho)

    return slope


def integrate(slope, state, span, method="DOP853"):
    if span == 0:
        return state
    return solve_ivp(slope, (0, span), state, method, rtol=1e-12, atol=1e-14 * state.min()).y[:, -1]


def algorithm_2(culture, until, highest_rate, rng):
    """The paper's Algorithm 2, for a beta kernel. Returns S, the count and the biomass."""
    reactor, inoculum = culture.reactor, culture.inocula[0]
    strain, slope = inoculum.strain, flow(culture)
    state = np.append(culture.substrate, inoculum.masses.rvs(inoculum.count, random_state=rng))
    ceiling = highest_rate + reactor.dilution
    time = 0.0
    while True:
        count = len(state) - 1
        gap = rng.exponential(1 / (ceiling * count)) if count else np.inf
        state = runge_kutta(slope, state, min(gap, until - time))
        time += gap
        if time > until:
            return state[0], count, state[1:].sum() / reactor.volume
        cell = 1 + rng.integers(count)
        level, rate = rng.uniform(0, ceiling), strain.division(state[0], state[cell])
        if level <= rate:
            daughter = rng.beta(strain.kernel.p, strain.kernel.p) * state[cell]
            state[cell] -= daughter
            state = np.append(state, daughter)
        elif level <= rate + reactor.dilution:
            state = np.delete(state, cell)


def runge_kutta(slope, state, span, longest=0.2):
    steps = int(span / longest) + 1
    h = span / steps
    for _ in range(steps):
        k1 = slope(0, state)
        k2 = slope(0, state + h / 2 * k1)
        k3 = slope(0, state + h / 2 * k2)
        state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(0, state + h * k3))
    return state


def replay(run, method="DOP853"):
    """Integrate every cell through a run's events. Returns the last S and sorted masses."""
    slope = flow(run.culture)
    cells = run.founders["cell"].tolist()
    state, time = np.append(run.culture.substrate, run.founders["mass"]), 0.0
    for event in run.events:
        state, time = integrate(slope, state, event["time"] - time, method), event["time"]
        place = cells.index(event["cell"])
        mass = state[1 + place]
        state = np.delete(state, 1 + place)
        del cells[place]
        if event["kind"] == "division":
            shares = np.array([event["first_mass"], event["second_mass"]]) / event["mass"]
            state = np.append(state, shares * mass)
            cells += [event["first_daughter"], event["second_daughter"]]
    state = integrate(slope, state, run.times[-1] - time, method)
    return state[0], np.sort(state[1:])
