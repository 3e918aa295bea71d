"""The equations of a steady state in which certain strains live, solved from many starts at once.

The unknowns are a row of all levels, and then the biomass of each of those strains.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._numerics.medium import Medium
from .._numerics.metabolism import DEATH, EXCHANGES, GROWTH
from ._clan import LEAST_SHARE
from ._exchange import At
from ._flows import Flows
from ._response import Response
from ._slopes import RatesAt, Slopes
from ._vessel import Supply

_TOLERANCE = 1e-12  # of an equation, relative to its terms
SINGULAR = 1e-10  # a Jacobian's distance from singular that rounding could account for


class Balances:
    """Each level's balance, and then each strain's net growth rate, with its switches.

    Corrections are [row, strain], as a `Response` takes them. After the strains come the links of
    ``flows``, whose first correction is to their rate.
    """

    def __init__(
        self, medium: Medium, supply: Supply, members: Sequence[Response], flows: Flows
    ) -> None:
        self.members, self.levels, self.flows = members, len(medium.names), flows
        self._medium, self._supply = medium, supply
        self.usual = np.append(medium.usual[:-1], np.full(len(members), medium.usual[-1]))
        self._small = np.append(self._least[:-1], np.where(flows.is_fed, 0, self._least[-1]))

    @cached_property
    def _least(self) -> Array:
        """For each level and the biomass, a size below which rates change little."""
        usual = self._medium.usual
        return np.append(np.minimum(self._medium.small, 1e-5 * usual[:-1]), 1e-6 * usual[-1])

    def points(self, unknowns: Array) -> Array:
        """The biomass is never quite 0, since a law may divide by it."""
        biomass = unknowns[:, self.levels :].sum(axis=1) + 1e-24 * self._least[-1]
        return np.column_stack([unknowns[:, : self.levels], biomass, np.zeros(len(unknowns))])

    def conditions(self, point: Array, dilution: float) -> At:
        terms = zip(self.flows.group, (m.terms(point[None])[0] for m in self.members), strict=True)
        factors, deaths = {}, {}
        for place, own in terms:
            factors[place], deaths[place] = max(float(own[GROWTH]), 0.0), float(own[DEATH])
        return At(min(float(point[0]), self._medium.s_max), dilution, factors, deaths)

    def while_rare(self, points: Array, dilutions: Array) -> Array:
        """[row, to, from]: the linear equations of the biomasses, with no corrections."""
        nothing, each = np.zeros((len(points), 2)), np.eye(len(self.members))
        rates = np.array([member.rates(points, dilutions, nothing) for member in self.members])
        moved = self.flows.signs * self.flows.rates(points[:, 0], rates[..., GROWTH])[:, None]
        net = (rates[..., GROWTH] - rates[..., DEATH]).T
        return np.asarray(moved @ each[self.flows.sources] + np.where(each, net[:, None], 0))

    def link_rates(self, point: Array, dilution: float, corrections: Array) -> Array:
        rates = self._rates_at(np.array([dilution]), corrections[None])(point[None], np.arange(1))
        return rates[0, rates.shape[1] - len(self.flows.links) :]

    @cached_property
    def slopes(self) -> Slopes:
        """In each level that a strain reads, and in the whole biomass if one reads that."""
        reads = set().union(*(member.reads for member in self.members)) - {self.levels + 1}
        read = np.array(sorted(reads))
        return Slopes(read, self._least[read])

    def starts(self, count: int) -> Array:
        """Evenly spread, some on a linear and some on a logarithmic scale."""
        rng = np.random.default_rng(count)  # a fixed design, so that an answer never changes
        shares = rng.permuted(
            np.tile((np.arange(count) + 0.5) / count, (len(self.usual), 1)), axis=1
        ).T
        lowest = np.append(self._small[: self.levels] * 10, 1e-4 * self.usual[self.levels :])
        logarithmic = lowest * (3 * self.usual / lowest) ** shares
        starts = np.where(rng.random(shares.shape) < 0.4, shares * self.usual, logarithmic)
        # A strain that is fed may live on its own growth, or be far rarer than its sources.
        is_rare = rng.random((count, len(self.members))) < rng.choice([0, 0.5, 1], (count, 1))
        for clan in self.flows.leading:
            is_rare[np.arange(count), rng.choice(np.flatnonzero(clan), count)] = False
        starts[:, self.levels :] *= np.where(is_rare, 1e-6, 1)
        return starts

    def solve(
        self, starts: Array, dilutions: Array, corrections: Array | None = None, most: int = 50
    ) -> tuple[Array, NDArray[np.bool_]]:
        """By Newton's method: the rows at which it ended, and which of them are solutions."""
        unknowns, solved = starts.copy(), np.zeros(len(starts), dtype=bool)
        if corrections is None:
            corrections = np.zeros((len(starts), len(self.members) + len(self.flows.links), 2))
        left, n = np.arange(len(starts)), self.levels
        last_alive = np.full_like(starts, np.nan)
        # A rare switch may leave shares far off at the tolerance, so it gets one more step.
        was_close = np.full(len(starts), not self.flows.links)
        with np.errstate(all="ignore"):
            for _ in range(most):
                x = unknowns[left]
                rates_at = self._rates_at(dilutions[left], corrections[left])
                rates, slopes = self.slopes.at(rates_at, self.points(x))
                errors, jacobians, terms = self._linearised(x, dilutions[left], rates, slopes)
                sizes = x + 1e-3 * self._small
                jacobians *= sizes[:, None]
                weights = np.abs(jacobians) @ np.ones(x.shape[1])
                known = np.isfinite(weights + errors).all(axis=1)
                inside = (x < 1e15 * self.usual).all(axis=1)
                shares = x[:, n:] / self.usual[n:]
                inside &= (shares @ self.flows.leading.T > 1e-15).all(axis=1)
                inside &= (shares > LEAST_SHARE).all(axis=1)
                close = known & (np.abs(errors) <= _TOLERANCE * (terms + weights)).all(axis=1)
                done = close & was_close[left]
                was_close[left[close]] = True
                solved[left[done & inside]] = True
                # Where a strain has stopped growing, no slope leads back. So go back halfway.
                alive = known & ((terms > 0) | (errors == 0))[:, n:].all(axis=1)
                back = ~alive & ~done & np.isfinite(last_alive[left, 0])
                last_alive[left[alive]] = x[alive]
                unknowns[left[back]] = (x[back] + last_alive[left[back]]) / 2
                on = known & inside & ~done & ~back
                steps = _newton_steps(errors[on], jacobians[on], weights[on])
                unknowns[left[on]] = self._stepped(x[on], steps * sizes[on])
                if not (left := left[on | back]).size:
                    break
        levels = unknowns[:, : self.levels]
        absent = self._supply.gain(dilutions[:, None]) == 0
        levels[absent & (levels < 1e-12 * self._small[: self.levels])] = 0
        return unknowns, solved

    def _stepped(self, x: Array, steps: Array) -> Array:
        """Nothing falls below 0, but a level or a rare strain that is aimed near 0 falls fast."""
        aim = x + steps
        lower = 0.1 * x
        lower[:, : self.levels] = np.minimum(lower, np.abs(aim))[:, : self.levels]
        biomass = x[:, self.levels :]
        is_rare = biomass < 0.1 * biomass @ self.flows.measures.T
        quick = np.minimum(lower, np.abs(aim) + 1e-15 * x)[:, self.levels :]
        lower[:, self.levels :][is_rare] = quick[is_rare]
        return np.clip(aim, lower, 10 * x + 0.1 * self.usual)

    def are_same(self, one: Array, others: Array, blur: Array | float = 0.0) -> NDArray[np.bool_]:
        allowed = 1e-5 * (one + 1e-3 * self._small) + blur
        return np.asarray((np.abs(others - one) <= allowed).all(axis=-1))

    def examine(
        self, unknowns: Array, dilution: float, corrections: Array
    ) -> tuple[int, float, Array]:
        """A solution's index, how far it is from singular (0 to about 1), and its blur.

        The index is the sign of det(−Jacobian), or 0 where a kink's sides differ in it, as at a
        fold. The blur is how far off each unknown may be. That matters for a level near 0 that is
        the difference of large terms.
        """
        rates_at = self._rates_at(np.array([dilution]), corrections[None])
        rates, sides = self.slopes.sides(rates_at, self.points(unknowns[None])[0])
        signs, regularity, blur = set(), 0.0, np.zeros(len(unknowns))
        for slopes in sides:
            _, (jacobian,), (terms,) = self._linearised(
                unknowns[None], np.array([dilution]), rates[None], slopes[:, None]
            )
            scaled = jacobian * (unknowns + self._small)
            for axis in (1, 0) * 3:
                scaled /= np.abs(scaled).max(axis=axis, keepdims=True) + 1e-300
            distance = float(np.linalg.svd(scaled, compute_uv=False)[-1])
            regularity = max(regularity, distance)
            if distance > SINGULAR:
                signs.add(int(np.sign(np.linalg.det(-scaled))))
                errors = _TOLERANCE * (terms + np.abs(jacobian) @ (unknowns + 1e-3 * self._small))
                blur = np.maximum(blur, np.abs(np.linalg.inv(jacobian)) @ errors)
        # Near a fold the bound is too generous, and would join states that differ.
        return sum(signs), regularity, np.minimum(blur, 1e-7 * self.usual)

    def _rates_at(self, dilutions: Array, corrections: Array) -> RatesAt:
        """Those of all strains, side by side, and then those of the links."""

        def rates_at(points: Array, rows: NDArray[np.intp]) -> Array:
            flat = points.reshape(-1, points.shape[-1])
            rows = np.tile(rows, len(flat) // len(rows))
            rates = [
                member.rates(flat, dilutions[rows], corrections[rows, own])
                for own, member in enumerate(self.members)
            ]
            if self.flows.links:
                rough = self.flows.rates(flat[:, 0], np.array(rates)[..., GROWTH])
                rates.append(rough + corrections[rows, len(self.members) :, 0])
            return np.hstack(rates).reshape(*points.shape[:-1], -1)

        return rates_at

    def _linearised(
        self, unknowns: Array, dilutions: Array, all_rates: Array, all_slopes: Array
    ) -> tuple[Array, Array, Array]:
        """The equations' errors, their Jacobians, and the sizes of their terms."""
        n, (rows, size), read = self.levels, unknowns.shape, self.slopes.read
        gain, turnover = (f(dilutions[:, None]) for f in (self._supply.gain, self._supply.turnover))
        errors, terms = np.zeros((2, rows, size))
        errors[:, :n], terms[:, :n] = gain - turnover * unknowns[:, :n], gain
        jacobians = np.zeros((rows, size, size))
        slopes = np.zeros((n + 1, rows, size))  # in each level and in the whole biomass
        cut = all_rates.shape[-1] - len(self.flows.links)
        parts = (
            np.split(each[..., :cut], len(self.members), axis=-1)
            for each in (all_rates, all_slopes)
        )
        for own, (rates, changes) in enumerate(zip(*parts, strict=True), n):
            biomass, made = unknowns[:, own, None], rates[:, EXCHANGES:]
            errors[:, :n] += biomass * made
            errors[:, own] = rates[:, GROWTH] - rates[:, DEATH]
            terms[:, own] = np.abs(rates[:, GROWTH])
            jacobians[:, :n, own] = made
            slopes[read, :, :n] += biomass * changes[..., EXCHANGES:]
            slopes[read, :, own] = changes[..., GROWTH] - changes[..., DEATH]
        if self.flows.links:
            biomass, signs, sources = unknowns[:, n:], self.flows.signs, self.flows.sources
            measure, rates = biomass @ self.flows.measures.T, all_rates[:, cut:]
            by_biomass = (signs * rates[:, None]) @ np.eye(size - n)[sources]
            by_biomass[:, range(size - n), range(size - n)] += errors[:, n:]
            gained = (rates * biomass[:, sources]) @ np.maximum(signs, 0).T
            errors[:, n:] = (by_biomass @ biomass[..., None])[..., 0] / measure
            terms[:, n:] = (terms[:, n:] * biomass + np.abs(gained)) / measure
            slopes[..., n:] *= biomass / measure
            slopes[read, :, n:] += (all_slopes[..., cut:] * biomass[:, sources]) @ signs.T / measure
            by_biomass -= errors[:, n:, None] * self.flows.measures
            jacobians[:, n:, n:] = by_biomass / measure[..., None]
        jacobians[..., :n] = slopes[:n].transpose(1, 2, 0)
        jacobians[..., n:] += slopes[n, ..., None]
        jacobians[:, range(n), range(n)] -= turnover
        return errors, jacobians, terms


def _newton_steps(errors: Array, jacobians: Array, weights: Array) -> Array:
    weights = np.maximum(weights, 1e-13 * np.abs(errors)) + 1e-300
    # The shift keeps a law that is flat here from making a matrix singular.
    matrices = jacobians / weights[..., None] - 1e-15 * np.pi * np.eye(errors.shape[1])
    return _solutions(matrices, -errors / weights)


def _solutions(matrices: Array, rights: Array) -> Array:
    """By least squares for a matrix in which the rounding of switches has undone the shift."""
    try:
        return np.linalg.solve(matrices, rights[..., None])[..., 0]
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.linalg.lstsq(matrices[0], rights[0], rcond=None)[0][None]
        halves = (np.array_split(each, 2) for each in (matrices, rights))
        return np.concatenate([*map(_solutions, *halves)])
