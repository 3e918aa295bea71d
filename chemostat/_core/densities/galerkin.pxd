# One strain's part of the IDE, discretised by upwind discontinuous Galerkin.

cimport cython

from ..tables cimport MOST_RANK, Table
from ..vessel.routes cimport Route

cdef enum:
    MODES = 5  # Legendre polynomials on each element

cdef enum Law:
    GROWTH, DIVISION, DEATH, LAWS

cdef struct Factors:  # all that the operators know of the vessel; they are linear in it
    double of[3][MOST_RANK]  # the factors of the substrate, by law
    double speed             # on growth, but not on the mass gained that they report
    double dying             # of every cell
    double withdrawal


@cython.final
cdef class Block:
    cdef object operators
    cdef int elements
    cdef int size
    cdef Table tables[3]  # by law; death's includes switching, and has rank 0 without either
    cdef double kept      # the share of daughters that stay in the strain
    cdef const double[:, :, :, ::1] transport
    cdef const double[:, ::1] outflow
    cdef const double[:, ::1] gain
    cdef const double[:, :, :, ::1] division
    cdef const double[:, ::1] daughters
    cdef const double[:, :, :, ::1] death
    cdef const double[:, :, :, ::1] withdrawal
    cdef const double[::1] edges
    cdef double[:, ::1] matrix
    cdef double[:, ::1] multipliers
    cdef int[::1] pivots
    cdef double[::1] gain_row

    cdef void factors_at(self, double s, bint slopes, Factors* out) noexcept nogil
    cdef double apply(self, const Factors* factors, const double* u, double* out) noexcept nogil
    cdef void add_daughters(self, const double* dividing, double* out) noexcept nogil
    cdef void add_takers(
        self, const Route* route, const Factors* factors, const double* u, double* out
    ) noexcept nogil
    cdef void own_block(self, int element, const Factors* factors, double* out) noexcept nogil
    cdef void fill(self, const Factors* factors, double shift) noexcept nogil
    cdef bint factor(self, const Factors* factors, double shift) noexcept nogil
    cdef double solve(self, double* b) noexcept nogil
    cdef double count(self, const double* u) noexcept nogil
    cdef double mass(self, const double* u) noexcept nogil
    cdef double moved(self, const double* change) noexcept nogil
    cdef double escape_rate(self, double s, const double* u) noexcept nogil


cdef inline void legendre(double t, double* values) noexcept nogil:
    cdef double t2 = t * t
    values[0], values[1], values[2] = 1, t, 1.5 * t2 - 0.5
    values[3], values[4] = t * (2.5 * t2 - 1.5), (4.375 * t2 - 3.75) * t2 + 0.375
