cimport cython

from ..tables cimport Table
from ..vessel.stepper cimport Stepper
from .density cimport Density

cdef struct Node:
    double time
    double weight
    double value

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
    cdef Node* nodes       # of the last fit

    cdef bint append(self, Stepper quick) noexcept nogil
    cdef void interpolate(self, double time, double* out) noexcept nogil
    cdef Parabola fit(self, const Table* table, int k, double span) noexcept nogil
    cdef Misfit drive(self, Density density, double span) noexcept nogil
