# NumPy's bit generators, through their C interface.

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int64_t

cdef extern from "numpy/random/distributions.h" nogil:
    ctypedef struct bitgen_t:
        void* state
        double (*next_double)(void* state) noexcept nogil

    double random_standard_exponential(bitgen_t* generator)
    void random_standard_exponential_fill(bitgen_t* generator, Py_ssize_t size, double* out)
    double random_standard_normal(bitgen_t* generator)
    double random_standard_gamma(bitgen_t* generator, double shape)
    int64_t random_poisson(bitgen_t* generator, double mean)

cdef enum:
    BATCH = 32

cdef struct Draws:  # for proposals. The event loops keep their registers if they call nothing.
    int left               # they are used from the end
    double gaps[BATCH]     # standard exponential
    double chances[BATCH]  # uniform


cdef inline bitgen_t* bit_generator(rng) except NULL:
    return <bitgen_t*>PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")


cdef inline double uniform(bitgen_t* generator) noexcept nogil:
    return generator.next_double(generator.state)


cdef inline void refill(Draws* draws, bitgen_t* generator) noexcept nogil:
    cdef int i
    random_standard_exponential_fill(generator, BATCH, draws.gaps)
    for i in range(BATCH):
        draws.chances[i] = uniform(generator)
    draws.left = BATCH
