"""The diffusion approximation of the birth-death process.

Drift and noise take turns. The drift is the ODE's. The noise is Feller's diffusion, whose
transition is known exactly, so a count never goes below 0 and can end there. What a route has
moved since the last noise is drawn again, with the same mean and the variance of whole cells.
"""

cimport cython
from libc.math cimport INFINITY, log, sqrt

from ..memory cimport Memory
from ..status cimport FINE, OVERFLOWED, Outcome
from ..vessel.biomass cimport (
    ABSENT, Biomass, Biomasses, Rates, add_cells, amount_of, flow_of, logarithm_of, rates_of,
    scale_cells,
)
from ..vessel.consumers cimport Consumer, Vessel, logarithms_in
from ..vessel.limits cimport bound_rate
from ..vessel.routes cimport OF_GROWTH, Route, Routes
from ..vessel.survey cimport point_of
from ..vessel.system cimport DYING, SPEED, VALUE, Point
from .random cimport (
    bitgen_t, random_poisson, random_standard_gamma, random_standard_normal, uniform,
)
from .source cimport Source, interrupt

cdef double MOST_CELLS = 1e280

cdef struct Timetable:
    double step       # in units of the fastest rate
    double longest
    double noise_time
    double weight     # of the variance at the next noise
    double accrued    # the time up to which the exposures count

cdef struct Exposure:  # of each cell since the last noise, to its losses or to a route
    double total
    double rate


cdef inline double* clock_of(const Vessel* vessel, int strain) noexcept nogil:
    return vessel.state + vessel.consumers[strain].clock


@cython.final
cdef class Diffusion(Source):
    """Each strain is a biomass of the vessel, and its clock, ∫ μ, runs from the last noise."""

    cdef Timetable* timetable
    cdef Routes routes
    cdef Exposure* losses  # by strain
    cdef Exposure* moves   # by route

    cdef int wire(self, plan, Memory memory) except -1:
        cdef int strains = len(plan.strains)
        self.routes = (<Biomasses>self.run.vessel.lumped).routes
        self.timetable = <Timetable*>memory.take("timetable", sizeof(Timetable))
        self.losses = <Exposure*>memory.take(
            "exposures", (strains + self.routes.count) * sizeof(Exposure)
        )
        self.moves = self.losses + strains
        if memory.is_new:
            first = plan.strains[0]
            self.timetable[0] = Timetable(first.step, first.longest, INFINITY, 1, 0)
        return 0

    def add(self, double time, int strain, double count, double biomass):
        cdef Vessel* vessel = &self.run.vessel
        interrupt(self.run, time)
        if vessel.biomasses[strain].role == ABSENT:
            self.discount(strain, 0)
        add_cells(
            vessel.biomasses + strain, logarithms_in(vessel, vessel.state) + strain, biomass, count
        )

    def thin(self, double time, int strain, double kept):
        """Keep this share. The noise that is due arose among all the cells, so it counts less."""
        cdef Vessel* vessel = &self.run.vessel
        interrupt(self.run, time)
        self.discount(strain, kept)
        if kept == 0:
            vessel.biomasses[strain].role = ABSENT
        else:
            scale_cells(
                vessel.biomasses + strain, logarithms_in(vessel, vessel.state) + strain, kept
            )

    cdef void accrue(self) noexcept nogil:
        cdef double span = self.run.vessel.time - self.timetable.accrued
        cdef int i
        for i in range(self.run.vessel.strains + self.routes.count if span else 0):
            self.losses[i].total += span * self.losses[i].rate
        self.timetable.accrued = self.run.vessel.time

    cdef void discount(self, int strain, double factor) noexcept nogil:
        """The noise that is due from a strain's cells."""
        cdef int i
        self.accrue()
        clock_of(&self.run.vessel, strain)[0] *= factor
        self.losses[strain].total *= factor
        for i in range(self.routes.count):
            self.moves[i].total *= factor if self.routes.all[i].source == strain else 1

    cdef Outcome renew(self) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        cdef Timetable* timetable = self.timetable
        cdef Point at = point_of(vessel)
        cdef Rates rates
        cdef Consumer* consumer
        cdef double rate = 0, fastest
        cdef int strain
        self.accrue()
        for strain in range(vessel.strains):
            self.losses[strain].rate = 0
            if vessel.biomasses[strain].role != ABSENT:
                rates = rates_of(vessel.biomasses + strain, &at, 0, VALUE)
                rates.growth *= at.rates[strain * at.width + SPEED]
                self.losses[strain].rate = vessel.biomasses[strain].kept * rates.growth - rates.net
                consumer = vessel.consumers + strain
                fastest = consumer.rate
                if consumer.pace:  # a metabolism's rates are watched, so bounds on them serve
                    fastest = consumer.pace * bound_rate(consumer, SPEED)
                    fastest += bound_rate(consumer, DYING) - consumer.watched[<int>DYING].now
                rate = max(rate, fastest + rates.growth - rates.net)
        if self.routes.count and self.renew_routes(&at, rate):
            return self.renew()
        cdef double step = min(timetable.step / rate, timetable.longest) if rate else INFINITY
        if timetable.noise_time == INFINITY:
            # Each noise stands for the drift on both sides of it.
            timetable.noise_time, timetable.weight = vessel.time + 0.5 * step, 2
        elif timetable.noise_time <= vessel.time:
            timetable.noise_time = vessel.time + step
        timetable.noise_time = min(timetable.noise_time, vessel.time + step)
        return FINE

    cdef bint renew_routes(self, const Point* at, double rate) noexcept nogil:
        """True if a strain has come to be fed, so that its own rates are yet to be found."""
        cdef Vessel* vessel = &self.run.vessel
        cdef const Route* route
        cdef int i, opened = 0
        for i in range(vessel.strains):
            opened += vessel.biomasses[i].role == ABSENT
        (<Biomasses>vessel.lumped).cushion(
            at, logarithms_in(vessel, vessel.state), 1 / rate if rate else 1, 1, True
        )
        for i in range(vessel.strains):
            opened -= vessel.biomasses[i].role == ABSENT
        for i in range(self.routes.count):
            route = self.routes.all + i
            self.moves[i].rate = flow_of(route, vessel.biomasses + route.source, at, 0, VALUE)
            self.losses[route.source].rate -= self.moves[i].rate * (route.first != OF_GROWTH)
        return opened > 0

    cdef double propose(self) noexcept nogil:
        return self.timetable.noise_time

    cdef Outcome decide(self) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        cdef double* logarithms = logarithms_in(vessel, vessel.state)
        cdef Biomass* biomass
        cdef double count, variance, kept
        cdef int i, strain
        self.accrue()
        for i in range(self.routes.count):
            self.move_again(self.routes.all + i, self.timetable.weight * self.moves[i].total)
            self.moves[i].total = 0
        for strain in range(vessel.strains):
            biomass = vessel.biomasses + strain
            count = amount_of(biomass, logarithms[strain]) * biomass.cells_per_biomass
            variance = biomass.kept * clock_of(vessel, strain)[0] + self.losses[strain].total
            clock_of(vessel, strain)[0] = self.losses[strain].total = 0
            if biomass.role == ABSENT or not variance > 0 or (biomass.cushioned and count <= 0):
                continue
            if not (count < MOST_CELLS and logarithms[strain] < log(MOST_CELLS) - 20):
                return OVERFLOWED
            kept = feller(self.run.stream.generator, count, self.timetable.weight * variance)
            if kept > 0:
                scale_cells(biomass, logarithms + strain, kept / count)
            else:
                biomass.role, self.census[strain].washout_time = ABSENT, vessel.time
        self.timetable.weight, self.run.stale = 1, True
        return FINE

    cdef void move_again(self, const Route* route, double exposure) noexcept nogil:
        """A mutant's birth takes nothing from its source. No more is undone than is there."""
        cdef Vessel* vessel = &self.run.vessel
        cdef const Biomass* source = vessel.biomasses + route.source
        if source.role == ABSENT or vessel.biomasses[route.target].role == ABSENT:
            return
        cdef double cells = source.cells_per_biomass
        cdef double left = cells * amount_in(vessel, route.source)
        cdef double there = cells * amount_in(vessel, route.target)
        cdef double mean = min(exposure * left, there), moved
        if not 0 < mean < MOST_CELLS:
            return
        if route.first == OF_GROWTH:
            moved = random_standard_gamma(self.run.stream.generator, mean)
        else:
            moved = (left + mean) * share_taken(self.run.stream.generator, mean, left)
            self.set_amount(route.source, (left + mean - moved) / cells)
        self.set_amount(route.target, (there - mean + moved) / cells)

    cdef void set_amount(self, int strain, double amount) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        if amount > 0:
            logarithms_in(vessel, vessel.state)[strain] = logarithm_of(
                vessel.biomasses + strain, amount
            )
        else:
            vessel.biomasses[strain].role, self.census[strain].washout_time = ABSENT, vessel.time


cdef inline double amount_in(const Vessel* vessel, int strain) noexcept nogil:
    return amount_of(vessel.biomasses + strain, logarithms_in(vessel, vessel.state)[strain])


cdef double share_taken(bitgen_t* generator, double taken, double left) noexcept nogil:
    """Of so many cells, by the beta law with the binomial's mean and variance."""
    cdef double factor = max(1 - 1 / (taken + left), 0)
    cdef double a = random_standard_gamma(generator, factor * taken)
    cdef double b = random_standard_gamma(generator, factor * left)
    if a + b > 0:
        return a / (a + b)
    return uniform(generator) * (taken + left) < taken


cdef double feller(bitgen_t* generator, double count, double variance) noexcept nogil:
    """The end of dN = √N dW from `count`, after W has built up this variance."""
    cdef double lines = 2 * count / variance
    if lines > 1e8:  # the skewness is then about 1e-4
        return count + sqrt(count * variance) * random_standard_normal(generator)
    return 0.5 * variance * random_standard_gamma(generator, random_poisson(generator, lines))
