"""The individuals of all strains between two events, as a population of the stiff method."""

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from ..memory cimport Memory
from ..tables cimport slope_on
from .rodas cimport Derivatives, Point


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
    for power in range(TERMS):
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
    """Its unknowns are the clocks and the integrals. Its owner sets `vessel` and `size`."""

    def __init__(self, int capacity, Memory memory):
        self.first = 1
        self.gradient = <double*>memory.scratch(capacity * sizeof(double))
        self.by_clock = <double*>memory.scratch(capacity * sizeof(double))

    cdef double slope(self, const Point* at, double* out) noexcept nogil:
        cdef const Consumer* consumer
        cdef double uptake = 0
        cdef int strain
        for strain in range(self.vessel.strains):
            consumer = self.vessel.consumers + strain
            uptake += consumer.demand * mass_gain(consumer, 1 + strain, at.s, at.state, out)
        return uptake

    cdef void differentiate(self, const Point* at, Derivatives* out) noexcept nogil:
        cdef const Consumer* consumer
        cdef double values[INTEGRALS]
        cdef double f, rise, clock, by_substrate, by_clock
        cdef int place, first
        for place in range(1, 1 + self.vessel.strains):
            consumer, clock = self.vessel.consumers + place - 1, at.state[place]
            f, rise, first = clock_speed(consumer, at.s), clock_rise(consumer, at.s), consumer.first
            out.by_substrate[place], out.by_time[place] = rise, 0
            if consumer.integrals:
                integrands(consumer, at.s, f, clock, at.state + first, values)
                differentiate_integrands(
                    consumer, rise, clock, values, out.by_substrate + first, self.by_clock + first
                )
                memset(out.by_time + first, 0, consumer.integrals * sizeof(double))
                by_substrate = dot(consumer.weights, out.by_substrate + first, consumer.integrals)
                by_clock = dot(consumer.weights, self.by_clock + first, consumer.integrals)
            else:
                by_substrate = rise * mass_slope(consumer.mass, clock)
                by_clock = f * mass_bend(consumer.mass, clock)
            out.uptake_by_substrate += consumer.demand * by_substrate
            self.gradient[place] = consumer.demand * by_clock

    cdef bint factor(self, double shift) noexcept nogil:
        self.inverse_shift = 1 / shift
        return True

    cdef double solve(self, double* b) noexcept nogil:
        """The Jacobian is triangular: the clock, then the integrals, then the two of drift."""
        cdef const Consumer* consumer
        cdef double* integrals
        cdef double uptake = 0, drift
        cdef int place, term
        for place in range(1, 1 + self.vessel.strains):
            consumer = self.vessel.consumers + place - 1
            integrals = b + consumer.first
            b[place] *= self.inverse_shift
            uptake += self.gradient[place] * b[place]
            for term in range(consumer.integrals):
                integrals[term] += self.by_clock[consumer.first + term] * b[place]
                integrals[term] *= self.inverse_shift
            for term in range(2 if consumer.integrals == INTEGRALS else 0):
                drift = consumer.rate * (integrals[SQUARE] if term else integrals[LINEAR])
                integrals[DRIFT + term] += drift * self.inverse_shift
                uptake += consumer.demand * consumer.weights[DRIFT + term] * drift
        return uptake

    cdef double error(
        self, const double* error, const double* start, const double* end
    ) noexcept nogil:
        cdef double total = 0
        cdef int i, strains = self.vessel.strains
        for i in range(1, self.vessel.size):
            if not strains < i <= strains + self.vessel.biomass_count:
                total += fabs(error[i]) / max(fabs(end[i] - start[i]), 1)
        return total
