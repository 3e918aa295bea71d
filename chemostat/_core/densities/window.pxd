cimport cython

from ..tables cimport Table
from ..vessel.stepper cimport Stepper
from .density cimport Density


# Times count from the window's start.
@cython.final
cdef class Window:
    cdef int size          # of the quick stepper's state
    cdef int* count        # of steps
    cdef double* ends      # 0, and the end of each step
    cdef double* vectors   # [step, vector of the interpolant, unknown]
    cdef double* levels    # [step, node]: S
    cdef double* integrals

    cdef bint append(self, Stepper quick) noexcept nogil
    cdef void interpolate(self, double time, double* out) noexcept nogil
    cdef double project(self, const Table* table, int k, int steps, double* out) noexcept nogil
    cdef double drive(self, Density density, int steps, double tolerance) noexcept nogil
