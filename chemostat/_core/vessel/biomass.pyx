"""The biomasses of all strains, as a population of the stepper. See biomass.pxd."""

cimport cython
from libc.math cimport INFINITY, fabs

from ..status cimport FINE, OVERFLOWED, Outcome

# A run ends with the first step that passes the one. None may pass the other.
cdef double LARGEST_LOG = 620, UNSAFE_LOG = 650


@cython.final
cdef class Biomasses(Population):
    """Its owner sets `all` and `moves`. Those that do not move keep their values."""

    def __init__(self, int strains, Memory memory):
        self.first, self.size = 1, strains
        self.uptakes = <double*>memory.scratch(strains * sizeof(double))

    cdef double slope(self, const Point* at, double* out) noexcept nogil:
        cdef double uptake = 0
        cdef int i
        for i in range(self.size):
            out[1 + i] = 0
            if self.moves[<int>self.all[i].role]:
                uptake += biomass_slope(self.all + i, at, 1 + i, out)
        return uptake

    cdef void differentiate(self, const Point* at, Derivatives* out) noexcept nogil:
        cdef int i
        for i in range(self.size):
            out.by_substrate[1 + i] = out.by_time[1 + i] = self.uptakes[i] = 0
            if self.moves[<int>self.all[i].role]:
                self.uptakes[i] = differentiate_biomass(self.all + i, at, 1 + i, out)

    cdef bint factor(self, double shift) noexcept nogil:
        self.inverse_shift = 1 / shift
        return True

    cdef double solve(self, double* b) noexcept nogil:
        cdef double uptake = 0
        cdef int i
        for i in range(self.size):
            b[1 + i] *= self.inverse_shift
            uptake += self.uptakes[i] * b[1 + i]
        return uptake

    cdef double error(
        self, const double* error, const double* start, const double* end
    ) noexcept nogil:
        cdef double worst = 0
        cdef int i
        for i in range(1, 1 + self.size):
            # The logarithm of a strain that is long gone has few digits left.
            worst = max(worst, fabs(error[i]) / max(-1e-3 * end[i], 1))
            if not end[i] < UNSAFE_LOG:
                return INFINITY
        return worst

    cdef Outcome check(self, const double* state) noexcept nogil:
        cdef int i
        for i in range(1, 1 + self.size):
            if state[i] > LARGEST_LOG:
                return OVERFLOWED
        return FINE
