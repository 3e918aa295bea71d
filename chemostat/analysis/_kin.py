"""The strains of a culture that switches tie together: their tables, and their meshes."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._numerics.exits import AT_DIVISION, check_room_for_masses, exits_of
from .._numerics.laws import (
    StructuredLaws,
    UnstructuredLaws,
    natural_mass,
    tabulate_strain,
    tabulate_unstructured,
)
from .._numerics.mesh import first_mesh, halved, refined
from .._numerics.piecewise import Piecewise
from ..culture import Culture
from ..culture._parts import is_structured
from ..errors import AccuracyWarning
from ._descent import Descent, Group
from ._exchange import Exchange, Graded, Lump, Member, Modes
from ._spectrum import MOST_ELEMENTS, roughness_of, scan_levels

_BIRTH_MASS = 0.7  # about that of a newborn, as a share of the mean


class Kin:
    """Its tables hold up to ``s_max``. ``masses`` are those of cells in strains without masses.

    Attributes
    ----------
    links : list of (int, int)
        The places of each source and target between which cells can pass.
    laws : dict
        Those of the strains that have a link, by place.
    descent : Descent
        By all links, whether or not their rates are 0 at some substrate.
    first, coarse, finest : Exchange
        On meshes that stay as they are, on those that are refined, and on their halves.
    """

    def __init__(self, culture: Culture, masses: Sequence[float | None], s_max: float) -> None:
        strains, exits = culture.strains, exits_of(culture)
        check_room_for_masses(culture)
        self.names, self.s_max = [strain.name for strain in strains], s_max
        self.links = sorted({(i, way.target) for i, own in enumerate(exits) for way in own.routes})
        self.descent = Descent(len(strains), self.links)
        self.laws: dict[int, StructuredLaws | UnstructuredLaws] = {
            i: tabulate_strain(strain, natural_mass(strain, s_max), s_max, exits[i])
            if is_structured(strain := strains[i])
            else tabulate_unstructured(strain, masses[i], s_max, exits[i])
            for i in sorted({place for link in self.links for place in link})
        }
        self._edges = self._first_meshes()
        self._descent_by = cache(lambda links: Descent(len(strains), links))
        self.first = self.coarse = self._on(self._edges)
        self.finest = self._on({place: halved(edges) for place, edges in self._edges.items()})

    def has_masses(self, group: Group) -> bool:
        return any(place in self._edges for place in group)

    def rate_scale(self, group: Group) -> float:
        """About the fastest growth."""
        return max(
            laws.rate if isinstance(laws, StructuredLaws) else float(laws.mu.peaks[0])
            for laws in (self.laws[place] for place in group)
        )

    def tables(self, group: Group) -> list[Piecewise]:
        """All that depends on the substrate."""
        tables = []
        for laws in (self.laws[place] for place in group):
            if isinstance(laws, UnstructuredLaws):
                tables += laws.tables
            else:  # each switch on its own, since a rare one would not show in a sum
                surfaces = [laws.growth, laws.division, laws.death, *laws.switching]
                tables += [each.by_substrate for each in surfaces if each]
        return tables

    def flows(self, s: Array, growths: Mapping[int, Array]) -> Array:
        """[row, link]: the share of a source's biomass that passes in unit time.

        It is that of the sources in ``growths``, and rough for those with masses.
        """
        flows = np.zeros((len(s), len(self.links)))
        for source, growth in growths.items():
            laws, rates = self.laws[source], list[Array]()
            if isinstance(laws, StructuredLaws):
                pairs = zip(laws.switching, self._weights[source], strict=True)
                rates = [each.by_substrate(s) @ weights for each, weights in pairs]
                growth = _BIRTH_MASS * growth
            else:
                rates = [table(s)[:, 0] for table in laws.switching]
            for target, law, share in laws.routes:
                rate = growth if law == AT_DIVISION else rates[law]
                flows[:, self._numbers[source, target]] += share * np.maximum(rate, 0)
        return flows

    def descent_at(self, s: float) -> Descent:
        """By the links that cells take at this substrate."""
        return self._descents(np.array([s]))[0]

    @cached_property
    def descents(self) -> list[Descent]:
        """Those that there are at any substrate, where rates are 0 over a part of its range."""
        if not self.links:
            return [self.descent]
        return list(dict.fromkeys(self._descents(self._levels)))

    @cached_property
    def mixing(self) -> NDArray[np.bool_]:
        """[strain, strain]: whether switches that can be about as fast as growth join them."""
        fast = []
        if self.links:
            peaks = self.flows(self._levels, dict.fromkeys(self.laws, np.zeros(1))).max(axis=0)
            least = 0.3 * self.rate_scale(tuple(self.laws))
            fast = [link for link, peak in zip(self.links, peaks, strict=True) if peak > least]
        return Descent(len(self.names), fast + [link[::-1] for link in fast]).leads

    @cached_property
    def _levels(self) -> Array:
        return scan_levels(self.tables(tuple(self.laws)), self.s_max)[1:]

    def converge(
        self, group: Group, compare: Callable[[Exchange, Exchange], tuple[float, Modes]], what: str
    ) -> Exchange:
        """Refine until ``compare`` gives no modes. Else it gives the error and the fine modes."""
        while self.has_masses(group):
            error, modes = compare(self.coarse, self.finest)
            if not modes:
                break
            if not self._refine(modes):
                names = " + ".join(repr(self.names[place]) for place in group)
                message = f"{what} of {names} may be off by {error:.1g} on the finest mesh"
                warnings.warn(message, AccuracyWarning, stacklevel=4)
                break
        return self.finest

    def _refine(self, modes: Modes) -> bool:
        """Equal meshes stay equal, so that their errors cancel between strains that are alike."""
        roughness: dict[bytes, Array] = {}
        for place, u in modes.items():
            if (edges := self._edges.get(place)) is not None and u.any():
                own = roughness_of(u, halved(edges)) / np.abs(u).sum()
                roughness[edges.tobytes()] = roughness.get(edges.tobytes(), 0) + own
        worst = max((each.sum() for each in roughness.values()), default=0.0)
        finer = {
            place: refined(edges, own, MOST_ELEMENTS)
            for place, edges in self._edges.items()
            if (own := roughness.get(edges.tobytes())) is not None and own.sum() > 0.03 * worst
        }
        if all(len(edges) == len(self._edges[place]) for place, edges in finer.items()):
            return False
        self._edges = self._edges | finer
        self.coarse = self._on(self._edges)
        self.finest = self._on({place: halved(edges) for place, edges in self._edges.items()})
        return True

    def _on(self, meshes: dict[int, Array]) -> Exchange:
        @cache
        def member(place: int) -> Member:
            laws = self.laws[place]
            return Graded(laws, meshes[place]) if isinstance(laws, StructuredLaws) else Lump(laws)

        return Exchange(member)

    def _first_meshes(self) -> dict[int, Array]:
        """Each holds the cells of every strain that leads to it."""
        graded = {i: laws for i, laws in self.laws.items() if isinstance(laws, StructuredLaws)}
        spreads = {
            i: laws.m_max
            * np.append(laws.typical_mass * np.array([0, 0.5, 1]), first_mesh(laws, [])[-1])
            for i, laws in graded.items()
            if laws.rate
        }
        meshes = {}
        for place, laws in graded.items():
            own = [spreads[i] / laws.m_max for i in self.descent.above(place) if i in spreads]
            if own and not laws.rate:  # cells that never grow have the masses that they came with
                self.laws[place] = laws = replace(laws, typical_mass=float(own[0][2]))
            meshes[place] = first_mesh(laws, own)
        return meshes

    @cached_property
    def _numbers(self) -> dict[tuple[int, int], int]:
        return {link: number for number, link in enumerate(self.links)}

    @cached_property
    def _weights(self) -> dict[int, list[Array]]:
        """Each rate's factors of mass, near the typical one. Every other mass counts a little."""
        found = {}
        for place, laws in self.laws.items():
            if isinstance(laws, StructuredLaws):
                near = laws.typical_mass * np.linspace(0.5, 1, 16)
                found[place] = [
                    table(near).mean(axis=0) + 1e-6 * table(table.samples(3)).mean(axis=0)
                    for table in (each.by_mass for each in laws.switching)
                ]
        return found

    def _descents(self, levels: Array) -> list[Descent]:
        dividing = {
            place: np.abs(
                (laws.division.by_substrate if isinstance(laws, StructuredLaws) else laws.mu)(
                    levels
                )
            ).sum(axis=1)
            for place, laws in self.laws.items()
            if laws.routes
        }
        return [
            self._descent_by(tuple(self.links[i] for i in np.flatnonzero(row)))
            for row in self.flows(levels, dividing)
        ]
