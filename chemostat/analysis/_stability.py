"""Whether small disturbances of a steady state die out, among the strains that live there."""

import numpy as np
from scipy.linalg import block_diag, eigvals

from .._checks import Array
from .._numerics.metabolism import DEATH, EXCHANGES, GROWTH
from ._balances import Balances
from ._clan import Balance
from ._exchange import At, Exchange, Modes
from ._spectrum import Operator
from ._vessel import Supply

_SLACK = 1e-9  # relative to D: a neutral way, which rounding must not decide
_CLEAR = 0.01  # relative to D: a decay that is too fast to be an error of a coarse mesh
_FELT = 1e-7  # the least share of the biomass, or of its turnover, that can unsettle the rest


def decays(jacobian: Array, dilution: float, has_masses: bool) -> bool:
    # Exponential growth with exact halving has neutral oscillations, which rounding blurs.
    slack = 1e-6 * dilution if has_masses else 0.0
    values = eigvals(jacobian)
    return bool((values.real < np.where(values.imag == 0, 0, slack)).all())


def is_strain_stable(
    operator: Operator, coarse: Operator | None, s: float, dilution: float, uptakes: Array
) -> bool:
    """On the substrate alone. ``uptakes`` are as in `is_kin_stable`.

    ``coarse`` has half as many modes, and rates that agree with those of ``operator``.
    """

    def jacobian(each: Operator) -> Array:
        matrix, growth, slopes, growth_slope = each.linearised(s, dilution, each.mode(s, dilution))
        corner = uptakes[0] * growth_slope - dilution
        top = uptakes[0] * growth + uptakes[1] * each.mass
        return np.block([[corner, top], [slopes[:, None], matrix]])

    if coarse and eigvals(jacobian(coarse)).real.max() < -_CLEAR * dilution:
        return True
    return decays(jacobian(operator), dilution, len(operator.mass) > 1)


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


def is_stable(
    balances: Balances,
    supply: Supply,
    unknowns: Array,
    dilution: float,
    linked: tuple[Exchange, Modes],
) -> bool:
    """On a kink in the rates, it must be so on every side. ``linked`` are from `Flows.shapes`."""

    def terms_at(points: Array, _: object) -> Array:
        flat = points.reshape(-1, points.shape[-1])
        terms = np.hstack([member.terms(flat) for member in balances.members])
        return terms.reshape(*points.shape[:-1], -1)

    terms, sides = balances.slopes.sides(terms_at, balances.points(unknowns[None])[0])
    # A flat side is neutral, and so, nearly, are strains that a rare switch ties.
    slack = _SLACK * dilution if len(sides) > 1 or balances.flows.links else 0.0
    for side in sides:
        slopes = np.zeros((balances.levels + 1, len(terms)))
        slopes[balances.slopes.read] = side
        jacobian = _jacobian(balances, supply, unknowns, dilution, terms, slopes, linked)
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
    linked: tuple[Exchange, Modes],
) -> Array:
    """The variables are the levels, and each strain's modes in units of its steady biomass."""
    n, point, s = balances.levels, balances.points(unknowns[None])[0], float(unknowns[0])
    # Slopes are first taken in each level and in the whole biomass, which the modes then share.
    level_slopes = np.column_stack([-np.diag(supply.turnover(dilution)), np.zeros(n)])
    mode_slopes, blocks, exchanges, masses = [], [], [], []
    parts = (np.split(each, len(balances.members)) for each in (all_terms, all_slopes.T))
    (exchange, shapes), group = linked, balances.flows.group
    at = balances.conditions(point, dilution)
    rows = zip(group, balances.members, unknowns[n:], *parts, strict=True)
    factor_slopes = {}
    for place, member, biomass, terms, slopes in rows:
        is_linked, factor_slopes[place] = place in shapes, slopes[GROWTH]
        tabulated = (
            exchange.member(place).operator if is_linked else member.operator(point, dilution)
        )
        operator = tabulated.scaled(terms[GROWTH])
        mode = exchange.mode(place, shapes[place], at) if is_linked else operator.mode(s, dilution)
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
    among = block_diag(*blocks)
    if shapes:
        held = dict(zip(group, unknowns[n:].tolist(), strict=True))
        by_strain = dict(zip(group, mode_slopes, strict=True))
        _add_switches(among, by_strain, linked, held, at, factor_slopes)
    slopes = np.vstack([level_slopes, *mode_slopes])
    by_modes = np.vstack([np.hstack(exchanges), among])
    by_modes += np.outer(slopes[:, n], np.concatenate(masses))
    return np.hstack([slopes[:, :n], by_modes])


def _add_switches(
    among: Array,
    mode_slopes: Modes,
    linked: tuple[Exchange, Modes],
    biomasses: dict[int, float],
    at: At,
    factor_slopes: Modes,
) -> None:
    """To the slopes of the modes in each other, and to each strain's slopes in the levels."""
    (exchange, shapes), ends = linked, np.cumsum([0, *map(len, mode_slopes.values())])
    spans = {place: slice(*ends[i : i + 2]) for i, place in enumerate(mode_slopes)}
    # Switches at division follow the growth of a strain without masses.
    faster = at._replace(factors={place: each + 1 for place, each in at.factors.items()})
    switches, more = (exchange.switches(tuple(shapes), each) for each in (at, faster))
    for (target, source), block in switches.items():
        ratio = biomasses[source] / biomasses[target]
        among[spans[target], spans[source]] += ratio * block
        by_factor = ratio * (more[target, source] - block) @ shapes[source]
        mode_slopes[target] += np.outer(by_factor, factor_slopes[source])
    whole = {place: biomasses[place] * u for place, u in shapes.items()}
    for place, slope in exchange.switch_slopes(whole, at).items():
        mode_slopes[place][:, 0] += slope / biomasses[place]
