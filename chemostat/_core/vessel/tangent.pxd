# The step between events in a vessel that reacts: it solves the linearised equations exactly.
#
# The Jacobian serves for many events. Every few steps end with the true slopes, which show how far
# off it was. Those between stay close to the last such anchor, and take the rates from its slopes.

cimport cython

from .system cimport System

cdef struct Held:
    bint valid
    bint starved
    int size
    double linearised  # when the Jacobian was made
    double assessed    # the time that the registers are for
    double stiffness
    int unchecked      # steps that may still be taken from the anchor


@cython.final
cdef class Tangent(System):
    cdef Held* held
    cdef bint follows_levels  # the rates are traced, and read nothing else
    cdef bint checked         # the last step was
    cdef double* drift  # of the slopes, while the levels stand still
    cdef double* anchor # the levels, and then the rates there
    cdef double* work

    cdef bint start_at(self, double time, const double* state) noexcept nogil
    cdef void keep(self, double time, const double* state) noexcept nogil
    cdef bint step(self, double time, const double* state, double until, double* end) noexcept nogil
