from libc.stdint cimport int64_t

from .random cimport bitgen_t
from ..status cimport Outcome
from ..vessel.course cimport Vessel

cdef struct Census:
    int64_t count
    double washout_time  # when the last cell left, or inf
    double demand        # the consumer's, unless the substrate is given from outside
    double biomass_unit  # the concentration for one unit of the core's masses

cdef struct Run:
    Vessel vessel
    bint stale         # the proposals' rates must be worked out again
    bint pending       # a proposal has been drawn, and lies ahead
    double proposal_time
    int64_t events
    int culprit        # the strain that caused a failure


cdef class Engine:
    cdef object plan
    cdef object rng
    cdef double volume
    cdef readonly Py_ssize_t filled
    cdef dict blocks
    cdef Run* run
    cdef Census* census
    cdef bitgen_t* generator
    cdef int64_t budget

    cdef void* take(self, key, size_t size) except NULL
    cdef int wire(self) except -1
    cdef int state_size(self) except -1
    cdef Outcome run_until(self, double until) noexcept nogil
    cdef double total_mass(self, int strain, const double* state) noexcept nogil
    cdef void report(self, double time, double* row) noexcept nogil
    cdef void retune(self) noexcept nogil
    cdef void settle(self, double time) noexcept nogil
