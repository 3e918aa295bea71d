# The step between events in a vessel that reacts: it solves the linearised equations exactly.
#
# The Jacobian serves for many events. Each step ends with the true slopes, which show how far off
# it was, and which the next event needs anyway. So an event runs the program once.

cimport cython

from .system cimport System

cdef struct Held:
    bint valid
    bint starved
    int size
    double linearised  # when the Jacobian was made
    double assessed    # the time that the registers are for
    double stiffness


@cython.final
cdef class Tangent(System):
    cdef Held* held
    cdef double* drift  # of the slopes, while the levels stand still
    cdef double* work

    cdef bint start_at(self, double time, const double* state) noexcept nogil
    cdef bint step(self, double time, const double* state, double until, double* end) noexcept nogil
