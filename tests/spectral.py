"""The IDE by Fourier's method in log x, for smooth laws. It shares nothing with the library."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import circulant


def solve(culture, times, lightest, points=321):
    """Curves by name: the substrate, and each strain's biomass and count.

    The reactor is constant, every law takes arrays, and every kernel is written with x. No cell
    may get near ``lightest`` or m_max, since the two ends are joined.
    """
    strains, reactor = culture.strains, culture.reactor
    names = [each.name for each in strains]
    y, step = np.linspace(np.log(lightest), np.log(strains[0].m_max), points, False, True)
    x, waves = np.exp(y)[:, None], 2j * np.pi * np.fft.fftfreq(points, step)
    derivative = circulant(np.fft.ifft(waves).real)
    births = [_births(each.kernel, x[:, 0]) for each in strains]
    sizers = [each.division.masses for each in strains if hasattr(each.division, "masses")]
    hazards = {each: np.exp(each.logpdf(x) - each.logsf(x)) for each in sizers}

    def change(s, cells):
        """The uptake and the slopes, for columns of the cells at each strain's nodes."""
        cells, dividing = cells.reshape(len(names), points, -1), []
        slopes, uptake = np.zeros_like(cells), 0
        for strain, own, slope, born in zip(strains, cells, slopes, births, strict=True):
            speed = strain.growth(s, x)
            if masses := getattr(strain.division, "masses", None):
                dividing.append(own * speed * hazards[masses])
            else:
                dividing.append(own * strain.division(s, x))
            slope += born @ dividing[-1] - dividing[-1] - derivative @ (own * speed / x)
            slope -= own * (reactor.dilution + (strain.death(s, x) if strain.death else 0))
            uptake += speed.T @ own / strain.biomass_yield / reactor.volume
        for each in culture.switches:
            i, j = names.index(each.source), names.index(each.target)
            moved = cells[i] * (each.rate(s, x) if callable(each.rate) else each.rate)
            moved += each.per_division / 2 * (births[i] @ dividing[i])
            slopes[i] -= moved
            slopes[j] += moved
        return np.vstack([-uptake, *slopes])

    def slope(time, state):
        slopes = change(abs(state[0]), state[1:])[:, 0]
        slopes[0] += reactor.dilution * (reactor.feed - state[0])
        return slopes

    def jacobian(time, state):
        nudge = np.eye(1, len(state))[0] * 1e-7 * state[0]
        first = (slope(time, state + nudge) - slope(time, state)) / nudge[0]
        return np.column_stack([first, change(abs(state[0]), np.eye(len(state) - 1))])

    cells = np.zeros((len(names), points, 1))
    for each in culture.inocula:
        if each.count:
            cells[names.index(each.strain.name)] += each.count * each.masses.pdf(x) * x * step
    floors = np.append(1e-14 * reactor.feed, np.full(cells.size, 1e-10 * cells.max()))
    start, span = np.append(culture.substrate, cells), (0, times[-1])
    found = solve_ivp(slope, span, start, "LSODA", times, rtol=1e-8, atol=floors, jac=jacobian).y
    cells = found[1:].reshape(len(names), points, -1)
    return {
        name: {
            "substrate": found[0],
            "biomass": x[:, 0] @ n / reactor.volume,
            "count": n.sum(axis=0),
        }
        for name, n in zip(names, cells, strict=True)
    }


def _births(kernel, x):
    """The daughters at each node, of a mother at each."""
    alpha = np.minimum(x[:, None] / x, 1)
    weights = (kernel.pdf(alpha, x) + kernel.pdf(1 - alpha, x)) * alpha * (alpha < 1)
    return 2 * weights / np.maximum(weights.sum(axis=0), 1e-300)
