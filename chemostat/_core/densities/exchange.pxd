cimport cython
from cpython.ref cimport PyObject

from ..vessel.routes cimport Routes
from ..vessel.stepper cimport Progress
from ..vessel.system cimport Population


@cython.final
cdef class Exchange(Population):
    cdef Routes routes
    cdef const int[::1] order    # of the strains, sources first
    cdef PyObject** dense        # each strain's Density, or None
    cdef const Progress* progress
    cdef int* first_route        # by strain
    cdef bint* waiting           # whether its inbox holds anything
    cdef double* inboxes         # [strain, mode]
    cdef int stride
    cdef double* sent
    cdef double* born
    cdef int sweeps              # the most that a solve of this attempt took
