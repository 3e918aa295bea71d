"""The reactor's inputs between two stops. See inputs.pxd."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

cdef double LOOSEST = 0.03  # how far a bound on the withdrawal may be above it, in typical rates


cdef int read_piece(Piece* piece, given, double factor) except -1:
    piece.origin, piece.scale, piece.terms = given[0], given[1], len(given[2])
    for k, coefficient in enumerate(given[2]):
        piece.c[<int>k] = factor * <double>coefficient
    return 0


cdef void integrate(const Piece* piece, double time, double value, Piece* out) noexcept nogil:
    """The integral that has this value at this time."""
    cdef int k
    out[0] = piece[0]
    if piece.terms == 1:
        out.origin, out.scale = time, 1
    out.terms, out.c[0] = piece.terms + 1, 0
    for k in range(piece.terms):
        out.c[k + 1] = piece.c[k] / ((k + 1) * out.scale)
    out.c[0] = value - piece_at(out, time)


cdef int read_inputs(Inputs* inputs, conditions) except -1:
    """From `Conditions`, in _numerics/pieces.py."""
    time, volume, first_volume, pieces, varies, end, pace = conditions
    cdef double unit = 1 / <double>first_volume
    read_piece(&inputs.dilution, pieces[0], 1)
    read_piece(&inputs.feed, pieces[1], 1)
    read_piece(&inputs.inflow, pieces[2], unit)
    read_piece(&inputs.outflow, pieces[3], unit)
    for place in range(4, len(pieces)):
        read_piece(solute_pieces(inputs, 0) + <int>place - 4, pieces[place], 1)
    integrate(&inputs.inflow, time, <double>volume / <double>first_volume, &inputs.filled)
    integrate(&inputs.outflow, time, 0, &inputs.emptied)
    inputs.varies = True
    inputs.steady = flows_at(inputs, time)
    inputs.varies, inputs.end, inputs.pace = varies, end, pace
    return 0


cdef inline void shift(const Piece* piece, double time, int terms, double* out) noexcept nogil:
    """Write the first terms of its Taylor series. `out` has room for any piece."""
    cdef double x = (time - piece.origin) * piece.scale, power = 1
    cdef int j, k
    for k in range(max(terms, piece.terms)):
        out[k] = piece.c[k] if k < piece.terms else 0
    for j in range(min(terms, piece.terms)):
        for k in range(piece.terms - 2, j - 1, -1):
            out[k] += x * out[k + 1]
        out[j] *= power
        power *= piece.scale


cdef inline void shift_volume(
    const Inputs* inputs, double time, int terms, double* out
) noexcept nogil:
    cdef double emptied[PIECE_TERMS]
    cdef int k
    shift(&inputs.filled, time, terms, out)
    shift(&inputs.emptied, time, terms, emptied)
    for k in range(terms):
        out[k] -= emptied[k]


cdef inline bint is_zero(const Piece* piece) noexcept nogil:
    return piece.terms == 1 and piece.c[0] == 0


cdef double expand_flows(const Inputs* inputs, double time, int terms, Flows* out) noexcept nogil:
    cdef double[PIECE_TERMS] dilution, feed, inflow, outflow, volume
    cdef int j, k
    memset(out, 0, terms * sizeof(Flows))
    out[0] = flows_at(inputs, time)
    if not inputs.varies:
        return 0
    shift(&inputs.dilution, time, terms, dilution)
    shift(&inputs.feed, time, terms, feed)
    for k in range(1, terms):
        out[k] = Flows(dilution[k], feed[k], 0, dilution[k])
    if is_zero(&inputs.inflow) and is_zero(&inputs.outflow):
        return inputs.pace
    shift(&inputs.inflow, time, terms, inflow)
    shift(&inputs.outflow, time, terms, outflow)
    shift_volume(inputs, time, FLOW_TERMS, volume)
    for k in range(1, terms):
        for j in range(k):
            out[k].crowding -= out[j].crowding * volume[k - j] * out[0].crowding
        for j in range(k + 1):
            out[k].exchange += out[j].crowding * inflow[k - j]
            out[k].withdrawal += out[j].crowding * outflow[k - j]
    cdef double crowding = fabs(out[0].crowding)
    # A reciprocal's series has no factorials to shrink its terms, so the volume counts for more.
    return inputs.pace + 3 * (fabs(volume[1]) * crowding + sqrt(fabs(volume[2]) * crowding))


cdef Supply supply_rise(const Inputs* inputs, int solute, double time) noexcept nogil:
    cdef double[PIECE_TERMS] feed, transfer
    shift(solute_pieces(inputs, solute), time, 2, feed)
    shift(solute_pieces(inputs, solute) + 1, time, 2, transfer)
    return Supply(feed[1], transfer[1], 0)


cdef inline double highest(const double* series, double span, double sign) noexcept nogil:
    cdef double rise = 0
    cdef int k
    for k in range(PIECE_TERMS - 1, 0, -1):
        rise = (rise + max(sign * series[k], 0)) * span
    return sign * series[0] + rise


cdef double bound_withdrawal(
    const Inputs* inputs, double time, double rate, double* span
) noexcept nogil:
    cdef double[PIECE_TERMS] dilution, outflow, volume
    cdef double now = flows_at(inputs, time).withdrawal, least, bound
    if not inputs.varies:
        span[0] = INFINITY
        return now
    shift(&inputs.dilution, time, PIECE_TERMS, dilution)
    shift(&inputs.outflow, time, PIECE_TERMS, outflow)
    shift_volume(inputs, time, PIECE_TERMS, volume)
    # A rate that falls fast would leave the bound far too high, so a span is a generation at most.
    span[0] = min(2 * span[0], inputs.end - time, 1 / (rate + now), 1e300)
    while True:
        least = -highest(volume, span[0], -1)
        bound = highest(dilution, span[0], 1) + max(highest(outflow, span[0], 1), 0) / least
        # The second slack lets about one proposal in a span be in vain, for each cell.
        if least > 0 and bound - now <= LOOSEST * (rate + now + LOOSEST / span[0]):
            return max(bound, now) * (1 + 1e-8)
        if not time + 0.5 * span[0] > time:
            return now
        span[0] *= 0.5
