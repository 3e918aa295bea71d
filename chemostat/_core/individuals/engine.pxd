cimport cython
from cpython.ref cimport PyObject

from ..memory cimport Memory
from ..recorder cimport Recorder
from ..status cimport Outcome
from ..vessel.biomass cimport Biomasses
from ..vessel.rodas cimport Rodas
from ..vessel.routes cimport Route
from ..vessel.tangent cimport Tangent
from .source cimport Census, Run, Source


@cython.final
cdef class Engine(Recorder):
    cdef readonly object plan
    cdef object rng
    cdef Memory memory
    cdef Rodas method
    cdef Tangent tangent
    cdef Biomasses lumped
    cdef Run* run
    cdef Census* census
    cdef readonly Source cells
    cdef readonly Source counts
    cdef readonly Source diffusion
    cdef PyObject* sources[3]
    cdef int source_count

    cdef int wire_vessel(self) except -1
    cdef Source enlist(self, Source source, key)
    cdef bint must_switch(self) noexcept nogil
    cdef Outcome receive(self, const Route* route, double mass) noexcept nogil
    cdef Outcome renew(self) noexcept nogil
    cdef Outcome take_turn(self, double deadline, double until) noexcept nogil
    cdef Outcome run_toward(self, double deadline, double until) noexcept nogil
