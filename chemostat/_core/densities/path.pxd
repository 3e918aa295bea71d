cimport cython

from ..tables cimport Table
from ..vessel.stepper cimport Stepper
from ..vessel.system cimport System
from .density cimport Density

cdef struct Node:
    double time
    double weight
    double s

cdef struct Parabola:
    double powers[3]
    double stray  # the most by which its integral strays from the factor's

cdef struct Misfit:  # the relative error that a drive makes in a density's curves
    double at_end
    double within
    double apparent  # what the step's own estimate will make of the drive's curvature


# Times count from the window's start.
@cython.final
cdef class Path:
    cdef int size          # of the quick stepper's state
    cdef int* count        # of steps
    cdef double* ends      # 0, and the end of each step
    cdef double* vectors   # [step, vector of the interpolant, unknown]
    cdef System system     # the quick stepper's
    cdef int node_count    # of the span that is to be fitted
    cdef Node* nodes
    cdef double* rates     # [node, strain, speed or dying]
    cdef double* values    # of one factor, by node
    cdef double* state

    cdef bint append(self, Stepper quick) noexcept nogil
    cdef void interpolate(self, double time, double* out) noexcept nogil
    cdef void lay_nodes(self, double span) noexcept nogil
    cdef Parabola fit_table(self, const Table* table, int k, double span) noexcept nogil
    cdef Parabola fit_rate(self, int strain, int which, double factor, double span) noexcept nogil
    cdef Parabola fit(self, double span) noexcept nogil
    cdef Misfit drive(self, Density density, double span) noexcept nogil
