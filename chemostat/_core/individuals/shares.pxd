# Draws from a division kernel.

from libc.math cimport copysign, fabs

from ..tables cimport (
    Surface, Table, bind_patches, bind_table, doubles, last_below, lookup, patch_value,
)
from .draws cimport BATCH, Stream, fill_uniform
from .random cimport bitgen_t, uniform

cdef struct Envelope:  # `ShareEnvelope` of _numerics/kernel.py
    Surface density
    const double* masses
    const double* edges
    const double* heights
    const double* below
    int rows
    int columns

cdef struct Shares:
    Table quantile  # of the smaller daughter's share
    double drawn[BATCH]
    int left
    Envelope envelope  # in its place if it has rows, for a kernel that depends on mass


cdef inline int bind_shares(Shares* shares, quantile) except -1:
    cdef Envelope* envelope = &shares.envelope
    if not hasattr(quantile, "heights"):
        envelope.rows = 0
        return bind_table(&shares.quantile, quantile)
    envelope.masses, envelope.edges = doubles(quantile.masses), doubles(quantile.edges)
    envelope.heights, envelope.below = doubles(quantile.heights), doubles(quantile.below)
    envelope.rows, envelope.columns = quantile.heights.shape
    return bind_patches(&envelope.density, quantile.density)


cdef inline double draw_under(
    const Envelope* envelope, double mass, bitgen_t* generator
) noexcept nogil:
    """By rejection."""
    mass = max(mass, envelope.masses[0])
    cdef Py_ssize_t step, row = last_below(envelope.masses, envelope.rows, mass) * envelope.columns
    cdef double twice, level
    while True:
        step = last_below(envelope.below + row, envelope.columns, uniform(generator))
        twice = envelope.edges[step + 1]
        twice -= (twice - envelope.edges[step]) * uniform(generator)
        level = (2 * uniform(generator) - 1) * envelope.heights[row + step]
        if fabs(level) < patch_value(&envelope.density, mass, twice):
            return copysign(0.5 * twice, level)


cdef inline double draw_share(Shares* shares, double mass, Stream* stream) noexcept nogil:
    """The smaller daughter's, of a mother with this mass. It is negative if she is the second."""
    cdef double chance
    cdef int i
    if shares.left == 0:
        if shares.envelope.rows:
            return draw_under(&shares.envelope, mass, stream.generator)
        fill_uniform(stream, shares.drawn)
        for i in range(BATCH):
            chance = 1 - 2 * shares.drawn[i]
            shares.drawn[i] = copysign(lookup(&shares.quantile, 1 - fabs(chance)), chance)
        shares.left = BATCH
    shares.left -= 1
    return shares.drawn[shares.left]
