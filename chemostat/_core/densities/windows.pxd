cimport cython
from cpython.ref cimport PyObject

from ..status cimport Outcome
from ..vessel.biomass cimport Biomass, Biomasses
from ..vessel.stepper cimport Stepper
from .density cimport Density
from .path cimport Misfit, Path

cdef struct Pacing:
    bint in_window   # the last step was one
    bint smooth      # and its interpolant is true to the tolerance
    double length    # of the next window
    int passes       # that the last one took
    double changed   # when the inputs last did
    double expected  # when they will again, if they keep their rhythm


@cython.final
cdef class Windows:
    cdef int strains
    cdef Stepper whole
    cdef Stepper quick
    cdef Biomasses lumped
    cdef Biomass* biomasses
    cdef PyObject** dense  # each strain's Density, for use without the GIL
    cdef Pacing* pacing
    cdef Path path
    cdef double* shapes
    cdef double* weights   # of one stand-in's rows

    cdef void note_change(self, double time) noexcept nogil
    cdef void settle(self, double time, double* work) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef void glance(self, double time, double* out) noexcept nogil
    cdef void look(self, double time, double* out) noexcept nogil
    cdef bint has_densities(self) noexcept nogil
    cdef bint is_wanted(self) noexcept nogil
    cdef void stand_in(self) noexcept nogil
    cdef double describe(self, bint over_step) noexcept nogil
    cdef Outcome take(self, double horizon) noexcept nogil
    cdef Outcome follow_levels(self, double span) noexcept nogil
    cdef Misfit drive_all(self, double span) noexcept nogil
    cdef double attempt_driven(self, double span, double* end) noexcept nogil
    cdef void reconcile(self, double time, double* state) noexcept nogil
    cdef void end(self) noexcept nogil


cdef inline void set_biomass(
    Density density, Stepper whole, double* state, double biomass
) noexcept nogil:
    cdef double s = max(state[0], whole.state[0])
    density.grow_to(state, biomass / density.biomass_unit, s, whole.method.work)
