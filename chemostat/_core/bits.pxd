# A double's bits.

from libc.stdint cimport uint64_t
from libc.string cimport memcpy

cdef extern from *:
    """
    #define CHEMOSTAT_ROUNDER 6755399441055744.0
    """
    # 1.5 · 2^52, whose last bit is worth 1. To add it rounds, sooner than a conversion does.
    const double ROUNDER "CHEMOSTAT_ROUNDER"


cdef inline uint64_t bits_of(double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(bits))
    return bits


cdef inline double from_bits(uint64_t bits) noexcept nogil:
    cdef double value
    memcpy(&value, &bits, sizeof(value))
    return value
