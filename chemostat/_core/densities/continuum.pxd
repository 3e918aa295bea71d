cimport cython
from cpython.ref cimport PyObject

from ..memory cimport Memory
from ..recorder cimport Recorder
from ..status cimport Outcome
from ..vessel.biomass cimport Biomass, Biomasses
from ..vessel.inputs cimport Inputs
from ..vessel.stepper cimport Stepper
from .density cimport Density
from .windows cimport Windows


@cython.final
cdef class Continuum(Recorder):
    cdef readonly object plan
    cdef Memory memory
    cdef Inputs* inputs
    cdef Outcome* failure    # one that was met where it could not be reported
    cdef Biomass* biomasses
    cdef Biomasses lumped
    cdef bint opens          # strains that are fed are deterministic from their first cell
    cdef double* washout_times
    cdef list densities      # by strain, or None
    cdef PyObject** dense    # the same, for use without the GIL
    cdef Stepper whole
    cdef Windows windows
    cdef double* now

    cdef int reserve(self, Density density, int cohorts) except -1
    cdef bint can_escape(self, int strain) noexcept nogil
    cdef double escaped(self, int strain, double time) noexcept nogil
    cdef double biomass_in(self, int strain, const double* state) noexcept nogil
    cdef void close(self, double time) noexcept nogil
    cdef void interrupt(self, double time) noexcept nogil
    cdef void empty(self, int strain) noexcept nogil
    cdef void overwrite(self, const double* record) noexcept nogil
    cdef void cushion(self) noexcept nogil
    cdef Outcome tidy(self, int strain) noexcept nogil
    cdef Outcome advance(self, double horizon) noexcept nogil
    cdef Outcome advance_to(self, double time) noexcept nogil
