"""The whole cells that a density sends to the individuals, as a Poisson process.

The densities have taken the leg before the individuals do, so their flux of cells is known ahead.
It is integrated up to each next cell. Beside individuals a density's true biomass strays a little
from that forecast, so twice too many cells are proposed, and they are thinned by the true one.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from .densities.density cimport Density, cohorts_in
from .densities.galerkin cimport MODES, Factors, legendre
from .individuals.random cimport bit_generator, random_standard_exponential, uniform
from .memory cimport Memory
from .status cimport FINE
from .tables cimport walk
from .vessel.biomass cimport STAND_IN, Biomass, amount_of, flow_of, is_whole
from .vessel.consumers cimport Vessel, logarithms_in
from .vessel.routes cimport routes_of
from .vessel.system cimport FRESH, VALUE, Point

cdef double EXCESS = 2
cdef double GAUSS = 0.5 / sqrt(3)  # from a stretch's middle to its two nodes
cdef double STEEPEST = 0.05        # the flux's relative change from one node to the other
cdef double NO_CELL = 1e-12        # an error in the expected number that nothing could show
cdef int STRETCHES = 4             # in a step, at least


cdef inline Point point_at(Continuum fine, double time) noexcept nogil:
    """The one that was last looked at."""
    return Point(
        time, fine.now[0], &fine.whole.method.flows_now, fine.now, fine.whole.method.rates,
        fine.whole.method.width,
    )


cdef double takers(
    Density source, const Route* route, const Point* at, double* modes, double rank, double* mass
) noexcept nogil:
    """Write the modes of the cells that take a route's law in unit time. Return how many do.

    If `rank` falls among those of the cohorts, which come first, write that one's mass.
    """
    cdef const double* cohorts = cohorts_in(source, at.state)
    cdef Factors factors
    cdef double total = 0, x
    cdef int i
    source.factors_at(at, VALUE, &factors)
    for i in range(source.cohorts.roll.count):
        x = cohorts[2 * i]
        total += source.cohorts.rate_along(route, &factors, i, x, False) * cohorts[2 * i + 1] / x
        if total > rank and not mass[0]:
            mass[0] = min(x, 1)
    memset(modes, 0, source.block.size * sizeof(double))
    source.block.add_takers(route, &factors, at.state + source.first, modes)
    return total + source.block.count(modes)


cdef double draw_mass(Density source, const double* modes, bitgen_t* generator) noexcept nogil:
    """From the positive part of these modes."""
    cdef const double* own = modes
    cdef double p[MODES]
    cdef double rank = 0, highest = 0, height = -1, t = 0
    cdef int i, element = 0
    for i in range(source.block.elements):
        rank += max(modes[i * MODES], 0)
    rank *= uniform(generator)
    for i in range(source.block.elements):
        if rank >= 0 and modes[i * MODES] > 0:
            element, own, rank = i, modes + i * MODES, rank - modes[i * MODES]
    for i in range(MODES):
        highest += (2 * i + 1) * fabs(own[i])
    while own[0] > 0 and height < highest * uniform(generator):
        t, height = 1 - uniform(generator), 0
        legendre(2 * t - 1, p)
        for i in range(MODES):
            height += (2 * i + 1) * own[i] * p[i]
    return source.block.edges[element] * (1 - t) + source.block.edges[element + 1] * t


cdef double mass_sent(
    Emission emission, Density source, const Route* route, const Point* at, double flux
) noexcept nogil:
    cdef double mass = 0
    takers(source, route, at, emission.modes, uniform(emission.generator) * flux, &mass)
    return mass or draw_mass(source, emission.modes, emission.generator)


@cython.final
cdef class Emission:
    def __init__(self, Engine engine, Continuum fine, Memory memory):
        self.engine, self.fine, self.generator = engine, fine, bit_generator(engine.rng)
        self.routes = routes_of(fine.plan.network.table)
        self.schedule = <Schedule*>memory.take("schedule", sizeof(Schedule))
        self.fluxes = <double*>memory.scratch(self.routes.count * sizeof(double))
        sizes = [(<Density>each).block.size for each in fine.densities if each is not None]
        self.modes = <double*>memory.scratch(max(sizes, default=0) * sizeof(double))

    cdef bint sends(self, const Route* route) noexcept nogil:
        return not self.fine.opens and (
            is_whole(self.fine.biomasses + route.source)
            and not is_whole(self.fine.biomasses + route.target)
        )

    cdef Outcome begin(self, double start, double end, bint shared) noexcept nogil:
        """A leg."""
        cdef int i
        self.schedule[0] = Schedule(start, EXCESS if shared else 1, start, start, 0, 0, end - start)
        for i in range(self.routes.count):
            if self.sends(self.routes.all + i):
                return self.find_next(end)
        self.schedule.next = INFINITY
        return FINE

    cdef Outcome find_next(self, double end) noexcept nogil:
        """Before this time, which is the leg's end."""
        cdef Schedule* s = self.schedule
        cdef double due = random_standard_exponential(self.generator) / s.excess, flux, span
        cdef Outcome outcome = FINE
        while outcome == FINE:
            flux, span = s.flux + s.slope * (s.next - s.start), s.end - s.next
            if due < span * (flux + 0.5 * s.slope * span):
                span = 2 * due / (flux + sqrt(max(flux * flux + 2 * s.slope * due, 0)))
                s.next = min(s.next + span, s.end)
                return FINE
            due -= span * (flux + 0.5 * s.slope * span)
            s.next = s.end
            if s.end >= end:
                break
            if s.end >= self.fine.whole.progress.end:  # biomasses alone take no leg beforehand
                outcome = self.fine.advance(end)
            else:
                self.next_stretch(min(end, self.fine.whole.progress.end))
        s.next = INFINITY
        return outcome

    cdef void next_stretch(self, double end) noexcept nogil:
        """It lies within one step of the substrate, since steps end at any jump of a rate."""
        cdef Schedule* s = self.schedule
        cdef double opened = self.fine.whole.progress.start, h, early, late
        cdef const double* ends
        cdef int step
        s.start, s.length = s.end, min(2 * s.length, self.fine.whole.progress.span / STRETCHES)
        if self.fine.windows.pacing.in_window:
            ends, step = self.fine.windows.path.ends, self.fine.windows.path.count[0] - 1
            step = walk(ends, step + 1, step, s.start - opened)
            while opened + ends[step + 1] <= s.start and step + 1 < self.fine.windows.path.count[0]:
                step += 1
            end = min(end, opened + ends[step + 1]) if opened + ends[step + 1] > s.start else end
        while True:
            s.end = min(s.start + max(s.length, 1e-15 * s.start), end)
            h = s.end - s.start
            early = self.flux_at(s.start + (0.5 - GAUSS) * h)
            late = self.flux_at(s.start + (0.5 + GAUSS) * h)
            if not fabs(late - early) > STEEPEST * min(early, late) + NO_CELL / h or (
                h < 1e-9 * self.fine.whole.progress.span + 1e-14 * s.start
            ):
                break
            s.length = 0.25 * h
        s.slope = min(max((late - early) / (2 * GAUSS), -early - late), early + late) / h
        s.flux = 0.5 * (early + late - s.slope * h)

    cdef double flux_at(self, double time) noexcept nogil:
        """In cells, by all routes. It leaves the state in `fine.now`."""
        cdef const Route* route
        cdef const Biomass* source
        cdef double total = 0, flux, logarithm, taking = 0, unused = 0
        cdef const Route* known = NULL
        cdef int i
        self.fine.windows.glance(time, self.fine.now)
        self.fine.whole.method.assess(time, self.fine.now[0], self.fine.now, FRESH)
        cdef Point at = point_at(self.fine, time)
        for i in range(self.routes.count):
            route, flux = self.routes.all + i, 0
            source = self.fine.biomasses + route.source
            if self.sends(route) and source.role == STAND_IN:
                if known == NULL or known.source != route.source or known.law != route.law:
                    known, taking = route, takers(
                        <Density>self.fine.dense[route.source], route, &at, self.modes, INFINITY,
                        &unused,
                    )
                flux = route.share * taking
            elif self.sends(route):
                logarithm = self.fine.now[self.fine.substances + route.source]
                flux = flow_of(route, source, &at, logarithm, VALUE)
                flux *= amount_of(source, logarithm) * source.cells_per_biomass
            self.fluxes[i] = max(flux, 0)
            total += self.fluxes[i]
        return total

    cdef Outcome emit(self) noexcept nogil:
        """Judge the cell that is proposed. The engine is at its time."""
        cdef Vessel* vessel = &self.engine.run.vessel
        cdef double time = self.schedule.next, mass = 0, flux = 0, foreseen, true
        cdef double rank = uniform(self.generator) * self.flux_at(time)
        cdef const Route* route = NULL
        cdef int i
        for i in range(self.routes.count):
            if rank >= 0 and self.fluxes[i] > 0:
                route, flux, rank = self.routes.all + i, self.fluxes[i], rank - self.fluxes[i]
        if route == NULL:
            return FINE
        if self.schedule.excess > 1:
            foreseen = self.fine.biomass_in(route.source, self.fine.now)
            true = amount_of(
                vessel.biomasses + route.source, logarithms_in(vessel, vessel.state)[route.source]
            )
            if uniform(self.generator) * self.schedule.excess * foreseen >= true:
                return FINE
        cdef Point at = point_at(self.fine, time)
        if self.fine.biomasses[route.source].role == STAND_IN:
            mass = mass_sent(
                self, <Density>self.fine.dense[route.source], route, &at, flux / route.share
            )
        return self.engine.receive(route, mass)
