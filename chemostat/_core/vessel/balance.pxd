# The vessel's balance, which every model shares. Nothing else knows these formulas.
#
# `uptake` is what all cells together take, as a concentration per time. The slope falls by one
# for each unit of it, so the steppers chain their own derivatives of the uptake onto these.

cdef struct Inputs:
    double dilution
    double feed


cdef inline double substrate_slope(const Inputs* inputs, double s, double uptake) noexcept nogil:
    """dS/dt."""
    return inputs.dilution * (inputs.feed - s) - uptake


cdef inline double substrate_jacobian(const Inputs* inputs, double uptake_rise) noexcept nogil:
    """The derivative of dS/dt in S, from that of the uptake."""
    return -inputs.dilution - uptake_rise


cdef inline double withdrawal_rate(const Inputs* inputs) noexcept nogil:
    """The rate at which a cell leaves, before its strain's own factor."""
    return inputs.dilution
