cimport cython

from ..memory cimport Memory
from ..tables cimport Table
from ..vessel.routes cimport Route
from .galerkin cimport Block, Factors

cdef struct Cohort:
    int heir         # the cohort that takes its daughters, or -1
    int element
    bint fed         # it is the heir of another
    int place        # its number after `retire`
    # At the start of the step, with derivatives in its cells' mass x:
    double x, total
    double growth, growth_x  # at a speed of 1
    double division, division_x
    double loss, loss_x

cdef struct Roll:
    int count
    int capacity

cdef struct Amount:
    double count
    double mass


# `y` points to the first unknown. A cohort has two: the mass of a cell, and that of all its cells.
@cython.final
cdef class Cohorts:
    cdef Memory memory
    cdef Block block
    cdef Roll* roll
    cdef Cohort* all
    cdef Table tables[3]  # the factors of mass, by law
    cdef Table withdrawal
    cdef bint lineal
    cdef double mutating       # the share of daughters that leave the strain
    cdef bint pass_top         # they still grow at the top of the mesh
    cdef double top
    cdef double rate
    cdef double shift
    cdef double speed          # at the start of the step

    cdef int reserve(self, int capacity) except -1
    cdef Amount amount(self, const double* y) noexcept nogil
    cdef double escaped(self, const double* y) noexcept nogil
    cdef void add_mass_rates(self, const double* y, double* out) noexcept nogil
    cdef double slope(
        self, const Factors* factors, const double* y, double* out, double* dividing
    ) noexcept nogil
    cdef double rate_along(
        self, const Route* route, const Factors* factors, int i, double x, bint slope
    ) noexcept nogil
    cdef void add_takers(
        self, const Route* route, const Factors* factors, const double* y, bint changed,
        double* modes,
    ) noexcept nogil
    cdef void linearise(self, const Factors* factors, const double* y) noexcept nogil
    cdef double solve(self, double* b, double* dividing) noexcept nogil
    cdef Amount error(self, const double* error, const double* end) noexcept nogil
    cdef void retire(self, double* y, double* modes, Amount negligible) noexcept nogil
    cdef void name_heirs(self, const Factors* factors, double* y, Amount negligible) noexcept nogil
    cdef void add_point(
        self, Cohort* cohort, double x, double count, double moved, double* modes
    ) noexcept nogil
