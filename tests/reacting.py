"""A culture's substances and biomasses by SciPy, written from the equations alone."""

import bisect
import functools
import inspect
import itertools

import numpy as np
from scipy.integrate import solve_ivp

import chemostat as ch


def value_of(source, time):
    if isinstance(source, ch.Schedule):
        if source.linear:
            return np.interp(time, source.times, source.values)
        return source.values[bisect.bisect(source.times, time) - 1]
    return source(time) if callable(source) else source


@functools.lru_cache
def arguments_of(rates):
    """Their names, or None if it takes all."""
    taken = inspect.signature(rates).parameters
    return None if any(each.kind == each.VAR_KEYWORD for each in taken.values()) else list(taken)


def rates_of(strain, point):
    """Growth, death, and what a unit of biomass makes, by name."""
    if isinstance(strain.growth, ch.Metabolism):
        taken = arguments_of(strain.growth.rates)
        rates = dict(
            strain.growth.rates(**{n: point[n] for n in (point if taken is None else taken)})
        )
    else:
        mu = strain.growth.mu(point["substrate"])
        rates = {each.name: each.per_growth * mu + each.per_biomass for each in strain.products}
        rates |= {"growth": mu, "substrate": -mu / strain.biomass_yield - strain.maintenance}
    return rates | {"death": rates.get("death", 0) + (strain.death or 0)}


def switched(culture, s, growth, biomass):
    """What each strain gains by switches, in a model without masses."""
    names, gains = [each.name for each in culture.strains], np.zeros(len(biomass))
    for each in culture.switches:
        i, j = names.index(each.source), names.index(each.target)
        rate = each.rate(s, 1.0) if callable(each.rate) else each.rate
        flux = (rate + each.per_division * growth[i]) * biomass[i]
        gains[i], gains[j] = gains[i] - flux, gains[j] + flux
    return gains


def solve(culture, times, floor=1e-16):
    """Columns by name: the levels, the strains and the volume. Cells grow exponentially.

    `floor` is the absolute error, over each level's size. The unknowns are the biomasses'
    logarithms, unless there are switches, by which a strain can start from nothing.
    """
    linear = bool(culture.switches)
    known, unknown = (np.array, np.array) if linear else (np.exp, np.log)
    reactor, solutes, strains = culture.reactor, culture.solutes, culture.strains
    names = ["substrate", *(each.name for each in solutes)]
    feeds, n = [reactor.feed, *(each.feed for each in solutes)], len(names)
    transfers = [0, *(each.transfer for each in solutes)]
    saturations = np.array([0, *(each.saturation for each in solutes)])
    maintenances = np.array([each.maintenance for each in strains])

    def slope(time, state, start, end, starved):
        inside = min(max(time, start + 1e-13 * end), end - 1e-13 * end)

        def at(*sources):
            return [value_of(each, inside) for each in sources]

        levels, biomass, volume = state[:n], present * known(state[n:-1]), state[-1]
        dilution, inflow, outflow = at(reactor.dilution, reactor.inflow, reactor.outflow)
        point = dict(zip(names, np.maximum(levels, 0), strict=True))
        rest = {"biomass": biomass.sum(), "time": inside}
        rates = [rates_of(each, point | rest) for each in strains]
        exchange = dilution + inflow / volume
        change = exchange * (at(*feeds) - levels) + at(*transfers) * (saturations - levels)
        change += biomass @ [[each.get(name, 0) for name in names] for each in rates]
        change[0] *= not starved
        growth = present * [each["growth"] - each["death"] - exchange for each in rates]
        if linear:
            mu = [each["growth"] for each in rates]
            growth = growth * biomass + switched(culture, point["substrate"], mu, biomass)
        return [*change, *growth, inflow - outflow]

    def turn(time, state, start, end, starved):
        if time == since:  # rounding must not find the last turn again
            return -1.0
        return slope(time, state, start, end, False)[0] if starved else -state[0]

    turn.terminal, turn.direction = True, 1
    sources = [reactor.dilution, reactor.inflow, reactor.outflow, *feeds, *transfers]
    stops = {t for each in [*sources, *reactor.actions] for t in getattr(each, "times", ())}
    stops |= {t for each in sources for t in getattr(each, "pause", ())}
    stops |= {t for each in strains for t in getattr(each.growth, "turns", ())}
    stops |= {each.time for each in culture.inocula}
    stops = sorted({0.0, *times, *(t for t in stops if t < times[-1])})
    levels = [culture.substrate, *(each.initial for each in solutes)]
    state, present = (
        np.array([*levels, *[0] * len(strains), reactor.volume]),
        np.full(len(strains), float(linear)),
    )

    def inoculate(time):
        for each in culture.inocula:
            if each.time == time and each._biomass(1.0):
                i = [strain.name for strain in strains].index(each.strain.name)
                before = present[i] * known(state[n + i])
                state[n + i], present[i] = unknown(before + each._biomass(state[-1])), 1
        return np.concatenate([state[:n], present * known(state[n:-1]), state[-1:]])

    sizes = np.max([levels, [value_of(each, 0) for each in feeds], saturations], axis=0)
    sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1e-3))
    atol = [*floor * sizes, *[1e-70 if linear else 1e-12] * len(strains), 1e-14 * reactor.volume]

    def floors(span):
        """No step keeps a relative error where a kink starts to feed an empty strain."""
        places, least = {each.name: n + i for i, each in enumerate(strains)}, np.array(atol)
        for each in (each for each in culture.switches if callable(each.rate)):
            source = state[places[each.source]] or 1e-4 * state[n:-1].sum()
            most = each.rate(0.0, 1.0) * source * span
            least[places[each.target]] += 1e-14 * most * (state[places[each.target]] == 0)
        return least

    rows = {0.0: inoculate(0.0)}
    for start, end in itertools.pairwise(stops):
        time = start
        since = None
        starved = maintenances.any() and state[0] <= 0 and turn(start, state, start, end, True) < 0
        while time < end:
            since = time
            found = solve_ivp(
                slope,
                (time, end),
                state,
                "LSODA",
                args=(start, end, starved),
                events=turn if maintenances.any() else None,
                rtol=1e-12,
                atol=floors(end - start),
            )
            assert found.success, found.message
            time, state = found.t[-1], found.y[:, -1].copy()
            if found.status == 1:
                state[0], starved = 1e-300 * starved, not starved
        for action in reactor.actions:
            if end in action.times:
                state, kept = after(action, state, names, [value_of(each, end) for each in feeds])
                state[n:-1] = state[n:-1] * kept if linear else state[n:-1] + np.log(kept)
        rows[end] = inoculate(end)
    table = np.array([rows[time] for time in times]).T
    return dict(zip([*names, *(each.name for each in strains), "volume"], table, strict=True))


def after(action, state, names, feeds):
    """The state but for its biomasses, and the factor on those."""
    state, n, volume = state.copy(), len(names), state[-1]
    if isinstance(action, ch.Draw):
        state[-1] -= action.volume
        return state, 1.0
    if isinstance(action, ch.Pour):
        stated = {"substrate": action.substrate, **(action.solutes or {})}
        feeds = [
            f if stated.get(k) is None else stated[k] for k, f in zip(names, feeds, strict=True)
        ]
        state[-1] += action.volume
    kept = action.keep if isinstance(action, ch.Transfer) else volume / state[-1]
    state[:n] = kept * state[:n] + (1 - kept) * np.array(feeds)
    return state, kept


def columns(run):
    strains = {name: part.biomass for name, part in run.strains.items()}
    return {"substrate": run.substrate, **run.solutes, **strains, "volume": run.volume}
