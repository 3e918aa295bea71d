# One step of the stiff method, for any system.

cimport cython

from ..memory cimport Memory
from .system cimport System

cdef enum:
    STAGES = 8
    CORRECTIONS = 3  # vectors that the interpolant needs beside both ends of the step


@cython.final
cdef class Rodas(System):
    cdef Memory memory
    cdef const double[::1] jumps  # concentrations at which a table does
    cdef double most_leniency     # on the error of a level that relaxes fast, between events
    cdef double* stages           # [unknown, stage]
    cdef double* columns          # how the populations' unknowns follow each of the border
    cdef double* corner           # the border's own matrix once they are eliminated, inverted
    cdef double* work
    cdef double* view             # the interpolant of an attempt
    # Of the last attempt:
    cdef double level_error       # in the levels alone, in tolerances
    cdef double share             # of it, after which a decision is too wrong, or 1
    cdef bint crossed             # a decision changes at its end
    cdef double* peaks            # of the rates

    cdef int reserve(self, int capacity) except -1
    cdef double transient_step(self, double tolerance) noexcept nogil
    cdef bint meets_jump(self, double change) noexcept nogil
    cdef double attempt(self, double h, double tolerance, double* end) noexcept nogil
    cdef void write_corrections(self, double* out, int stride) noexcept nogil


cdef inline double interpolant(const double* vectors, int stride, double t) noexcept nogil:
    """One unknown at the share t of a step, from its start, its end and the corrections."""
    cdef const double* corrections = vectors + 2 * stride
    cdef double bow = corrections[0] + t * (corrections[stride] + t * corrections[2 * stride])
    return (1 - t) * vectors[0] + t * (vectors[stride] + (1 - t) * bow)


cdef double step_factor(double tolerances) noexcept nogil
