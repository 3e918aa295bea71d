"""The rates, bounds and time scales of a vessel with individuals. See survey.pxd."""

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from ..status cimport FINE
from ..tables cimport Table, expand_at, walk
from .balance cimport substrate_drift, substrate_jacobian, substrate_slope
from .biomass cimport ABSENT, Biomass, Biomasses, Rates, amount_of, rates_of
from .consumers cimport INTEGRALS, LINEAR, SQUARE, Consumer, logarithms_in, mass_slope
from .inputs cimport FLOW_TERMS, bound_withdrawal, expand_flows
from .limits cimport note_rates, open_rate_limits
from .series cimport SECOND_ORDER_SPAN
from .system cimport BY_SUBSTRATE, DEMANDS, VALUE
from .tangent cimport Tangent

cdef double CUBIC_TOLERANCE = 1e-9
cdef double STIFF_CUBIC_TOLERANCE = 3e-8  # errors do not add up there
cdef double STIFF = 5               # how much faster than anything else S must relax
cdef double FIRST_STEP = 0.1        # in the vessel's shortest time scale
cdef double SERIES_SPAN = 0.025     # of the flows' cubics, in the inputs' shortest time scale


cdef Point point_of(const Vessel* vessel) noexcept nogil:
    """With the rates that the stiff method last found."""
    return Point(
        vessel.time, vessel.state[0], &vessel.flows[0], vessel.state,
        (<Rodas>vessel.method).rates, (<Rodas>vessel.method).width,
    )


cdef Outcome renew_rates(Vessel* vessel) noexcept nogil:
    """Those of the program, with limits that each source may then narrow."""
    open_rate_limits(vessel)
    if vessel.tangent == NULL:
        return FINE
    (<Rodas>vessel.method).decide(vessel.time, vessel.state)
    note_rates(vessel, (<Rodas>vessel.method).rates, (<Rodas>vessel.method).width)
    return (<Rodas>vessel.method).check_rates(vessel.state, TOLERANCE)


cdef void renew_bound(Vessel* vessel) noexcept nogil:
    """That on the withdrawal. When it ends does not depend on any proposal."""
    cdef double rate = 0
    cdef int strain
    for strain in range(vessel.strains):
        rate = max(rate, vessel.consumers[strain].rate)
    expand_flows(vessel.inputs, vessel.time, 1, vessel.flows)
    if vessel.time >= vessel.bound_end:
        vessel.most_withdrawal = bound_withdrawal(
            vessel.inputs, vessel.time, rate, &vessel.bound_span
        )
        vessel.bound_end = vessel.time + vessel.bound_span


cdef void survey(Vessel* vessel) noexcept nogil:
    """Find where S lies in the tables, and which steps need no error estimate."""
    cdef double s = vessel.state[0], rise = 0, uptake = 0, speed
    cdef double tolerance = STIFF_CUBIC_TOLERANCE if vessel.stiff else CUBIC_TOLERANCE
    cdef double* rates = scratch(vessel, SLOPE)
    cdef Consumer* consumer
    cdef int strain, last = vessel.fence_count - 1
    cdef double change = expand_flows(vessel.inputs, vessel.time, FLOW_TERMS, vessel.flows)
    vessel.series_end = INFINITY
    if vessel.varies:
        vessel.series_end = min(vessel.time + SERIES_SPAN / change, vessel.bound_end)
        change += sqrt(fabs(vessel.flows[1].exchange) + fabs(vessel.flows[1].withdrawal))
    vessel.centre, vessel.reach, vessel.growth, vessel.surveyed = s, INFINITY, change, vessel.time
    vessel.plain = vessel.size == 1 + vessel.strains + vessel.biomass_count
    if vessel.tangent != NULL:
        vessel.plain, (<Tangent>vessel.tangent).held.valid = False, False
        (<Rodas>vessel.method).decide(vessel.time, vessel.state)
    for strain in vessel.live[:vessel.live_count]:
        consumer = vessel.consumers + strain
        vessel.reach = min(vessel.reach, fit_cubic(consumer, s, tolerance))
        speed = consumer.cubic[0] if consumer.speeds.rank == 1 else consumer.rate
        vessel.growth = max(vessel.growth, speed * consumer.clock_unit)
        uptake += consumer.demand * speed * mass_slope(consumer.mass, vessel.state[consumer.clock])
        rise += consumer.demand * fabs(uptake_slope(consumer, vessel.state[consumer.clock]))
    for strain in range(vessel.biomass_count):
        if vessel.biomasses[strain].role != ABSENT:
            rise += survey_biomass(vessel, strain)
    cdef int fence = walk(vessel.fences, last, vessel.fence, s)
    # Fences crowd around a kink, so the cubics may cross one of them.
    vessel.fence = fence
    vessel.quick_low = max(vessel.fences[max(fence - 1, 0)], vessel.soft_low, s - vessel.reach)
    vessel.quick_high = min(vessel.fences[min(fence + 2, last)], vessel.soft_high, s + vessel.reach)
    if vessel.plain:
        rates[0] = substrate_slope(vessel.flows, s, uptake)
    else:
        uptake = slope(vessel, 0, vessel.state, rates)
    if (<Biomasses>vessel.lumped).routes.count and not vessel.plain:
        for strain in range(vessel.biomass_count):  # what flows in may be far faster than growth
            vessel.growth = max(vessel.growth, 2 * fabs(logarithms_in(vessel, rates)[strain]))
    cdef double stiffness = -substrate_jacobian(vessel.flows, rise)
    # The fences lie a small part of the range over which the tables change apart.
    cdef double inverse_range = 0.1 / (vessel.fences[fence + 1] - vessel.fences[fence])
    vessel.pace = stiffness + vessel.growth + fabs(rates[0]) * inverse_range
    if vessel.varies:
        vessel.pace += sqrt(fabs(substrate_drift(vessel.flows, s, uptake)) * inverse_range)
    vessel.stiff = vessel.plain and vessel.proposal_rate * SECOND_ORDER_SPAN < stiffness and (
        stiffness > STIFF * (vessel.growth + vessel.flows[0].withdrawal)
    )
    # A choice of method that follows each gap between events could not be predicted.
    vessel.settles = stiffness > 0.12 * vessel.proposal_rate
    vessel.long_gap = 2.5 / (vessel.proposal_rate + 1e-300)
    if vessel.step == 0:
        vessel.step = min(FIRST_STEP / vessel.pace, 1e300)


cdef inline double survey_biomass(Vessel* vessel, int strain) noexcept nogil:
    """Return the size of its uptake's derivative in S."""
    cdef const Biomass* biomass = vessel.biomasses + strain
    cdef Point at = point_of(vessel)
    cdef double logarithm = logarithms_in(vessel, vessel.state)[strain]
    cdef Rates rates = rates_of(biomass, &at, logarithm, VALUE)
    cdef double amount = amount_of(biomass, logarithm)
    vessel.plain = False
    vessel.growth = max(vessel.growth, fabs(rates.growth), fabs(rates.net))
    rates = rates_of(biomass, &at, logarithm, BY_SUBSTRATE)
    return fabs(at.rates[strain * at.width + DEMANDS] * amount * rates.growth)


cdef inline double fit_cubic(Consumer* consumer, double s, double tolerance) noexcept nogil:
    """Return how far from s the cubic holds."""
    cdef const Table* table = &consumer.speeds
    cdef double* c = consumer.cubic
    consumer.piece = walk(table.edges, table.pieces, consumer.piece, s)
    cdef double scale = table.scales[consumer.piece]
    cdef double omitted = expand_at(table, consumer.piece, 0, s, c) + 1e-300
    cdef double reach = min(sqrt(sqrt(tolerance * (fabs(c[0]) + 1e-290) / omitted)), 0.25)
    c[1] *= scale
    c[2] *= scale * scale
    c[3] *= scale * scale * scale
    if table.rank > 1:
        return INFINITY
    return reach / scale if isfinite(c[3]) else 0


cdef inline double uptake_slope(const Consumer* consumer, double clock) noexcept nogil:
    """About the derivative in S of the rate at which the strain gains mass."""
    if consumer.integrals == INTEGRALS:
        return consumer.rate * consumer.inverse_reach * (
            fabs(consumer.weights[LINEAR]) + 2 * fabs(consumer.weights[SQUARE])
        )
    return consumer.cubic[1] * (
        consumer.weights[0] if consumer.integrals else mass_slope(consumer.mass, clock)
    )
