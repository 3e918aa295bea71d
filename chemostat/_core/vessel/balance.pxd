# The vessel's balance, which every model shares. Nothing else knows these formulas.
#
# Populations hold amounts, for each unit of the vessel's first volume, so they never see it change.
# `uptake` is what all cells together take, in those units per time.

cdef struct Flows:     # what the inputs come to at one time; or a derivative of that in time
    double exchange    # D + inflow / V
    double feed
    double crowding    # the first volume over V
    double withdrawal  # D + outflow / V: the rate at which a cell leaves, before its own factor


cdef inline double substrate_slope(const Flows* flows, double s, double uptake) noexcept nogil:
    """dS/dt."""
    return flows.exchange * (flows.feed - s) - flows.crowding * uptake


cdef inline double substrate_jacobian(const Flows* flows, double uptake_rise) noexcept nogil:
    """The derivative of dS/dt in S, from that of the uptake."""
    return -flows.exchange - flows.crowding * uptake_rise


cdef inline double substrate_drift(const Flows* flows, double s, double uptake) noexcept nogil:
    """The derivative of dS/dt in time, by the inputs alone. `flows[1]` is that of `flows[0]`."""
    return (
        flows[1].exchange * (flows.feed - s) + flows.exchange * flows[1].feed
        - flows[1].crowding * uptake
    )


cdef inline double substrate_bend(const Flows* flows, double s, double uptake) noexcept nogil:
    """Half the second such derivative. `flows[2]` is half that of `flows[0]`."""
    return (
        flows[2].exchange * (flows.feed - s) + flows[1].exchange * flows[1].feed
        + flows.exchange * flows[2].feed - flows[2].crowding * uptake
    )
