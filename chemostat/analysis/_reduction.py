"""The paper's model reduction: from a culture with masses to one without."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, instance
from .._numerics.medium import Medium
from .._numerics.piecewise import ORDER, Piecewise
from .._numerics.scales import SubstrateScales
from .._numerics.tabulate import tabulate
from ..culture import Culture, Inoculum, Reactor, Solute, Strain
from ..culture._parts import is_structured
from ..culture._reactor import varies
from ..culture._sampling import frozen, highest_levels, highest_substrate
from ..errors import AccuracyWarning, SimulationError
from ..inputs import Feedback
from ..kinetics import Metabolism, SpecificGrowthRate
from ..kinetics._growth import metabolism_of
from ._break_even import Chemostat
from ._community import Community
from ._response import ignores_mass, reads_time
from ._spectrum import Structured, is_light, shrinking, spectrum_of
from ._vessel import kind_of, last_value, refuse_switches, volume_at

_MOST_WORK = 16  # on a table, relative to its first pieces; 2 is usual


class _Reduced(NamedTuple):
    strain: Strain
    mass: float | None  # of a cell
    rate: float  # about its fastest growth


def reduce(culture: Culture) -> Culture:
    """The unstructured culture with μ(s) = Λ(s), for the ODE and the BDP.

    Its ODE has the IDE's steady substrate, biomass and count. Each strain keeps its initial
    biomass, and its cell mass is the stable mean at its steady state, or at the feed if it has
    none. Losses stay apart from μ, as the rates that the stable distribution suffers. Strains
    without masses are kept as they are.

    The reactor is kept whole. The steady state that sets the cell mass is that of its dilution
    and its feed alone, without inflow, outflow or actions. A schedule counts with its last value.
    A `Feedback` or a function counts as no dilution, or as a feed of the highest substrate known
    at the start. A ``withdrawal`` that depends on mass is reduced at that one dilution rate, so
    it is refused with an outflow, or with a dilution that is neither a number nor in steps.

    Solutes, maintenance and products are kept. So is a `Metabolism`, in a strain whose growth is
    exponential and whose losses are numbers. Any other with masses is refused.

    Switches between strains without masses are kept, and any other is refused. So is a strain
    whose cells shrink without bound in this reactor.
    """
    instance("culture", culture, Culture, "chemostat.paper.culture('oscillations')")
    refuse_switches(
        culture,
        {strain.name for strain in culture.strains if is_structured(strain)},
        "reduce needs each strain with masses to have a stable distribution of its own",
        "use the IDE, the IBM or Hybrid, or reduce the culture without it and add it afterward",
    )
    s_max = highest_substrate(culture)
    reactor = culture.reactor
    dilution, feed = last_value(reactor.dilution, 0.0), last_value(reactor.feed, s_max)
    solutes = map(_settled, culture.solutes, highest_levels(culture)[1:])
    settled = replace(culture, reactor=Reactor(reactor.volume, dilution, feed), solutes=(*solutes,))
    reduced = _with_metabolisms(settled, dilution, s_max)
    if plain := tuple(each for each in culture.inocula if not metabolism_of(each.strain.growth)):
        apart = replace(settled, inocula=plain, switches=())  # none touches a strain with masses
        reduced |= _on_substrate(apart, reactor, dilution, s_max)

    def inoculum(old: Inoculum) -> Inoculum:
        if old.strain.name not in reduced:
            return old
        if old._law is None and old.biomass is None:
            return replace(old, strain=reduced[old.strain.name].strain)
        strain, mass, rate = reduced[old.strain.name]
        counted = old.biomass is None and not old._is_empty
        volume = volume_at(reactor, old.time, rate, "reduce") if counted else reactor.volume
        return Inoculum(strain, masses=mass, biomass=old._biomass(volume), time=old.time)

    return replace(culture, inocula=tuple(map(inoculum, culture.inocula)))


def _settled(solute: Solute, highest: float) -> Solute:
    feed, transfer = last_value(solute.feed, highest), last_value(solute.transfer, 0.0)
    return replace(solute, feed=feed, transfer=transfer)


def _on_substrate(
    settled: Culture, reactor: Reactor, dilution: float, s_max: float
) -> dict[str, _Reduced]:
    chemostat = Chemostat(settled, "reduce", s_max)
    feed, reduced = chemostat.feed, {}
    for place, strain in enumerate(settled.strains):
        spectrum = chemostat.spectrum(place)
        if isinstance(spectrum, Structured):
            if callable(strain.withdrawal):
                _need_known_dilution(reactor, strain)
            if dilution and (message := chemostat.runaway((place,), dilution)):
                raise SimulationError(message)
            roots = chemostat.break_evens((place,), dilution) if dilution else []
            home = roots[0] if roots else feed if spectrum.grows(feed) else s_max
            mass = spectrum.resolved(home, dilution).mode(home, dilution).mean_mass
            lumped = _reduced(strain, spectrum, s_max, dilution, home)
            reduced[strain.name] = _Reduced(lumped, mass, spectrum.rate_scale)
    return reduced


def _with_metabolisms(settled: Culture, dilution: float, s_max: float) -> dict[str, _Reduced]:
    """Those whose masses only set their count, so that leaving them out is exact."""
    strains = {
        place: strain
        for place, strain in enumerate(settled.strains)
        if metabolism_of(strain.growth) and is_structured(strain)
    }
    for strain in strains.values():
        if not ignores_mass(strain):
            is_bare = isinstance(strain.growth, Metabolism)
            part = "losses that are functions" if is_bare else type(strain.growth).__name__
            raise ValueError(
                f"reduce cannot leave out the masses of {strain.name!r}, which has the Metabolism "
                f"{type(metabolism_of(strain.growth)).__name__} with {part}; use the IDE, or give "
                "the metabolism itself as growth, with numbers as death and withdrawal"
            )
    if not strains:
        return {}
    medium, states, reduced = Medium(settled, s_max), [], {}
    rates, points = medium.metabolisms, medium.probes(16)
    if dilution and not any(reads_time(settled.strains[i], rates[i], points) for i in rates):
        rows = Community(settled, "reduce").rows(np.array([dilution]))
        states = sorted((row.state for row in rows), key=lambda state: not state.stable)
    for place, strain in strains.items():
        owns = [state.strains[strain.name] for state in states]
        masses = [own.biomass * settled.reactor.volume / own.count for own in owns if own.count]
        if not masses:
            spectrum = spectrum_of(medium.tabulated.strains[place], s_max)
            masses = [spectrum.resolved(s_max, dilution).mode(s_max, dilution).mean_mass or 0.0]
        lumped = replace(strain, division=None, kernel=None, m_max=None)
        reduced[strain.name] = _Reduced(lumped, masses[0], medium.paces[place])
    return reduced


def _need_known_dilution(reactor: Reactor, strain: Strain) -> None:
    unknown = isinstance(reactor.dilution, Feedback) or varies(reactor.dilution)
    if unknown or reactor.outflow != 0:
        part = f"{kind_of(reactor.dilution)} as dilution" if unknown else "an outflow"
        raise ValueError(
            f"reducing {strain.name!r}, whose withdrawal depends on mass, needs a known dilution "
            f"rate, not {part}; give withdrawal as a number, or use the IDE"
        )


def _reduced(
    strain: Strain, spectrum: Structured, s_max: float, dilution: float, home: float
) -> Strain:
    rates = _StableRates(strain, spectrum, s_max, dilution, home)
    death, withdrawal = None, strain.withdrawal
    if callable(withdrawal):
        # A factor cannot depend on the substrate, so what does is counted with death.
        withdrawal = float(rates(np.linspace(0, s_max, 200))[:, 2].min()) * 0.999
    if strain.death is not None or callable(strain.withdrawal):
        death = _ReducedDeath(rates, dilution * (1 if withdrawal is None else withdrawal))
    return Strain(
        _ReducedGrowth(rates),
        biomass_yield=strain.biomass_yield,
        name=strain.name,
        death=death,
        withdrawal=withdrawal,
        maintenance=strain.maintenance,
        products=strain.products,
    )


class _StableRates:
    """The stable distribution's growth, its total loss and its withdrawal factor, against s."""

    def __init__(
        self, strain: Strain, spectrum: Structured, s_max: float, dilution: float, home: float
    ) -> None:
        self._strain, self._dilution, self._home = frozen(strain), dilution, home
        self._parts = [self._tabulate(spectrum, 0.0, s_max)]
        self.breakpoints = np.concatenate([table.breaks for table in spectrum.tables])

    def __call__(self, s: Any) -> Array:
        s = np.asarray(s, dtype=float)
        while s.max(initial=0) > (top := self._parts[-1].edges[-1]):
            # Whole doublings, so that a value never depends on what was asked before.
            spectrum = spectrum_of(self._strain, 2 * top)
            assert isinstance(spectrum, Structured)
            self._parts = [part for part in self._parts if part.edges[-1] <= top]
            self._parts = [*self._parts, self._tabulate(spectrum, top, 2 * top)]
        values = self._parts[0](s)
        for part in self._parts[1:]:
            values = np.where((s > part.edges[0])[..., None], part(s), values)
        return np.maximum(values, 0)

    def __repr__(self) -> str:
        return f"the stable distribution of {self._strain.name!r}"

    def _tabulate(self, spectrum: Structured, low: float, high: float) -> Piecewise:
        dilution = self._dilution
        small = SubstrateScales(spectrum.tables).small_substrate
        bottom = low or min(small, 1e-3 * high)
        if not low and _is_lost(spectrum, bottom, dilution):
            bottom = self._lowest_held(spectrum, bottom, high)
        for s in np.geomspace(max(bottom, min(1e3 * small, high / 4)), high, 4):
            if spectrum.grows(s):
                mesh = spectrum.resolved(s, dilution)

        def rates(s: float) -> tuple[float, float, float]:
            if not spectrum.grows(s):
                return 0.0, *rates(_first_growth(spectrum, s, high))[1:]
            mode = mesh.mode(s, dilution)
            return mode.growth, mode.growth - mode.rate, mode.withdrawal

        if not any(spectrum.grows(s) for s in np.geomspace(bottom, high, 4)):
            raise ValueError(
                f"{spectrum.name!r} does not grow at substrate {high:g}, so it cannot be reduced"
            )
        breaks = np.concatenate([table.breaks for table in spectrum.tables])
        edges = np.geomspace(bottom, high, int(np.log2(high / bottom) / 1.5) + 2)
        smooth = edges[1:-1][~np.isclose(edges[1:-1, None], breaks, rtol=1e-3, atol=0).any(axis=1)]
        asked: list[int] = []

        def rates_at(levels: Array) -> Array:
            asked.append(len(levels))
            if sum(asked) > _MOST_WORK * asked[0]:
                raise SimulationError(
                    f"the growth rate of {spectrum.name!r} is too irregular to tabulate near "
                    f"substrate {np.median(levels):.3g}; smooth its laws there, or use the IDE"
                )
            # A piece is checked a rounding error from its ends, where two can share a mode.
            near = np.isclose(levels[:, None], smooth, rtol=1e-14, atol=0)
            return np.array([rates(s) for s in np.where(near.any(axis=1), near @ smooth, levels)])

        table = tabulate(
            rates_at,
            np.union1d(edges, breaks[(breaks > bottom) & (breaks < high)]),
            [100 * spectrum.rate_scale, 100 * (spectrum.rate_scale + dilution), 1e3],
            lambda s: f"the growth rate of {spectrum.name!r} at s = {s:.9g}",
            tolerance=2e-8,
        )
        return table if low else _down_to_zero(table, spectrum.grows(0.0))

    def _lowest_held(self, spectrum: Structured, bottom: float, high: float) -> float:
        """The substrate down to which a mesh holds the cells. It is below the steady state."""
        held = min(0.95 * self._home, high / 2)
        if spectrum.grows(held):
            spectrum.resolved(held, self._dilution)
        while (s := held / 1.5) > bottom and spectrum.grows(s):
            if is_light(spectrum.laws, spectrum.finest.mode(s, self._dilution)):
                break
            spectrum.resolved_rate(held := s, self._dilution)
        if held > 10 * bottom:  # every table ends so, near its bottom
            where = f"reduce takes growth as proportional to the substrate under {held:.3g}, where"
            warnings.warn(shrinking(spectrum.name, where), AccuracyWarning, stacklevel=7)
        return held


def _is_lost(spectrum: Structured, s: float, dilution: float) -> bool:
    """Whether cells are too light for the mesh, in a way that shows in their rates."""
    if not spectrum.grows(s) or not is_light(spectrum.laws, spectrum.finest.mode(s, dilution)):
        return False
    coarse, fine = (mesh.mode(s, dilution) for mesh in (spectrum.coarse, spectrum.finest))
    errors = coarse.growth - fine.growth, coarse.rate - fine.rate
    return not np.abs(errors).max() < 1e-9 * spectrum.rate_scale


def _first_growth(spectrum: Structured, s: float, high: float) -> float:
    """Where cells do not grow, their masses are taken to be as where they begin to."""
    levels = np.geomspace(1e-6 * high, high, 61)
    growing = [level for level in levels if spectrum.grows(level)]
    return float(min(growing, key=lambda level: abs(level - s)))


def _down_to_zero(table: Piecewise, grows_without_substrate: bool) -> Piecewise:
    """Growth falls in proportion to s over the last 1e-4 of its range. Losses stay."""
    bottom = np.zeros((1, table.rank, ORDER))
    bottom[0, :, 0] = table(table.edges[0])
    if not grows_without_substrate:
        bottom[0, 0, :2] = 0, bottom[0, 0, 0]
    return Piecewise(np.append(0.0, table.edges), np.concatenate([bottom, table.coefficients]))


class _ReducedGrowth(SpecificGrowthRate):
    def __init__(self, rates: _StableRates) -> None:
        self.rates, self.breakpoints = rates, rates.breakpoints

    def mu(self, s: Any) -> Any:
        return self.rates(s)[..., 0]

    def __repr__(self) -> str:
        return f"<growth of {self.rates}>"


class _ReducedDeath:
    def __init__(self, rates: _StableRates, withdrawn: float) -> None:
        self.rates, self.withdrawn = rates, withdrawn

    def __call__(self, s: Any, x: Any) -> Any:
        return np.maximum(self.rates(np.broadcast_arrays(s, x)[0])[..., 1] - self.withdrawn, 0)

    def __repr__(self) -> str:
        return f"<death of {self.rates}>"
