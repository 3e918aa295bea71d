# One strain's part of the IDE, discretised by upwind discontinuous Galerkin.

from ..tables cimport Table

cdef enum:
    MODES = 5  # Legendre polynomials on each element


cdef class Block:
    cdef object operators
    cdef int elements
    cdef int size
    cdef int first  # the block's place in the state
    cdef bint idle  # it holds no cells, so there is nothing to compute
    cdef Table speeds
    cdef Table division_factors
    cdef const double[:, :, :, ::1] transport
    cdef const double[:, ::1] outflow
    cdef const double[:, ::1] uptake
    cdef const double[:, :, :, ::1] division
    cdef const double[:, ::1] daughters
    cdef Table death_factors  # of rank 0 if there is no death
    cdef const double[:, :, :, ::1] death
    cdef const double[:, :, :, ::1] withdrawal
    cdef const double[::1] edges
    cdef double[:, ::1] matrix
    cdef double[:, ::1] multipliers
    cdef int[::1] pivots
    cdef double[::1] uptake_row

    cdef double apply(
        self, double s, bint slopes, double dilution, const double* u, double* out
    ) noexcept nogil
    cdef void own_block(
        self, int element, const double* f, const double* deaths, double dilution, double* out
    ) noexcept nogil
    cdef void fill(self, double s, double dilution, double shift) noexcept nogil
    cdef bint factor(self, double s, double dilution, double shift) noexcept nogil
    cdef double solve(self, double* b) noexcept nogil
    cdef double count(self, const double* u) noexcept nogil
    cdef double mass(self, const double* u) noexcept nogil
    cdef double distance(self, const double* change, const double* u) noexcept nogil
    cdef double escape_rate(self, double s, const double* last) noexcept nogil
