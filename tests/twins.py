"""Slow, readable twins of the engines. They call the laws directly, and share no code with them."""

import numpy as np
from scipy.integrate import solve_ivp


def vectorised(law):
    try:
        law(1.0, np.array([0.5, 0.6]))
    except (TypeError, ValueError):
        return np.vectorize(law, otypes=[float])
    return law


def flow(culture, names=None):
    """The right-hand side for [S, *masses] between two events. `names` are the cells' strains."""
    reactor, parts = culture.reactor, []
    for strain in culture.strains:
        own = slice(1, None) if names is None else 1 + np.flatnonzero(names == strain.name)
        parts.append((strain, vectorised(strain.growth), own))

    def slope(_, state):
        out = np.zeros_like(state)
        for strain, growth, own in parts:
            out[own] = growth(max(state[0], 0), np.minimum(state[own], strain.m_max))
            out[0] -= out[own].sum() / (strain.biomass_yield * reactor.volume)
        out[0] += reactor.dilution * (reactor.feed - state[0])
        return out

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
        state = midpoint_rule(slope, state, min(gap, until - time))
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


def midpoint_rule(slope, state, span, longest=0.05):
    """Its error, of about 1e-5, is far below what a sample of runs can show."""
    steps = int(span / longest) + 1
    h = span / steps
    for _ in range(steps):
        state = state + h * slope(0, state + h / 2 * slope(0, state))
    return state


def replay(run, method="DOP853"):
    """Integrate every cell through a run's events. Returns the last S and sorted masses."""
    cells, names = run.founders["cell"].tolist(), run.founders["strain"].astype(object)
    state, time = np.append(run.culture.substrate, run.founders["mass"]), 0.0
    for event in run.events:
        state = integrate(flow(run.culture, names), state, event["time"] - time, method)
        place, time = cells.index(event["cell"]), event["time"]
        if event["kind"] == "switch":
            names[place] = event["target"]
            continue
        mass = state[1 + place]
        state, names = np.delete(state, 1 + place), np.delete(names, place)
        del cells[place]
        if event["kind"] == "division":
            shares = np.array([event["first_mass"], event["second_mass"]]) / event["mass"]
            state, names = np.append(state, shares * mass), np.append(names, [event["strain"]] * 2)
            cells += [event["first_daughter"], event["second_daughter"]]
    state = integrate(flow(run.culture, names), state, run.times[-1] - time, method)
    return state[0], np.sort(state[1:])
