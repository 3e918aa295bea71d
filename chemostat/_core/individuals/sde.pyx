"""The diffusion approximation of the birth-death process.

Drift and noise take turns. The drift is the ODE's. The noise is Feller's diffusion, whose
transition is known exactly, so a count never goes below 0 and can end there.
"""

cimport cython
from libc.math cimport INFINITY, exp, log, sqrt

from ..memory cimport Memory
from ..status cimport FINE, OVERFLOWED, Outcome
from ..vessel.biomass cimport ABSENT, Biomass, Rates, add_cells, rates_of
from ..vessel.consumers cimport Consumer, Vessel, logarithms_in
from ..vessel.limits cimport bound_rate
from ..vessel.survey cimport point_of
from ..vessel.system cimport DYING, SPEED, VALUE, Point
from .random cimport bitgen_t, random_poisson, random_standard_gamma, random_standard_normal
from .source cimport Source, interrupt

cdef double MOST_CELLS = 1e280

cdef struct Timetable:
    double step       # in units of the fastest rate
    double longest
    double noise_time
    double weight     # of the variance at the next noise


cdef inline double* clock_of(const Vessel* vessel, int strain) noexcept nogil:
    return vessel.state + vessel.consumers[strain].clock


@cython.final
cdef class Diffusion(Source):
    """Each strain is a biomass of the vessel, and its clock, ∫ μ, runs from the last noise."""

    cdef Timetable* timetable
    cdef double* marks  # each strain's logarithm after the last noise

    cdef int wire(self, plan, Memory memory) except -1:
        self.timetable = <Timetable*>memory.take("timetable", sizeof(Timetable))
        self.marks = <double*>memory.take("marks", len(plan.strains) * sizeof(double))
        if memory.is_new:
            first = plan.strains[0]
            self.timetable[0] = Timetable(first.step, first.longest, INFINITY, 1)
        return 0

    def add(self, double time, int strain, double count, double biomass):
        cdef Vessel* vessel = &self.run.vessel
        cdef double* logarithm = logarithms_in(vessel, vessel.state) + strain
        interrupt(self.run, time)
        cdef double before = logarithm[0]
        if vessel.biomasses[strain].role == ABSENT:
            clock_of(vessel, strain)[0], self.marks[strain] = 0, before
        add_cells(vessel.biomasses + strain, logarithm, biomass, count)
        self.marks[strain] += logarithm[0] - before

    def thin(self, double time, int strain, double kept):
        """Keep this share. The noise that is due arose among all the cells, so it counts less."""
        cdef Vessel* vessel = &self.run.vessel
        cdef double* logarithm = logarithms_in(vessel, vessel.state) + strain
        interrupt(self.run, time)
        if kept == 0:
            vessel.biomasses[strain].role = ABSENT
            return
        cdef double grown = logarithm[0] - self.marks[strain]
        logarithm[0] += log(kept)
        self.marks[strain] = logarithm[0] - kept * grown
        clock_of(vessel, strain)[0] *= kept

    cdef Outcome renew(self) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        cdef Timetable* timetable = self.timetable
        cdef Point at = point_of(vessel)
        cdef Rates rates
        cdef Consumer* consumer
        cdef double rate = 0, fastest
        cdef int strain
        for strain in range(vessel.strains):
            if vessel.biomasses[strain].role != ABSENT:
                rates = rates_of(vessel.biomasses + strain, &at, self.marks[strain], VALUE)
                rates.growth *= at.rates[strain * at.width + SPEED]
                consumer = vessel.consumers + strain
                fastest = consumer.rate
                if consumer.pace:  # a metabolism's rates are watched, so bounds on them serve
                    fastest = consumer.pace * bound_rate(consumer, SPEED)
                    fastest += bound_rate(consumer, DYING) - consumer.watched[<int>DYING].now
                rate = max(rate, fastest + rates.growth - rates.net)
        cdef double step = min(timetable.step / rate, timetable.longest) if rate else INFINITY
        if timetable.noise_time == INFINITY:
            # Each noise stands for the drift on both sides of it.
            timetable.noise_time, timetable.weight = vessel.time + 0.5 * step, 2
        elif timetable.noise_time <= vessel.time:
            timetable.noise_time = vessel.time + step
        timetable.noise_time = min(timetable.noise_time, vessel.time + step)
        return FINE

    cdef double propose(self) noexcept nogil:
        return self.timetable.noise_time

    cdef Outcome decide(self) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        cdef double* logarithms = logarithms_in(vessel, vessel.state)
        cdef Biomass* biomass
        cdef double count, variance, kept
        cdef int strain
        for strain in range(vessel.strains):
            biomass = vessel.biomasses + strain
            count = exp(logarithms[strain]) * biomass.cells_per_biomass
            # Births plus losses, for each cell. Rounding can leave starved cells less than none.
            variance = 2 * clock_of(vessel, strain)[0] - (logarithms[strain] - self.marks[strain])
            if biomass.role != ABSENT and variance > 0:
                if not (count < MOST_CELLS and logarithms[strain] < log(MOST_CELLS) - 20):
                    return OVERFLOWED
                kept = feller(self.generator, count, self.timetable.weight * variance)
                if kept > 0:
                    logarithms[strain] += log(kept / count)
                else:
                    biomass.role, self.census[strain].washout_time = ABSENT, vessel.time
            clock_of(vessel, strain)[0], self.marks[strain] = 0, logarithms[strain]
        self.timetable.weight, self.run.stale = 1, True
        return FINE


cdef double feller(bitgen_t* generator, double count, double variance) noexcept nogil:
    """The end of dN = √N dW from `count`, after W has built up this variance."""
    cdef double lines = 2 * count / variance
    if lines > 1e8:  # the skewness is then about 1e-4
        return count + sqrt(count * variance) * random_standard_normal(generator)
    return 0.5 * variance * random_standard_gamma(generator, random_poisson(generator, lines))
