"""The biomasses of all strains, as a population of the stepper. See biomass.pxd."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from ..status cimport FINE, OVERFLOWED, Outcome
from .rodas cimport VALUE, Derivatives

# A run ends with the first step that passes the one. None may pass the other.
cdef double LARGEST_LOG = 620, UNSAFE_LOG = 650

cdef double FIT[SHAPE][SHAPE]  # from evenly spaced values to powers
FIT = np.linalg.inv(np.vander(np.linspace(0, 1, SHAPE), increasing=True)).tolist()


cdef void forecast(Biomass* biomass, double s, double growth) noexcept nogil:
    """Make it typical cells that grow at this rate, if any do."""
    cdef Point at = Point(0, s, NULL, NULL)
    cdef int row
    biomass.role, biomass.varies, biomass.cells_per_biomass = FORECAST, False, 0
    for row in range(shape_rows(biomass)):
        biomass.shape[row * SHAPE] = biomass.usual[row]
    cdef double ratio = growth / mean_rate(biomass, &biomass.growth, 0, &at, 0, VALUE)
    for row in range(biomass.growth.rank if 0 <= ratio < INFINITY else 0):
        biomass.shape[row * SHAPE] *= ratio


cdef double reshape(
    Biomass* biomass, const double* samples, double span, double withdrawal
) noexcept nogil:
    """Fit all the rows to `samples`, [node, row], spaced evenly from time 0 to `span`.

    With a span of 0 there is one node, and only its factors count. Return about the most by which
    the fit changes a rate.
    """
    cdef int row, node, power, rows = shape_rows(biomass), stride = all_rows(biomass)
    cdef int nodes = SHAPE if span else 1
    cdef const double* sample
    cdef double rise, change = 0, worst
    cdef double* c
    for row in range(rows if span else 0):
        worst = 0
        for node in range(nodes):
            sample = samples + node * stride
            rise = sample[row] - shape_at(
                biomass, row, span * node / (SHAPE - 1), sample[stride - 1], VALUE
            )
            worst = worst if fabs(rise) <= worst else fabs(rise)
        change += worst * (biomass.peaks[row] if row + 1 < rows else withdrawal)
    for row in range(stride):
        c = biomass.shape + row * SHAPE
        for power in range(SHAPE):
            c[power] = 0 if power else samples[row]
        for node in range(1, nodes):
            for power in range(1, SHAPE):
                c[power] += FIT[power][node] * (samples[node * stride + row] - samples[row])
    biomass.varies, biomass.start, biomass.inverse_span = span > 0, 0, 1 / span if span else 0
    return change


cdef void copy_biomass(Biomass* target, const Biomass* source, double start) noexcept nogil:
    """For one of the same strain, in a vessel where the source's time 0 is `start`."""
    memcpy(target.shape, source.shape, all_rows(source) * SHAPE * sizeof(double))
    target.role, target.varies = source.role, source.varies
    target.start, target.inverse_span = start, source.inverse_span
    target.cells_per_biomass = source.cells_per_biomass


@cython.final
cdef class Biomasses(Population):
    """Its owner sets `all` and `moves`. Those that do not move keep their values."""

    def __init__(self, int first, int strains, Memory memory):
        self.first, self.size, self.strictness = first, strains, 1
        self.jacobian = <Rates*>memory.scratch(strains * sizeof(Rates))
        self.inverses = <double*>memory.scratch(strains * sizeof(double))

    cdef double slope(self, const Point* at, double* out) noexcept nogil:
        cdef const double* logarithms = at.state + self.first
        cdef double uptake = 0
        cdef Rates rates
        cdef int i
        for i in range(self.size):
            out[self.first + i] = 0
            if self.moves[<int>self.all[i].role]:
                rates = rates_of(self.all + i, at, logarithms[i], VALUE)
                out[self.first + i] = rates.net
                uptake += self.all[i].demand * rates.growth * amount_of(logarithms[i])
        return uptake

    cdef void differentiate(self, const Point* at, Derivatives* out) noexcept nogil:
        cdef const Biomass* biomass
        cdef double logarithm, demand
        cdef Rates rates
        cdef int i, place
        for i in range(self.size):
            biomass, place = self.all + i, self.first + i
            out.by_substrate[place] = out.by_time[place] = 0
            self.jacobian[i] = Rates(0, 0)
            if not self.moves[<int>biomass.role]:
                continue
            logarithm = at.state[place]
            demand = biomass.demand * amount_of(logarithm)
            rates = rates_of(biomass, at, logarithm, BY_SUBSTRATE)
            out.by_substrate[place] = rates.net
            out.uptake_by_substrate += demand * rates.growth
            if biomass.varies or at.flows[1].withdrawal:
                rates = rates_of(biomass, at, logarithm, BY_TIME)
                out.by_time[place] = rates.net
                out.uptake_by_time += demand * rates.growth
                self.jacobian[i] = rates_of(biomass, at, logarithm, BY_UNKNOWN)
            self.jacobian[i].growth += rates_of(biomass, at, logarithm, VALUE).growth
            self.jacobian[i].growth *= demand

    cdef bint factor(self, double shift) noexcept nogil:
        cdef int i
        for i in range(self.size):
            self.inverses[i] = 1 / (shift - self.jacobian[i].net)
        return True

    cdef double solve(self, double* b) noexcept nogil:
        cdef double uptake = 0
        cdef int i
        for i in range(self.size):
            b[self.first + i] *= self.inverses[i]
            uptake += self.jacobian[i].growth * b[self.first + i]
        return uptake

    cdef double error(
        self, const double* error, const double* start, const double* end
    ) noexcept nogil:
        cdef double worst = 0
        cdef int i
        for i in range(self.first, self.first + self.size):
            # The logarithm of a strain that is long gone has few digits left.
            worst = max(worst, fabs(error[i]) / max(-1e-3 * end[i], 1))
            if not end[i] < UNSAFE_LOG:
                return INFINITY
        return worst * self.strictness

    cdef Outcome check(self, const double* state) noexcept nogil:
        cdef int i
        for i in range(self.first, self.first + self.size):
            if state[i] > LARGEST_LOG:
                return OVERFLOWED
        return FINE
