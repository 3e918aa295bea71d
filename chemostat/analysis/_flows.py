"""Switches among strains that live together, where a metabolism sets their shares."""

import numpy as np
from scipy.linalg import block_diag

from .._checks import Array
from ..errors import SimulationError
from ._descent import Group
from ._exchange import At, Exchange, Modes, inflow
from ._kin import Kin
from ._spectrum import TOLERANCE, need_room

_RARE = 1e-3  # next to its sources


class Flows:
    """The links out of a group's strains. Arrays go by the order of that group.

    Attributes
    ----------
    links : list of (int, int)
    linked : Group
        The strains of the group that have any link, in or out.
    sources : ndarray
        Of each link.
    signs : ndarray
        [strain, link]: 1 for its target, and -1 for its source.
    is_fed : ndarray of bool
        Whether another of the group leads to a strain. It may then be as rare as it likes.
    leading : ndarray of bool
        [clan, strain], for the clans that no other feeds.
    measures : ndarray
        [strain, strain]: each one's balance is per unit of this sum of biomasses. So it is a rate
        of growth while the strain is common, and linear in its biomass while it is rare.
        Strains that mix quickly share one, so that their large flows cancel.
    """

    def __init__(self, kin: Kin, group: Group) -> None:
        self.kin, self.group = kin, group
        self.linked = tuple(place for place in group if place in kin.laws)
        self._numbers = [i for i, (source, _) in enumerate(kin.links) if source in group]
        self.links = [kin.links[i] for i in self._numbers]
        ends, places = np.array(self.links, dtype=int).reshape(-1, 2), np.array(group, dtype=int)
        self.sources = places.searchsorted(ends[:, 0])
        self.signs = 1.0 * (places[:, None] == ends[:, 1]) - (places[:, None] == ends[:, 0])
        feeds = kin.descent.leads[np.ix_(places, places)].T & ~np.eye(len(group), dtype=bool)
        self.is_fed, is_mixed = feeds.any(axis=1), kin.mixing[np.ix_(places, places)]
        self.measures = np.eye(len(group)) + feeds * np.where(is_mixed, 1, _RARE)
        clans = [np.isin(places, clan) for clan in kin.descent.within(group)]
        leading = [clan for clan in clans if not feeds[clan][:, ~clan].any()]
        self.leading = np.array(leading, dtype=bool).reshape(len(leading), len(group))

    def rates(self, s: Array, growths: Array) -> Array:
        """[row, link], from growth [strain, row]. They are rough for strains with masses."""
        own = {self.group[i]: growths[i] for i in set(self.sources.tolist())}
        return self.kin.flows(np.minimum(s, self.kin.s_max), own)[:, self._numbers]

    def exact(self, exchange: Exchange, shapes: Modes, at: At) -> Array:
        """The same, for strains with these shapes."""
        rates = dict.fromkeys(self.links, 0.0)
        for source, u in shapes.items():
            leaving = exchange.leaving(source, at)
            moved = {law: exchange.mass(source) @ each @ u for law, each in leaving.items()}
            for target, law, share in exchange.member(source).laws.routes:
                rates[source, target] += share * float(moved[law])
        return np.array(list(rates.values()))

    def shapes(self, biomasses: Array, at: At) -> tuple[Exchange, Modes]:
        """The modes of a unit of biomass of each linked strain, if they keep these biomasses."""
        held, found = dict(zip(self.group, biomasses.tolist(), strict=True)), list[Modes]()

        def compare(*meshes: Exchange) -> tuple[float, Modes]:
            shapes = [self._shapes_on(each, held, at) for each in meshes]
            found[:] = [shapes[1]]
            coarse, fine = (self.exact(*pair, at) for pair in zip(meshes, shapes, strict=True))
            errors = [*((coarse - fine) / (np.abs(fine) + 1e-300))]
            for place in self.linked:
                one, other = (
                    each.mode(place, own[place], at)
                    for each, own in zip(meshes, shapes, strict=True)
                )
                scale = abs(other.growth) + at.dilution
                need_room(self.kin.names[place], at.s, one, other, scale)
                errors += [(one.rate - other.rate) / scale, (one.growth - other.growth) / scale]
                if self.kin.has_masses((place,)):
                    errors.append((one.mean_mass or 0) / (other.mean_mass or 1) - 1)
            error = float(np.abs(errors).max())
            return error, {} if error <= TOLERANCE else shapes[1]

        exchange = self.kin.converge(self.linked, compare, "the steady state")
        return exchange, found[0] if found else {place: np.ones(1) for place in self.linked}

    def _shapes_on(self, exchange: Exchange, held: dict[int, float], at: At) -> Modes:
        blocks = {
            (target, source): block * (held[source] / held[target])
            for (target, source), block in exchange.blocks(self.linked, at).items()
        }
        shapes = Modes()
        for clan in self.kin.descent.within(self.linked):
            flats = [exchange.member(place).flat for place in clan]
            gains = [inflow(blocks, i, shapes) + 0 * u for i, u in zip(clan, flats, strict=True)]
            pace = self.kin.rate_scale(clan) * max(at.factors.get(place, 1.0) for place in clan)
            u = _relaxed(
                exchange.joined(blocks, clan),
                np.concatenate(gains),
                [*map(exchange.mass, clan)],
                np.concatenate(flats),
                pace + at.dilution,
            )
            if u is None:
                raise SimulationError(
                    f"the masses of {self.kin.names[clan[0]]!r} do not settle at D = "
                    f"{at.dilution:g}; leave out its division and kernel, or simulate the culture"
                )
            shapes |= {place: u[span] for place, span in exchange.spans(clan).items()}
        return shapes


def _relaxed(matrix: Array, gains: Array, rows: list[Array], u: Array, pace: float) -> Array | None:
    """Implicit steps in time, with each strain's biomass held at 1. They grow into Newton's.

    ``rows`` give the biomass of each strain's modes.
    """
    masses, owners = block_diag(*rows), block_diag(*(np.ones((len(row), 1)) for row in rows))
    u, nothing = u / (owners @ (masses @ u)), np.zeros((len(rows), len(rows)))
    speed = 4 * pace + 2 * np.abs(masses @ (matrix @ u + gains)).max()
    for _ in range(200):
        slopes = matrix @ u + gains
        rates = owners @ (masses @ slopes)
        system = np.block(
            [[np.diag(speed + rates) - matrix, owners * u[:, None]], [masses, nothing]]
        )
        step = np.linalg.solve(system, np.append(slopes - rates * u, nothing[0]))[: len(u)]
        u = u + step
        change = (np.abs(step) @ owners / (np.abs(u) @ owners)).max()
        if change <= 1e-11 and speed < 1e-3 * pace:
            return u
        speed *= np.clip(3 * change, 0.03, 1.2)  # a step gets longer once shapes change little
    return None
