# Draws from a division kernel.

from libc.math cimport copysign

from ..tables cimport Table, bind_table, lookup
from .random cimport bitgen_t, uniform

cdef enum:
    SHARES = 32  # drawn at once

cdef struct Shares:
    Table quantile  # of the smaller daughter's share
    double drawn[SHARES]
    int left


cdef inline int bind_shares(Shares* shares, quantile) except -1:
    return bind_table(&shares.quantile, quantile)


cdef inline double draw_share(Shares* shares, double mass, bitgen_t* generator) noexcept nogil:
    """The smaller daughter's, of a mother with this mass. It is negative if she is the second."""
    cdef double chance
    cdef int i
    if shares.left == 0:
        for i in range(SHARES):
            shares.drawn[i] = 2 * uniform(generator)
        for i in range(SHARES):
            chance = shares.drawn[i]
            shares.drawn[i] = copysign(
                lookup(&shares.quantile, min(chance, 2 - chance)), 1 - chance
            )
        shares.left = SHARES
    shares.left -= 1
    return shares.drawn[shares.left]
