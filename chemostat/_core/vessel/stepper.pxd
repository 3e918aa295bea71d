cimport cython

from ..memory cimport Memory
from ..status cimport Outcome
from .rodas cimport CORRECTIONS, Rodas
from .system cimport Population

cdef enum:
    VECTORS = 2 + CORRECTIONS  # of the interpolant

cdef struct Progress:
    double tolerance
    double start           # of the last step
    double span            # or 0 once it has been closed
    double end
    double step            # the next one to try
    double level_step      # and what the levels alone would allow
    bint restarted
    int capacity           # of each vector
    int fence
    int touches            # steps that have met a jump or a limit of a law since `watch_start`
    double watch_start
    long long steps


@cython.final
cdef class Stepper:
    cdef Memory memory
    cdef Rodas method
    cdef Progress* progress
    cdef double* state  # at the last step's start; its end and its corrections follow
    cdef const double[::1] fences
    cdef double growth_rate

    cdef int reserve(self, int capacity) except -1
    cdef int size(self) noexcept nogil
    cdef double fastest_rate(self) noexcept nogil
    cdef void interpolate(self, double time, double* out) noexcept nogil
    cdef void interpolate_share(self, double share, double* out) noexcept nogil
    cdef void settle(self, double time) noexcept nogil
    cdef void rewind(self) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef void resize(self, Population population, int size) noexcept nogil
    cdef Outcome begin(self) noexcept nogil
    cdef Outcome finish(self, double horizon) noexcept nogil
    cdef double attempt(self, double h) noexcept nogil
    cdef void accept(self, double h, double horizon) noexcept nogil
    cdef double share_allowed(self) noexcept nogil
    cdef bint is_stalled(self, bint troubled) noexcept nogil


cdef inline double* end_of(Stepper stepper) noexcept nogil:
    return stepper.state + stepper.progress.capacity
