"""Whether small disturbances of a steady state die out, among the strains that live there."""

import numpy as np
from scipy.linalg import block_diag, eigvals

from .._checks import Array
from .._numerics.metabolism import DEATH, EXCHANGES, GROWTH
from ._balances import Balances
from ._clan import Balance
from ._exchange import At
from ._vessel import Supply

_SLACK = 1e-9  # relative to D: a neutral way, which rounding must not decide
_FELT = 1e-7  # the least share of the biomass, or of its turnover, that can unsettle the rest


def decays(jacobian: Array, dilution: float, has_masses: bool) -> bool:
    # Exponential growth with exact halving has neutral oscillations, which rounding blurs.
    slack = 1e-6 * dilution if has_masses else 0.0
    values = eigvals(jacobian)
    return bool((values.real < np.where(values.imag == 0, 0, slack)).all())


def is_kin_stable(balance: Balance, at: At, uptakes: Array) -> bool:
    """On the substrate alone. ``uptakes`` are by strain, for the whole biomass.

    The first row is what its growth adds to S, and the second what its upkeep adds.
    """
    exchange, blocks = balance.exchange, balance.exchange.blocks(tuple(balance.modes), at)
    sizes = {place: abs(balance.share(place)) for place in balance.modes}
    for (target, source), block in blocks.items():
        if target != source:
            gained = float(exchange.mass(target) @ block @ balance.modes[source])
            sizes[target] += abs(gained) / at.dilution
    # A rare strain is known to decay on its own, and would only make the matrix large.
    modes = {place: u for place, u in balance.modes.items() if sizes[place] > _FELT}
    matrix, by_switches = exchange.joined(blocks, tuple(modes)), exchange.switch_slopes(modes, at)
    matrix -= balance.rate * np.eye(len(matrix))
    corner, top, slopes = -at.dilution, [], []
    for place, u in modes.items():
        operator, share = exchange.member(place).operator, balance.share(place)
        mode = exchange.mode(place, u, at)
        _, growth, own, growth_slope = operator.linearised(at.s, at.dilution, mode)
        corner += uptakes[0, place] * share * growth_slope
        top.append(uptakes[0, place] * growth + uptakes[1, place] * operator.mass)
        slopes.append(share * own + by_switches[place])
    jacobian = np.block([[corner, *top], [np.concatenate(slopes)[:, None], matrix]])
    jacobian -= _SLACK * at.dilution * np.eye(len(jacobian))
    return decays(jacobian, at.dilution, len(matrix) > len(modes))


def is_stable(balances: Balances, supply: Supply, unknowns: Array, dilution: float) -> bool:
    """On a kink in the rates, it must be so on every side."""

    def terms_at(points: Array, _: object) -> Array:
        flat = points.reshape(-1, points.shape[-1])
        terms = np.hstack([member.terms(flat) for member in balances.members])
        return terms.reshape(*points.shape[:-1], -1)

    terms, sides = balances.slopes.sides(terms_at, balances.points(unknowns[None])[0])
    # A flat side is neutral, and rounding must not decide it.
    slack = 1e-9 * dilution if len(sides) > 1 else 0.0
    for side in sides:
        slopes = np.zeros((balances.levels + 1, len(terms)))
        slopes[balances.slopes.read] = side
        jacobian = _jacobian(balances, supply, unknowns, dilution, terms, slopes)
        size = len(jacobian)
        if not decays(jacobian - slack * np.eye(size), dilution, size > len(unknowns)):
            return False
    return True


def _jacobian(
    balances: Balances,
    supply: Supply,
    unknowns: Array,
    dilution: float,
    all_terms: Array,
    all_slopes: Array,
) -> Array:
    """The variables are the levels, and each strain's modes in units of its steady biomass."""
    n, point, s = balances.levels, balances.points(unknowns[None])[0], float(unknowns[0])
    # Slopes are first taken in each level and in the whole biomass, which the modes then share.
    level_slopes = np.column_stack([-np.diag(supply.turnover(dilution)), np.zeros(n)])
    mode_slopes, blocks, exchanges, masses = [], [], [], []
    parts = (np.split(each, len(balances.members)) for each in (all_terms, all_slopes.T))
    for member, biomass, terms, slopes in zip(balances.members, unknowns[n:], *parts, strict=True):
        tabulated = member.operator(point, dilution)
        operator = tabulated.scaled(terms[GROWTH])
        mode = operator.mode(s, dilution)
        u = mode.modes / (operator.mass @ mode.modes)
        matrix, _, by_substrate, _ = operator.linearised(s, dilution, mode)
        unit, growth, _, growth_slope = tabulated.linearised(s, dilution, mode)
        by_factor = (tabulated.scaled(2.0).linearised(s, dilution, mode)[0] - unit) @ u

        blocks.append(matrix - terms[DEATH] * np.eye(len(u)))
        mode_slopes.append(np.outer(by_factor, slopes[GROWTH]) - np.outer(u, slopes[DEATH]))
        mode_slopes[-1][:, 0] += by_substrate
        level_slopes += biomass * (growth @ u) * slopes[EXCHANGES:]
        level_slopes[:, 0] += biomass * growth_slope * terms[EXCHANGES:]
        made = np.outer(terms[EXCHANGES:], growth) + np.outer(member.upkeep, operator.mass)
        exchanges.append(biomass * made)
        masses.append(biomass * operator.mass)
    slopes = np.vstack([level_slopes, *mode_slopes])
    by_modes = np.vstack([np.hstack(exchanges), block_diag(*blocks)])
    by_modes += np.outer(slopes[:, n], np.concatenate(masses))
    return np.hstack([slopes[:, :n], by_modes])
