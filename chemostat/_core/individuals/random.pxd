# NumPy's bit generators, through their C interface.

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int64_t, uint64_t

cdef extern from "numpy/random/distributions.h" nogil:
    ctypedef struct bitgen_t:
        void* state
        uint64_t (*next_uint64)(void* state) noexcept nogil
        double (*next_double)(void* state) noexcept nogil

    double random_standard_exponential(bitgen_t* generator)
    double random_standard_normal(bitgen_t* generator)
    double random_standard_gamma(bitgen_t* generator, double shape)
    int64_t random_poisson(bitgen_t* generator, double mean)


cdef inline bitgen_t* bit_generator(rng) except NULL:
    return <bitgen_t*>PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")


cdef inline double uniform(bitgen_t* generator) noexcept nogil:
    return generator.next_double(generator.state)
