"""The biomasses of all strains, as a population of the stepper. See biomass.pxd."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from ..status cimport FINE, OVERFLOWED, Outcome
from .system cimport DEMANDS, Direction, Load

# A run ends with the first step that passes the one. None may pass the other.
cdef double LARGEST_LOG = 620, UNSAFE_LOG = 650

cdef double FIT[SHAPE][SHAPE]  # from evenly spaced values to powers
FIT = np.linalg.inv(np.vander(np.linspace(0, 1, SHAPE), increasing=True)).tolist()


cdef void forecast(Biomass* biomass, double s, double growth) noexcept nogil:
    """Make it typical cells whose tables give this growth, if any do."""
    cdef Point at = Point(0, s, NULL, NULL, NULL, 0)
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
        self.slopes = <Slopes*>memory.scratch(strains * sizeof(Slopes))

    cdef void weigh(self, const double* state, Load* loads) noexcept nogil:
        cdef int i
        for i in range(self.size):
            if self.moves[<int>self.all[i].role]:
                loads[i].biomass += amount_of(state[self.first + i])

    cdef void slope(self, const Point* at, double* out, Load* loads) noexcept nogil:
        cdef const double* logarithms = at.state + self.first
        cdef Rates rates
        cdef int i
        for i in range(self.size):
            out[self.first + i] = 0
            if self.moves[<int>self.all[i].role]:
                rates = rates_of(self.all + i, at, logarithms[i], VALUE)
                out[self.first + i] = rates.net
                loads[i].gain += rates.growth * amount_of(logarithms[i])

    cdef void differentiate(self, const Point* at) noexcept nogil:
        cdef const Biomass* biomass
        cdef Slopes* own
        cdef double logarithm
        cdef int i
        memset(self.slopes, 0, self.size * sizeof(Slopes))
        for i in range(self.size):
            biomass, own, logarithm = self.all + i, self.slopes + i, at.state[self.first + i]
            if not self.moves[<int>biomass.role]:
                continue
            own.amount = amount_of(logarithm)
            own.growth = rates_of(biomass, at, logarithm, VALUE).growth
            own.by_substrate = rates_of(biomass, at, logarithm, BY_SUBSTRATE)
            if biomass.varies or at.flows[1].withdrawal:
                own.by_time = rates_of(biomass, at, logarithm, BY_TIME)
                own.by_unknown = rates_of(biomass, at, logarithm, BY_UNKNOWN)
            own.gain = (own.growth + own.by_unknown.growth) * own.amount
            own.uptake = own.gain * at.rates[i * at.width + DEMANDS]

    cdef void vary(
        self, const Point* at, const Direction* along, double* out, Load* loads
    ) noexcept nogil:
        cdef const Slopes* own
        cdef const double* rises
        cdef Rates rates
        cdef int i
        for i in range(self.size):
            own, rises = self.slopes + i, along.rates + i * at.width
            rates = own.by_substrate if along.substrate else own.by_time
            if not (along.substrate or along.time):
                rates = Rates(0, 0)
            out[self.first + i] = rates.net
            if self.moves[<int>self.all[i].role]:
                out[self.first + i] += rises[SPEED] * own.growth - rises[DYING]
            loads[i].gain += own.amount * rates.growth

    cdef bint factor(self, double shift) noexcept nogil:
        cdef int i
        for i in range(self.size):
            self.slopes[i].inverse = 1 / (shift - self.slopes[i].by_unknown.net)
        return True

    cdef double solve(self, double* b, Load* loads) noexcept nogil:
        cdef const Slopes* own
        cdef double change, uptake = 0
        cdef int i
        for i in range(self.size):
            own = self.slopes + i
            b[self.first + i] = change = b[self.first + i] * own.inverse
            if loads == NULL:
                uptake += own.uptake * change
            else:
                loads[i].gain += own.gain * change
                loads[i].biomass += own.amount * change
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
