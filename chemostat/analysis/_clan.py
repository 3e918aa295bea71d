"""Strains that switch into each other and so grow at one rate, with the strains that they feed."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, lu_factor, lu_solve

from .._numerics.laws import StructuredLaws
from ..errors import AccuracyWarning
from ._descent import Group
from ._exchange import At, Blocks, Exchange, Modes, inflow
from ._kin import Kin
from ._perron import rightmost
from ._spectrum import TOLERANCE, is_light, need_room

LEAST_SHARE = 1e-250  # of the biomass; a strain with less counts as absent
_NEAR = 0.01  # a relative rate whose sign the first mesh cannot be trusted with


class Clan:
    """It answers as a strain's spectrum does. Its rate is net of the switches out of it."""

    def __init__(self, kin: Kin, group: Group) -> None:
        self.kin, self.group = kin, group
        self.tables, self.rate_scale = kin.tables(group), kin.rate_scale(group)
        self._known: dict[tuple[object, ...], tuple[float, float]] = {}

    def rough_rate(self, s: float, dilution: float) -> float:
        return self.leading(self.kin.first, At(s, dilution))[0]

    def resolved(self, s: float, dilution: float) -> "_Resolved":
        return _Resolved(self, self.resolve(At(s, dilution)))

    resolved_rate = resolved

    def shrinker(self, s: float, dilution: float, least_rate: float) -> str:
        growing = {
            place: laws
            for place in self.group
            if isinstance(laws := self.kin.laws[place], StructuredLaws)
            and laws.growth.by_substrate(s).any()
        }
        if not growing:
            return ""
        exchange = self.resolve(at := At(s, dilution))
        if (rate := self.leading(exchange, at)[0]) < least_rate:
            return ""
        modes = _solved(exchange, exchange.blocks(self.group, at), self.group, rate, {})
        for place, laws in growing.items():
            if is_light(laws, exchange.member(place).operator.mode_of(modes[place], s, rate)):
                return self.kin.names[place]
        return ""

    def scale(self, at: At) -> float:
        """Of the rates that its own is the difference of."""
        return at.dilution + self.rate_scale * max(at.factors.get(i, 1.0) for i in self.group)

    def rate_near(self, rate: float, at: At) -> float:
        """Its rate, which is resolved if it is near this one."""
        rough = self.leading(self.kin.first, at)[0]
        if abs(rough - rate) > _NEAR * self.scale(at) or not self.kin.has_masses(self.group):
            return rough
        return self.leading(self.resolve(at), at)[0]

    def resolve(self, at: At) -> Exchange:
        """Meshes on which its rate is accurate here."""

        def compare(*meshes: Exchange) -> tuple[float, Modes]:
            coarse, fine = (self.leading(each, at)[0] for each in meshes)
            error = abs(coarse - fine) / (at.dilution + abs(fine) + 1e-3 * self.scale(at) + 1e-300)
            if error <= TOLERANCE:
                return error, {}
            return error, _solved(meshes[1], meshes[1].blocks(self.group, at), self.group, fine, {})

        return self.kin.converge(self.group, compare, "the growth rate")

    def leading(self, exchange: Exchange, at: At) -> tuple[float, float]:
        """The rightmost real eigenvalue, and its distance from the next."""
        key = exchange, at.s, at.dilution, *at.factors.values(), *at.deaths.values()
        if key not in self._known:
            self._known[key] = self._find_leading(exchange, at)
        return self._known[key]

    def _find_leading(self, exchange: Exchange, at: At) -> tuple[float, float]:
        matrix = exchange.joined(exchange.blocks(self.group, at), self.group)
        if exchange is self.kin.first or not self.kin.has_masses(self.group):
            return rightmost(matrix)
        # Strains that are alike have eigenvalues too close for one vector, so each gets its own.
        scale = self.scale(at) or 1.0
        shift = self.leading(self.kin.first, at)[0] + _NEAR * scale
        factors = lu_factor(shift * np.eye(len(matrix)) - matrix, check_finite=False)
        basis = block_diag(*(exchange.member(place).flat[:, None] for place in self.group))
        earlier = np.inf
        for _ in range(60):
            basis = np.linalg.qr(basis)[0]
            image = lu_solve(factors, basis, check_finite=False)
            offset, gap = rightmost(-np.linalg.inv(basis.T @ image))
            if abs(offset - earlier) < 1e-16 * scale:
                return shift + offset, gap
            basis, earlier = image, offset
        return rightmost(matrix)


@dataclass(frozen=True)
class _Resolved:
    clan: Clan
    exchange: Exchange

    def rate(self, s: float, dilution: float) -> float:
        return self.clan.leading(self.exchange, At(s, dilution))[0]


@dataclass(frozen=True, eq=False)
class Balance:
    """The shape to which a clan and all that it feeds settle, with a biomass of 1 in all.

    Attributes
    ----------
    rate : float
        At which it grows: 0 in a steady state, but for the error of the mesh.
    gap : float
        The least difference of rates on which the shares depend.
    """

    exchange: Exchange
    modes: Modes
    rate: float
    gap: float

    def share(self, place: int) -> float:
        return float(self.exchange.mass(place) @ self.modes[place])


def balances(leader: Clan, fed: list[Clan], at: At) -> tuple[Balance, Balance] | None:
    """On coarse and on fine meshes, or None if one that is fed would outgrow the leader."""
    kin, scale = leader.kin, leader.scale(at)
    group = tuple(sorted(place for clan in (leader, *fed) for place in clan.group))
    rounding = (2e-14 if kin.has_masses(group) else 1e-15) * scale
    # Each is compared with the leader on the meshes that its own rate has called for.
    rates = []
    for clan in fed:
        rates.append(clan.rate_near(0.0, at))
        if rates[-1] > _NEAR * scale:
            return None
    rate = leader.leading(kin.finest, at)[0]
    near = [clan for clan, own in zip(fed, rates, strict=True) if own > -_NEAR * scale]
    if any(clan.leading(kin.finest, at)[0] > rate - 10 * rounding for clan in near):
        return None

    def balance_on(exchange: Exchange) -> Balance:
        rate, gap = leader.leading(exchange, at)
        blocks, modes = exchange.blocks(group, at), Modes()
        for clan in (leader, *fed):
            modes |= _solved(exchange, blocks, clan.group, rate, modes)
        total = sum(exchange.mass(place) @ u for place, u in modes.items())
        modes = {
            place: modes[place] / total
            for place in group
            if abs(exchange.mass(place) @ modes[place] / total) > LEAST_SHARE
        }
        gaps = [abs(rate - clan.leading(exchange, at)[0]) for clan in near]
        return Balance(exchange, modes, rate, min(gap, scale, *gaps) + 1e-300)

    found: list[Balance] = []

    def compare(*meshes: Exchange) -> tuple[float, Modes]:
        found[:] = coarse, fine = [balance_on(each) for each in meshes]
        errors = [0.0]
        for place in fine.modes.keys() & coarse.modes.keys():
            one, other = (each.exchange.mode(place, each.modes[place], at) for each in found)
            need_room(kin.names[place], at.s, one, other, abs(other.growth) + at.dilution)
            errors += [
                coarse.share(place) / fine.share(place) - 1,
                (one.growth - other.growth) / (abs(other.growth) + at.dilution),
                (one.mean_mass or 0) / (other.mean_mass or 1) - 1,
            ]
        error = float(np.abs(errors).max())
        return error, {} if error <= 5 * TOLERANCE + 10 * rounding / fine.gap else fine.modes

    kin.converge(group, compare, "the steady state")
    coarse, fine = found or [balance_on(kin.finest)] * 2
    if (error := rounding / fine.gap) > 1e-4:
        warnings.warn(
            f"the shares of {' + '.join(repr(kin.names[place]) for place in group)} hang on a "
            f"difference of {fine.gap:.1g} in their rates, so rounding may leave them off by "
            f"{error:.1g}",
            AccuracyWarning,
            stacklevel=4,
        )
    return coarse, fine


def _solved(exchange: Exchange, blocks: Blocks, group: Group, rate: float, known: Modes) -> Modes:
    """The modes with which a clan grows at this rate: its own, or as fed by those ``known``.

    Each strain is scaled by its biomass so far, so that a rare one is as accurate as any.
    """
    spans, matrix = exchange.spans(group), -exchange.joined(blocks, group)
    sizes = [span.stop - span.start for span in spans.values()]
    masses = block_diag(*map(exchange.mass, group))
    u = np.concatenate([exchange.member(place).flat for place in group])
    gains = np.concatenate([inflow(blocks, place, known) + 0 * u[spans[place]] for place in group])
    # Inverse iteration needs a matrix that is not quite singular.
    nudge = 0.0 if known else 1e-14 * (np.abs(matrix.diagonal()) + abs(rate)) + 1e-30
    matrix[np.diag_indices(len(u))] += rate + nudge
    weights = np.ones(len(group))
    for _ in range(40):
        scales = weights.repeat(sizes)
        factors = lu_factor(matrix * (scales / scales[:, None]), check_finite=False)
        earlier, right = u, gains if known else u
        u = scales * lu_solve(factors, right / scales, check_finite=False)
        u = u if known else u / (masses @ u).sum()
        weights = np.maximum(np.abs(masses @ u), 1e-20 * LEAST_SHARE)
        if (known and len(group) == 1) or (
            np.abs(u - earlier) <= 1e-11 * (weights / masses.max(axis=1)).repeat(sizes)
        ).all():
            break
    return {place: u[span] for place, span in spans.items()}
