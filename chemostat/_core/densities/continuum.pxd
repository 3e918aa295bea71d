cimport cython
from cpython.ref cimport PyObject

from ..memory cimport Memory
from ..recorder cimport Recorder
from ..status cimport Outcome
from ..vessel.balance cimport Inputs
from ..vessel.biomass cimport Biomass, Biomasses
from ..vessel.stepper cimport Stepper
from .density cimport Density
from .window cimport Misfit, Window

cdef struct Pacing:
    bint in_window   # the last step was one
    bint smooth      # and its interpolant is true to the tolerance
    double length    # of the next window
    int passes       # that the last one took
    double changed   # when the inputs last did
    double expected  # when they will again, if they keep their rhythm
    Outcome failure  # met where it could not be reported


@cython.final
cdef class Continuum(Recorder):
    cdef readonly object plan
    cdef Memory memory
    cdef Inputs* inputs
    cdef Pacing* pacing
    cdef Biomass* biomasses
    cdef double* washout_times
    cdef list densities      # by strain, or None
    cdef PyObject** dense    # the same, for use without the GIL
    cdef Biomasses lumped
    cdef Stepper whole
    cdef Stepper quick
    cdef Window window
    cdef double* now
    cdef double* shapes

    cdef int reserve(self, Density density, int cohorts) except -1
    cdef bint has_densities(self) noexcept nogil
    cdef void glance(self, double time) noexcept nogil
    cdef void look(self, double time) noexcept nogil
    cdef bint can_escape(self, int strain) noexcept nogil
    cdef double escaped(self, int strain, double time) noexcept nogil
    cdef void close(self, double time) noexcept nogil
    cdef void interrupt(self, double time) noexcept nogil
    cdef void empty(self, int strain) noexcept nogil
    cdef void overwrite(self, const double* record) noexcept nogil
    cdef bint wants_window(self) noexcept nogil
    cdef Outcome tidy(self, int strain) noexcept nogil
    cdef Outcome advance(self, double horizon) noexcept nogil
    cdef Outcome advance_to(self, double time) noexcept nogil
    cdef double describe(self, bint over_step) noexcept nogil
    cdef Outcome take_window(self, double horizon) noexcept nogil
    cdef Outcome follow_substrate(self, double span) noexcept nogil
    cdef Misfit drive_all(self, double span) noexcept nogil
    cdef double attempt_driven(self, double span, double* end) noexcept nogil
    cdef void reconcile(self, double time, double* state) noexcept nogil
    cdef void end_window(self) noexcept nogil
