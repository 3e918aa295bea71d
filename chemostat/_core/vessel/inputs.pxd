# The reactor's inputs between two stops, as polynomials in time, and the flows that they make.

from .balance cimport Flows

cdef enum:
    PIECE_TERMS = 13  # one more than in _numerics/pieces.py, for an integral
    FLOW_TERMS = 4    # of the flows' Taylor series

cdef struct Piece:  # a polynomial in (time - origin) * scale
    double origin
    double scale
    int terms
    double c[PIECE_TERMS]

cdef struct Inputs:
    bint varies
    Flows steady    # if it does not
    double end      # the pieces hold no further
    double pace     # the inverse of their shortest time scale
    Piece dilution
    Piece feed
    Piece inflow    # these four are in units of the first volume
    Piece outflow
    Piece filled    # the volume is the difference of these two integrals
    Piece emptied


cdef int read_inputs(Inputs* inputs, conditions) except -1
# Write the first terms of the flows' Taylor series. Return the rate at which they change.
cdef double expand_flows(const Inputs* inputs, double time, int terms, Flows* out) noexcept nogil
# A bound on the withdrawal from this time on, for a span that is set to keep it tight.
cdef double bound_withdrawal(
    const Inputs* inputs, double time, double rate, double* span
) noexcept nogil


cdef inline double piece_at(const Piece* piece, double time) noexcept nogil:
    cdef double x = (time - piece.origin) * piece.scale, total = 0
    cdef int k
    for k in range(piece.terms - 1, -1, -1):
        total = total * x + piece.c[k]
    return total


cdef inline Flows flows_at(const Inputs* inputs, double time) noexcept nogil:
    if not inputs.varies:
        return inputs.steady
    cdef double crowding = 1 / (piece_at(&inputs.filled, time) - piece_at(&inputs.emptied, time))
    cdef double dilution = piece_at(&inputs.dilution, time)
    return Flows(  # a fit may dip below 0 by its error
        max(dilution + crowding * piece_at(&inputs.inflow, time), 0),
        max(piece_at(&inputs.feed, time), 0),
        crowding,
        max(dilution + crowding * piece_at(&inputs.outflow, time), 0),
    )
