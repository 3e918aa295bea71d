# The vessel's balance, which every model shares. Nothing else knows these formulas.
#
# Populations hold amounts, for each unit of the vessel's first volume, so they never see it change.
# `uptake` is what all cells together take, in those units per time.

cdef struct Flows:     # what the inputs come to at one time; or a derivative of that in time
    double exchange    # D + inflow / V
    double feed
    double crowding    # the first volume over V
    double withdrawal  # D + outflow / V: the rate at which a cell leaves, before its own factor

cdef struct Supply:    # a solute's own inputs; or their derivatives in time
    double feed
    double transfer
    double saturation


cdef inline double level_slope(
    const Flows* flows, double feed, double level, double uptake
) noexcept nogil:
    return flows.exchange * (feed - level) - flows.crowding * uptake


cdef inline double level_drift(
    const Flows* flows, double feed, double feed_rise, double level, double uptake
) noexcept nogil:
    """Its derivative in time, by the inputs alone. `flows[1]` is that of `flows[0]`."""
    return level_slope(flows + 1, feed, level, uptake) + flows.exchange * feed_rise


cdef inline double substrate_slope(const Flows* flows, double s, double uptake) noexcept nogil:
    """dS/dt."""
    return level_slope(flows, flows.feed, s, uptake)


cdef inline double substrate_jacobian(const Flows* flows, double uptake_rise) noexcept nogil:
    """The derivative of dS/dt in S, from that of the uptake."""
    return -flows.exchange - flows.crowding * uptake_rise


cdef inline double substrate_drift(const Flows* flows, double s, double uptake) noexcept nogil:
    return level_drift(flows, flows.feed, flows[1].feed, s, uptake)


cdef inline double substrate_bend(const Flows* flows, double s, double uptake) noexcept nogil:
    """Half the second such derivative. `flows[2]` is half that of `flows[0]`."""
    return (
        flows[2].exchange * (flows.feed - s) + flows[1].exchange * flows[1].feed
        + flows.exchange * flows[2].feed - flows[2].crowding * uptake
    )


cdef inline double solute_slope(
    const Flows* flows, const Supply* supply, double c, double uptake
) noexcept nogil:
    return level_slope(flows, supply.feed, c, uptake) + supply.transfer * (supply.saturation - c)


cdef inline double solute_jacobian(
    const Flows* flows, const Supply* supply, double uptake_rise
) noexcept nogil:
    return substrate_jacobian(flows, uptake_rise) - supply.transfer


cdef inline double solute_drift(
    const Flows* flows, const Supply* supply, double c, double uptake
) noexcept nogil:
    cdef double by_transfer = supply[1].transfer * (supply.saturation - c)
    return level_drift(flows, supply.feed, supply[1].feed, c, uptake) + by_transfer
