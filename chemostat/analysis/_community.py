"""Steady states where a metabolism ties growth to several levels, so that strains may coexist."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from .._checks import Array
from .._numerics.medium import Medium
from .._numerics.metabolism import DEATH, EXCHANGES, GROWTH
from ..culture import Culture, Inoculum
from ..culture._parts import mean_masses
from ..errors import AccuracyWarning, SimulationError
from ._balances import SINGULAR, Balances
from ._break_even import need_loss
from ._clan import Clan
from ._descent import Descent, Group
from ._flows import Flows
from ._kin import Kin
from ._perron import rightmost
from ._response import Response, need_timeless
from ._stability import is_stable
from ._states import Row, row_of
from ._vessel import Supply

MOST_GROUPS = 255
# For each group, the starts at each dilution rate and in all. The second are for a missing state.
_STARTS = ((48, 256), (256, 4096))
_NEUTRAL = 1e-8  # a net rate, relative to the losses
_NEAR = 0.1  # one whose sign an interpolated rate cannot be trusted with
# In units of the fastest growth.
_SCAN = np.concatenate(
    [4.0 ** np.arange(-10, -3), 2 ** np.arange(-6, 2, 1 / 3), 4.0 ** np.arange(1, 11)]
)


@dataclass(frozen=True, eq=False)
class _Root:
    group: Group
    unknowns: Array
    point: Array
    index: int
    blur: Array  # how far off each unknown may be
    prospects: Array  # of each strain, if rare: its net rate, relative to its growth and losses


class Community:
    """A culture's strains at its feeds. Each group of them is searched on its own."""

    def __init__(self, culture: Culture, purpose: str) -> None:
        self._culture, self._purpose = culture, purpose
        self._supply = Supply(culture, purpose)
        medium = Medium(_without_start(culture, self._supply))
        for place, rates in medium.metabolisms.items():
            need_timeless(culture.strains[place], rates, medium.probes(16), purpose)
        self._prepare(medium.reaching(float(medium.usual[0])))

    def _prepare(self, medium: Medium) -> None:
        self._medium = medium
        self._members = [Response(medium, *each) for each in enumerate(mean_masses(self._culture))]
        self._kin = Kin(medium.tabulated, mean_masses(self._culture), medium.s_max)
        self._clan = cache(partial(Clan, self._kin))
        groups = dict.fromkeys(group for each in self._kin.descents for group in self._groups(each))
        self._balances = {group: self._balances_of(group) for group in sorted(groups, key=len)}
        self._everyone = self._balances_of(tuple(range(len(self._members))))

    def _balances_of(self, group: Group) -> Balances:
        members = [self._members[place] for place in group]
        return Balances(self._medium, self._supply, members, Flows(self._kin, group))

    def _groups(self, descent: Descent) -> Iterator[Group]:
        """No more clans can break even than there are things that their rates depend on.

        All that they lead to live with them.
        """
        clans = descent.clans
        reads = [set().union(*(self._members[place].reads for place in clan)) for clan in clans]
        sizes = range(min(len(reads), len(set().union(*reads))) + 1)
        if (count := sum(math.comb(len(reads), size) for size in sizes[1:])) > MOST_GROUPS:
            raise ValueError(
                f"{self._purpose} would have to search {count} groups of strains that might "
                f"coexist, and takes at most {MOST_GROUPS}; give fewer strains"
            )
        for size in sizes:
            for chosen in itertools.combinations(range(len(reads)), size):
                if size <= len(set().union(*(reads[each] for each in chosen))):
                    yield descent.below(place for each in chosen for place in clans[each])

    def rows(self, dilutions: Array) -> list[Row]:
        for clan in self._kin.descent.clans:
            grower = (
                self._clan(clan) if clan[0] in self._kin.laws else self._members[clan[0]].spectrum
            )
            for place in clan:
                need_loss(self._culture.strains[place], grower, float(dilutions.max(initial=0)))
        rows, found = [], self._search(dilutions)
        self._check(dilutions, found)
        for dilution, roots in zip(dilutions.tolist(), found, strict=True):
            # Rounding must not order the states that share a substrate.
            roots.sort(key=lambda root: (not root.group, float(f"{root.unknowns[0]:.8g}")))
            rows += [self._row(root, dilution) for root in roots]
        return rows

    def critical_dilution(self) -> float:
        rate = max(member.spectrum.rate_scale for member in self._members)
        dilutions = np.union1d(rate * _SCAN, self._last_invaded(rate))
        found = self._search(dilutions, exact=False)
        living = [i for i, roots in enumerate(found) if len(roots) > 1]
        above = slice(max(living, default=0), None)
        self._check(dilutions[above], found[above])
        if not living or living[-1] == len(dilutions) - 1:
            return math.inf if living else 0.0
        dilution, roots = dilutions[living[-1]], found[living[-1]]
        for _ in range(8):  # another branch may begin before this one ends
            critical = max(self._end(root, dilution) for root in roots if root.group)
            dilution = critical * (1 + 1e-5)
            if len(roots := self._search(np.array([dilution]))[0]) == 1:
                self._check(np.array([dilution]), [roots])
                return critical
        raise SimulationError(f"the living states could not be followed past D = {critical:g}")

    def _last_invaded(self, rate: float) -> Array:
        """About the highest D at which cells can start from none, however narrow their range."""
        dilutions = rate * np.geomspace(_SCAN[0], _SCAN[-1], 4000)
        points = self._balances[()].points(self._supply.levels(dilutions[:, None]))
        matrices = np.nan_to_num(self._everyone.while_rare(points, dilutions))
        net = np.linalg.eigvals(matrices).real if self._kin.links else matrices.diagonal(0, 1, 2)
        return dilutions[(net > 0).any(axis=1)][-1:]

    def _end(self, root: _Root, dilution: float) -> float:
        """The highest D on a state's branch, by trying ever closer ones from the last that held."""
        balances, unknowns, span = self._balances[root.group], root.unknowns, 0.3
        offsets = np.linspace(-1, 1, 129)
        for _ in range(100):
            tried = dilution * np.exp(span * offsets)
            corrections = np.tile(
                self._corrections(balances, unknowns, dilution), (len(tried), 1, 1)
            )
            ends, solved = balances.solve(
                np.tile(unknowns, (len(tried), 1)), tried, corrections, 16
            )
            if solved.any():
                best = np.flatnonzero(solved)[-1]
                unknowns, dilution = ends[best], float(tried[best])
            if solved[-1] or not solved.any():
                span = min(8 * span, 0.3)
            elif (span := span / 32) < 1e-9:
                return dilution
        raise SimulationError(f"the living states could not be followed past D = {dilution:g}")

    def _search(self, dilutions: Array, *, exact: bool = True) -> list[list[_Root]]:
        """The states at each dilution rate. Rates stay interpolated unless ``exact``."""
        found = [[self._root((), self._supply.levels(d), d, exact)[0]] for d in dilutions.tolist()]
        for group in list(self._balances)[1:]:
            left = list(range(len(dilutions)))
            for each, in_all in _STARTS:
                if left:
                    count = max(each, in_all // len(left))
                    self._add_roots(group, dilutions[left], [found[i] for i in left], count, exact)
                    left = [i for i in left if not self._is_whole(found[i], group)]
        highest = max(float(root.unknowns[0]) for roots in found for root in roots)
        if highest > self._medium.s_max * (1 + 1e-9):  # cells make substrate
            self._prepare(self._medium.reaching(2 * highest))
            return self._search(dilutions, exact=exact)
        return found

    def _check(self, dilutions: Array, found: list[list[_Root]]) -> None:
        for dilution, roots in zip(dilutions.tolist(), found, strict=True):
            for group in self._balances:
                if not self._is_whole(roots, group):
                    self._warn(group, dilution)
                    return

    def _is_whole(self, roots: list[_Root], group: Group) -> bool:
        """Nothing can be told of a group whose cells switch out of it at some levels."""
        return self._kin.descent.below(group) != group or _adds_up(roots, group)

    def _add_roots(
        self, group: Group, dilutions: Array, found: list[list[_Root]], count: int, exact: bool
    ) -> None:
        balances = self._balances[group]
        starts = np.tile(balances.starts(count), (len(dilutions), 1))
        ends, solved = balances.solve(starts, dilutions.repeat(count))
        for i, (dilution, roots) in enumerate(zip(dilutions.tolist(), found, strict=True)):
            own = slice(i * count, (i + 1) * count)
            candidates = list(_distinct(balances, ends[own][solved[own]]))
            edges = [*self._edges(roots, group)]
            # A state that has just branched off may be one that the starts or the tables miss.
            candidates += [start for start, prospect in edges if abs(prospect) < _NEAR]
            # Beside a neutral strain there is a line of states, of which only the ends are listed.
            least = 1e-3 if any(abs(prospect) <= _NEUTRAL for _, prospect in edges) else SINGULAR
            for candidate in candidates:
                unknowns = self._polished(balances, candidate, dilution, exact)
                if unknowns is None or any(
                    balances.are_same(unknowns, known.unknowns, 2 * known.blur)
                    for known in roots
                    if known.group == group
                ):
                    continue
                root, regularity = self._root(group, unknowns, dilution, exact)
                if regularity > least and not self._leaks(root, dilution):
                    roots.append(root)

    def _leaks(self, root: _Root, dilution: float) -> bool:
        """Whether cells switch to a strain that is not there."""
        balances = self._balances[root.group]
        outward = balances.flows.signs.sum(axis=0) < 0
        if not outward.any():
            return False
        rough = self._corrections(balances, root.unknowns, dilution, exact=False)
        return bool(balances.link_rates(root.point, dilution, rough)[outward].any())

    def _edges(self, roots: list[_Root], group: Group) -> Iterator[tuple[Array, float]]:
        """Each state that lacks one of the group, with a little of that one, and its prospect.

        What that one leads to may be lacking too.
        """
        balances, descent = self._balances[group], self._kin.descent
        for root in roots:
            lacking = set(group) - set(root.group)
            heads = [place for place in sorted(lacking) if lacking <= set(descent.below([place]))]
            if set(root.group) < set(group) and heads:
                start = 1e-4 * balances.usual
                start[np.append([True] * balances.levels, np.isin(group, root.group))] = (
                    root.unknowns
                )
                yield start, root.prospects[heads[0]]

    def _polished(
        self, balances: Balances, unknowns: Array, dilution: float, exact: bool
    ) -> Array | None:
        """A solution near these unknowns, or None."""
        corrections = self._corrections(balances, unknowns, dilution, exact)
        for _ in range(40):
            (unknowns,), (solved,) = balances.solve(
                unknowns[None], np.array([dilution]), corrections[None], 20
            )
            if not solved:
                return None
            earlier, corrections = (
                corrections,
                self._corrections(balances, unknowns, dilution, exact),
            )
            scales = [[m.spectrum.rate_scale or dilution, dilution] for m in balances.members]
            point = balances.points(unknowns[None])[0]
            if balances.flows.links:
                scales += [[abs(r), 0] for r in balances.link_rates(point, dilution, corrections)]
            if (np.abs(corrections - earlier) <= 1e-9 * np.array(scales)).all():
                return unknowns
        raise SimulationError(f"a steady state at D = {dilution:g} does not settle on the mesh")

    def _corrections(
        self, balances: Balances, unknowns: Array, dilution: float, exact: bool = True
    ) -> Array:
        point, flows = balances.points(unknowns[None])[0], balances.flows
        found = np.zeros((len(flows.group) + len(flows.links), 2))
        if not exact:
            return found
        modes, rates = {}, None
        if self._kin.has_masses(flows.linked):
            at = balances.conditions(point, dilution)
            exchange, shapes = flows.shapes(unknowns[balances.levels :], at)
            modes = {place: exchange.mode(place, u, at) for place, u in shapes.items()}
            rates = flows.exact(exchange, shapes, at)
        for own, (place, member) in enumerate(zip(flows.group, balances.members, strict=True)):
            found[own] = member.correction(point, dilution, modes.get(place))
        if rates is not None:
            found[len(flows.group) :, 0] = rates - balances.link_rates(point, dilution, found)
        return found

    def _root(
        self, group: Group, unknowns: Array, dilution: float, exact: bool
    ) -> tuple[_Root, float]:
        """And how far its Jacobian is from singular."""
        balances = self._balances[group]
        point = balances.points(unknowns[None])[0]
        self._medium.check(point.tolist())
        prospects = self._prospects(group, point, dilution, exact)
        corrections = self._corrections(balances, unknowns, dilution, exact)
        index, regularity, blur = 1, 1.0, np.zeros_like(unknowns)
        if group:
            index, regularity, blur = balances.examine(unknowns, dilution, corrections)
        return _Root(group, unknowns, point, index, blur, prospects), regularity

    def _prospects(self, group: Group, point: Array, dilution: float, exact: bool) -> Array:
        """Those of the strains that are absent. A clan has one for all."""
        prospects, s = np.zeros(len(self._members)), min(float(point[0]), self._medium.s_max)
        absent = tuple(place for place in range(len(prospects)) if place not in group)
        for clan in self._kin.descent_at(s).within(absent):
            if clan[0] not in self._kin.laws:
                prospects[clan[0]] = _prospect(self._members[clan[0]], point, dilution, exact)
                continue
            if exact:
                rate = self._clan(clan).rate_near(0.0, self._everyone.conditions(point, dilution))
            else:
                (matrix,) = self._everyone.while_rare(point[None], np.array([dilution]))
                rate = rightmost(matrix[np.ix_(clan, clan)])[0]
            prospects[list(clan)] = rate / (dilution + abs(rate))
        return prospects

    def _row(self, root: _Root, dilution: float) -> Row:
        balances = self._balances[root.group]
        levels, biomasses = (part.tolist() for part in np.split(root.unknowns, [balances.levels]))
        at = balances.conditions(root.point, dilution)
        exchange, shapes = linked = balances.flows.shapes(np.array(biomasses), at)
        living = {
            member.name: (
                biomass,
                exchange.mode(place, shapes[place], at)
                if place in shapes
                else member.mode(root.point, dilution),
            )
            for place, member, biomass in zip(root.group, balances.members, biomasses, strict=True)
        }
        stable = bool((root.prospects <= _NEUTRAL).all()) and (
            not living or is_stable(balances, self._supply, root.unknowns, dilution, linked)
        )
        return row_of(self._culture, dilution, levels, living, stable)

    def _warn(self, group: Group, dilution: float) -> None:
        names = " + ".join(repr(self._members[place].name) for place in group)
        cause = "The cells may grow without bound, or settle on a jump in their rates"
        points = np.tile([*self._medium.usual, 0.0], (len(self._medium.names), 1))
        np.fill_diagonal(points, 0)
        for rates in filter(None, map(self._medium.metabolisms.get, group)):
            for level in np.flatnonzero(rates.on(points)[:, EXCHANGES:].diagonal() < 0):
                cause = f"{rates.label} takes up {self._medium.names[level]} when there is none"
        warnings.warn(
            f"{self._purpose} has missed a state of {names} at D = {dilution:g}, or else the "
            f"culture cannot settle there. {cause}; simulate the culture to see",
            AccuracyWarning,
            stacklevel=5,
        )


def _without_start(culture: Culture, supply: Supply) -> Culture:
    """What is there at first must not set the scales of the search."""
    feed, *feeds = supply.feeds.tolist()
    solutes = [
        replace(solute, initial=max(fed, solute.saturation))
        for solute, fed in zip(culture.solutes, feeds, strict=True)
    ]
    inocula = [Inoculum(strain, count=0) for strain in culture.strains]
    return Culture(culture.reactor, inocula, feed, solutes=solutes, switches=culture.switches)


def _distinct(balances: Balances, rows: Array) -> Iterator[Array]:
    while len(rows):
        yield rows[0]
        rows = rows[~balances.are_same(rows[0], rows)]


def _prospect(member: Response, point: Array, dilution: float, exact: bool) -> float:
    def relative(correction: Array) -> float:
        rates = member.rates(point[None], np.array([dilution]), correction[None])[0]
        return float((rates[GROWTH] - rates[DEATH]) / (max(rates[[GROWTH, DEATH]]) or dilution))

    rough = relative(np.zeros(2))
    return relative(member.correction(point, dilution)) if exact and abs(rough) < _NEAR else rough


def _adds_up(roots: list[_Root], group: Group) -> bool:
    """The indices of the states that none of a group can invade sum to 1, if it is bounded.

    That is the theorem of Poincaré and Hopf. It says nothing where a strain is neutral.
    """
    total = 0
    for root in roots:
        if set(root.group) <= set(group):
            prospects = root.prospects[[place for place in group if place not in root.group]]
            if (prospects <= _NEUTRAL).all():
                if (prospects >= -_NEUTRAL).any():
                    return True
                total += root.index
    return total == 1
