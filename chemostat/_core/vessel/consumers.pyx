"""The individuals of all strains between two events, as a population of the stiff method."""

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from ..memory cimport Memory
from ..tables cimport slope_on
from .system cimport SPEED, Direction, Point


cdef inline double clock_rise(const Consumer* consumer, double s) noexcept nogil:
    cdef const Table* table = &consumer.speeds
    if table.rank > 1:
        return 0
    return slope_on(table, walk(table.edges, table.pieces, consumer.piece, s), 0, s)


cdef inline void differentiate_integrands(
    const Consumer* consumer, double rise, double clock, const double* values, double* by_substrate,
    double* by_clock,
) noexcept nogil:
    """`values` are the integrands, and `rise` is the derivative of the clock's speed in S."""
    cdef int[5] starts = [0, LINEAR, SQUARE, CUBE, DRIFT]
    cdef int degree, power, term
    memset(by_substrate, 0, consumer.integrals * sizeof(double))
    memset(by_clock, 0, consumer.integrals * sizeof(double))
    for power in range(LINEAR):
        by_substrate[power] = by_substrate[power - 1] * clock if power else rise
    for degree in range(4 if consumer.integrals == INTEGRALS else 1):
        for power in range(starts[degree + 1] - starts[degree]):
            term = starts[degree] + power
            if power:
                by_clock[term] = power * values[term - 1]
            if degree:
                by_substrate[term] = (
                    degree * consumer.inverse_reach * values[starts[degree - 1] + power]
                )


@cython.final
cdef class Clocks(Population):
    """Its unknowns are the clocks and the integrals. Its owner sets `vessel`."""

    def __init__(self, int first, int strains, int capacity, Memory memory):
        self.first, self.gradient = first, <Load*>memory.scratch(strains * sizeof(Load))
        self.speeds = <double*>memory.scratch(strains * sizeof(double))
        self.values = <double*>memory.scratch(3 * capacity * sizeof(double))
        self.rises, self.by_clock = self.values + capacity, self.values + 2 * capacity

    cdef inline void stop_idle(self, double* slopes) noexcept nogil:
        if self.vessel.live_count < self.vessel.strains:
            memset(slopes + self.first, 0, self.vessel.strains * sizeof(double))

    cdef void weigh(self, const double* state, Load* loads) noexcept nogil:
        cdef const Consumer* consumer
        cdef int strain
        for strain in self.vessel.live[:self.vessel.live_count]:
            consumer = self.vessel.consumers + strain
            loads[strain].biomass += consumer.biomass_unit * total_mass(consumer, state)

    cdef void slope(self, const Point* at, double* out, Load* loads) noexcept nogil:
        cdef const Consumer* consumer
        cdef double speed, gain
        cdef int strain, term
        self.stop_idle(out)
        for strain in self.vessel.live[:self.vessel.live_count]:
            consumer, speed = self.vessel.consumers + strain, at.rates[strain * at.width + SPEED]
            gain = mass_gain(consumer, at.s, at.state, out)
            if consumer.biomass_unit:  # the clocks of the SDE have no mass
                loads[strain].gain += consumer.biomass_unit * gain
            if consumer.pace:
                out[consumer.clock] *= speed
                for term in range(consumer.integrals):
                    out[consumer.first + term] *= speed

    cdef void differentiate(self, const Point* at) noexcept nogil:
        cdef const Consumer* consumer
        cdef double rise, clock, by_clock
        cdef int strain, first
        self.size = self.vessel.size - self.first - self.vessel.biomass_count
        for strain in self.vessel.live[:self.vessel.live_count]:
            consumer = self.vessel.consumers + strain
            clock, first = at.state[consumer.clock], consumer.first
            self.speeds[strain] = at.rates[strain * at.width + SPEED]
            self.rises[consumer.clock] = rise = clock_rise(consumer, at.s)
            mass_gain(consumer, at.s, at.state, self.values)
            if consumer.integrals:
                differentiate_integrands(
                    consumer, rise, clock, self.values + first, self.rises + first,
                    self.by_clock + first,
                )
                by_clock = dot(consumer.weights, self.by_clock + first, consumer.integrals)
            else:
                by_clock = self.values[consumer.clock] * mass_bend(consumer.mass, clock)
            self.gradient[strain].gain = by_clock
            self.gradient[strain].biomass = mass_slope(consumer.mass, clock)
            self.gradient[strain].biomass *= not consumer.uniform

    cdef void vary(
        self, const Point* at, const Direction* along, double* out, Load* loads
    ) noexcept nogil:
        """A strain's speed comes from its tables or from the program, and never from both."""
        cdef const Consumer* consumer
        cdef double faster, by_substrate
        cdef int strain, i
        self.stop_idle(out)
        for strain in self.vessel.live[:self.vessel.live_count]:
            consumer = self.vessel.consumers + strain
            i, faster = consumer.clock, along.rates[strain * at.width + SPEED]
            out[i] = along.substrate * self.rises[i] + faster * self.values[i]
            by_substrate = self.rises[i] * mass_slope(consumer.mass, at.state[i])
            for i in range(consumer.first, consumer.first + consumer.integrals):
                out[i] = along.substrate * self.rises[i] + faster * self.values[i]
                by_substrate += consumer.weights[i - consumer.first] * self.rises[i]
            loads[strain].gain += along.substrate * consumer.biomass_unit * by_substrate

    cdef bint factor(self, double shift) noexcept nogil:
        self.inverse_shift = 1 / shift
        return True

    cdef double solve(self, double* b, Load* loads) noexcept nogil:
        """The Jacobian is triangular: the clock, then the integrals, then the two of drift."""
        cdef const Consumer* consumer
        cdef double* integrals
        cdef double clock, drift, gain, uptake = 0
        cdef int strain, term
        for strain in self.vessel.live[:self.vessel.live_count]:
            consumer = self.vessel.consumers + strain
            integrals = b + consumer.first
            b[consumer.clock] = clock = b[consumer.clock] * self.inverse_shift
            gain = self.gradient[strain].gain * clock
            for term in range(consumer.integrals):
                drift = self.speeds[strain] * self.by_clock[consumer.first + term] * clock
                integrals[term] = (integrals[term] + drift) * self.inverse_shift
            for term in range(2 if consumer.integrals == INTEGRALS else 0):
                drift = consumer.rate * (integrals[SQUARE] if term else integrals[LINEAR])
                integrals[DRIFT + term] += drift * self.inverse_shift
                gain += consumer.weights[DRIFT + term] * drift
            if loads == NULL:
                uptake += consumer.demand * gain
            else:
                loads[strain].gain += consumer.biomass_unit * gain
                loads[strain].biomass += consumer.biomass_unit * (
                    self.gradient[strain].biomass * clock
                    + dot(consumer.weights, integrals, consumer.integrals)
                )
        return uptake

    cdef double error(
        self, const double* error, const double* start, const double* end
    ) noexcept nogil:
        cdef double total = 0
        cdef int i, last = self.first + self.vessel.strains
        for i in range(self.first, self.vessel.size):
            if not last <= i < last + self.vessel.biomass_count:
                total += fabs(error[i]) / max(fabs(end[i] - start[i]), 1)
        return total
