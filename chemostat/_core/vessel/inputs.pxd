# The reactor's inputs between two stops, as polynomials in time, and the flows that they make.

from .balance cimport Flows, Supply

cdef enum:
    PIECE_TERMS = 13  # one more than in _numerics/pieces.py, for an integral
    FLOW_TERMS = 4    # of the flows' Taylor series

cdef struct Piece:  # a polynomial in (time - origin) * scale
    double origin
    double scale
    int terms
    double c[PIECE_TERMS]

cdef struct Inputs:  # each solute's feed and transfer follow it in memory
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
cdef Supply supply_rise(const Inputs* inputs, int solute, double time) noexcept nogil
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


cdef inline void shift_flows(Flows* series, double h) noexcept nogil:
    """Centre their Taylor series this much later."""
    cdef double* c = <double*>series
    cdef int j, k, i
    for j in range(FLOW_TERMS - 1):
        for k in range(FLOW_TERMS - 2, j - 1, -1):
            for i in range(4):
                c[4 * k + i] += h * c[4 * k + 4 + i]


cdef inline size_t size_of_inputs(int solutes) noexcept:
    return sizeof(Inputs) + 2 * solutes * sizeof(Piece)


cdef inline Piece* solute_pieces(const Inputs* inputs, int solute) noexcept nogil:
    return <Piece*>(inputs + 1) + 2 * solute


cdef inline Supply supply_at(
    const Inputs* inputs, int solute, double time, double saturation
) noexcept nogil:
    cdef const Piece* own = solute_pieces(inputs, solute)
    if not inputs.varies:
        return Supply(own[0].c[0], own[1].c[0], saturation)
    return Supply(max(piece_at(own, time), 0), max(piece_at(own + 1, time), 0), saturation)
