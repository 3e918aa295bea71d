"""How far a vessel may go before its strains' bounds and series must be renewed.

A renewal is due past a soft limit. No step passes a hard one.
"""

from libc.math cimport INFINITY, fabs

from ..tables cimport walk
from .consumers cimport INTEGRALS, LINEAR, SQUARE, clock_speed, dot, integrands

cdef double SOFT_DRIFT = 6e-6, HARD_DRIFT = 9e-6
cdef double SOFT_SIGMA = 0.7
cdef double BARRIER_BAND = 1e-11  # relative to the barrier's mass, which scales `room`
cdef double BELOW_ZERO = 1e-10    # relative to a small substrate


cdef inline double drift(const Vessel* vessel, int strain, const double* state) noexcept nogil:
    """How far the cells may be from the paths that a constant S would give them."""
    cdef const Consumer* consumer = vessel.consumers + strain
    cdef const double* integrals = state + consumer.first
    if consumer.integrals < INTEGRALS:
        return 0
    return (
        consumer.sensitivity[0] * fabs(integrals[LINEAR])
        + consumer.sensitivity[1] * integrals[SQUARE]
    )


cdef inline double overshoot(
    const Consumer* consumer, int barrier, const double* state
) noexcept nogil:
    return dot(
        consumer.leaders + barrier * consumer.integrals, state + consumer.first, consumer.integrals
    ) - consumer.room[barrier]


cdef bint window_is_over(const Vessel* vessel, int strain, const double* state) noexcept nogil:
    cdef const Consumer* consumer = vessel.consumers + strain
    return (
        not state[1 + strain] < consumer.clock_soft
        or fabs(state[0] - consumer.level) * consumer.inverse_reach >= SOFT_SIGMA
        or drift(vessel, strain, state) >= SOFT_DRIFT
    )


cdef bint at_barrier(const Consumer* consumer, int barrier, const double* state) noexcept nogil:
    return overshoot(consumer, barrier, state) >= -BARRIER_BAND


cdef bint within_soft_limits(const Vessel* vessel, const double* state) noexcept nogil:
    cdef const Consumer* consumer
    cdef int strain, barrier
    if not vessel.soft_low <= state[0] < vessel.soft_high:
        return False
    for strain in range(vessel.strains):
        consumer = vessel.consumers + strain
        if window_is_over(vessel, strain, state):
            return False
        for barrier in range(consumer.barriers if consumer.integrals else 0):
            if at_barrier(consumer, barrier, state):
                return False
    return True


cdef inline double share_allowed(
    double share, double start, double end, double soft, double hard
) noexcept nogil:
    """Shorten a step that passes a hard limit, so that it should end between the two."""
    if end <= hard:
        return share
    return min(share, max((0.5 * (soft + hard) - start) / (end - start), 1e-6))


cdef double share_within_hard_limits(const Vessel* vessel, const double* end) noexcept nogil:
    cdef const double* start = vessel.state
    cdef const double* fences = vessel.fences
    cdef const Consumer* consumer
    cdef int strain, barrier, here = vessel.fence
    cdef double share = 1, scale, below_zero = BELOW_ZERO * vessel.small_substrate
    share = share_allowed(share, start[0], end[0], vessel.soft_high, vessel.hard_high)
    share = share_allowed(share, -start[0], -end[0], -vessel.soft_low, -vessel.hard_low)
    if here + 2 < vessel.fence_count:
        share = share_allowed(share, start[0], end[0], fences[here + 1], fences[here + 2])
    if here > 1:
        share = share_allowed(share, -start[0], -end[0], -fences[here], -fences[here - 1])
    else:
        share = share_allowed(share, -start[0], -end[0], 0, below_zero)
    for strain in range(vessel.strains):
        consumer = vessel.consumers + strain
        share = share_allowed(
            share, start[1 + strain], end[1 + strain], consumer.clock_soft, consumer.clock_hard
        )
        if consumer.integrals:
            # σ, counted in the direction in which the step goes.
            scale = consumer.inverse_reach if end[0] > start[0] else -consumer.inverse_reach
            share = share_allowed(
                share, (start[0] - consumer.level) * scale, (end[0] - consumer.level) * scale,
                SOFT_SIGMA, 1,
            )
            share = share_allowed(
                share, drift(vessel, strain, start), drift(vessel, strain, end),
                SOFT_DRIFT, HARD_DRIFT,
            )
            for barrier in range(consumer.barriers):
                share = share_allowed(
                    share, overshoot(consumer, barrier, start), overshoot(consumer, barrier, end),
                    -BARRIER_BAND, BARRIER_BAND,
                )
    return share


cdef void choose_bands(Vessel* vessel) noexcept nogil:
    cdef Consumer* consumer
    cdef const double* edge
    cdef int strain
    vessel.soft_low = vessel.hard_low = -INFINITY
    vessel.soft_high = vessel.hard_high = INFINITY
    for strain in range(vessel.strains):
        consumer = vessel.consumers + strain
        consumer.band = walk(consumer.bands, consumer.band_count, consumer.band, vessel.state[0])
        if consumer.band > 1:
            edge = consumer.bands + consumer.band - 1
            vessel.soft_low = max(vessel.soft_low, 0.5 * (edge[0] + edge[1]))
            vessel.hard_low = max(vessel.hard_low, edge[0])
        if consumer.band + 2 < consumer.band_count:
            edge = consumer.bands + consumer.band
            vessel.soft_high = min(vessel.soft_high, 0.5 * (edge[1] + edge[2]))
            vessel.hard_high = min(vessel.hard_high, edge[2])


cdef double natural_step(const Vessel* vessel) noexcept nogil:
    """The next step if there were no proposal ahead, aimed between each clock's limits."""
    cdef double step = min(vessel.step, vessel.cap, vessel.bound_end - vessel.time), room, f
    cdef const Consumer* consumer
    cdef int strain
    for strain in range(vessel.strains):
        consumer = vessel.consumers + strain
        f = clock_speed(consumer, vessel.state[0])
        room = 0.5 * (consumer.clock_soft + consumer.clock_hard) - vessel.state[1 + strain]
        if f * step > room:
            step = room / f
        if consumer.integrals and consumer.barriers:
            step = step_to_barrier(vessel, strain, f, step)
    return step


cdef double step_to_barrier(const Vessel* vessel, int strain, double f, double step) noexcept nogil:
    cdef const Consumer* consumer = vessel.consumers + strain
    cdef const double* state = vessel.state
    cdef double rates[INTEGRALS]
    cdef double approach, room
    cdef int barrier
    integrands(consumer, state[0], f, state[1 + strain], state + consumer.first, rates)
    for barrier in range(consumer.barriers):
        room = -overshoot(consumer, barrier, state)
        approach = dot(consumer.leaders + barrier * consumer.integrals, rates, consumer.integrals)
        if approach * step > room:
            step = room / approach
    return step
