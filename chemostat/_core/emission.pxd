cimport cython

from .densities.continuum cimport Continuum
from .individuals.engine cimport Engine
from .individuals.random cimport bitgen_t
from .status cimport Outcome
from .vessel.routes cimport Route, Routes

cdef struct Schedule:
    double next      # when a cell is proposed, or inf
    double excess    # how many are, for each that is sent
    # The stretch that holds that time, on which the flux is a line:
    double start
    double end
    double flux      # at its start
    double slope
    double length    # of the next stretch


@cython.final
cdef class Emission:
    cdef Engine engine
    cdef Continuum fine
    cdef Routes routes
    cdef Schedule* schedule
    cdef bitgen_t* generator
    cdef double* fluxes  # by route
    cdef double* modes

    cdef bint sends(self, const Route* route) noexcept nogil
    cdef Outcome begin(self, double start, double end, bint shared) noexcept nogil
    cdef Outcome find_next(self, double end) noexcept nogil
    cdef void next_stretch(self, double end) noexcept nogil
    cdef double flux_at(self, double time) noexcept nogil
    cdef Outcome emit(self) noexcept nogil
