"""How far a vessel may go before its strains' bounds and series must be renewed.

A renewal is due past a soft limit. No step passes a hard one.
"""

from libc.math cimport INFINITY, fabs

from ..tables cimport walk
from .consumers cimport INTEGRALS, LINEAR, SQUARE, Watched, clock_speed, dot, integrands
from .rodas cimport Rodas
from .system cimport DYING, LEAST_RATE, MOST_SPEED, SPEED, nothing

cdef double SOFT_DRIFT = 6e-6, HARD_DRIFT = 9e-6
cdef double SOFT_SIGMA = 0.7
cdef double BARRIER_BAND = 1e-11  # relative to the barrier's mass, which scales `room`
cdef double BELOW_ZERO = 1e-7     # the tolerance at which a level is as good as 0
cdef double STEEPEST = 30, FOOT = 1e-12  # death's rise in one step, as a factor and in paces
cdef double HEADROOM = 0.02       # of a rate's soft limit, and as much again of its bound
cdef double FLOOR = 0.025         # the least rate that that is taken from, in typical ones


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
        not state[consumer.clock] < consumer.clock_soft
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
    for strain in vessel.live[:vessel.live_count]:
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


cdef void note_rates(Vessel* vessel, const double* rates, int width) noexcept nogil:
    """Those of the vessel's present state. It is due if they have passed their soft limits."""
    cdef int strain, which
    for strain in vessel.live[:vessel.live_count]:
        for which in range(2):
            vessel.consumers[strain].watched[which].now = rates[strain * width + which]
    vessel.due |= not within_rate_limits(vessel, rates, width)


cdef bint within_rate_limits(const Vessel* vessel, const double* rates, int width) noexcept nogil:
    cdef const Watched* watched
    cdef int strain, which
    for strain in vessel.live[:vessel.live_count]:
        for which in range(2):
            watched = vessel.consumers[strain].watched + which
            if not watched.low <= rates[strain * width + which] <= watched.high:
                return False
    return True


cdef void open_rate_limits(Vessel* vessel) noexcept nogil:
    """As wide as the rates may be at all."""
    cdef double rate = (<Rodas>vessel.method).rate
    cdef Watched* watched
    cdef int strain
    for strain in vessel.live[:vessel.live_count]:
        watched = vessel.consumers[strain].watched
        watched[<int>SPEED] = Watched(1, -LEAST_RATE, MOST_SPEED, INFINITY)
        watched[<int>DYING] = Watched(0, -LEAST_RATE * rate, INFINITY, INFINITY)


cdef double bound_rate(Consumer* consumer, int which) noexcept nogil:
    """Watch one of a strain's rates, and return a bound on it until the next renewal."""
    cdef Watched* watched = consumer.watched + which
    if not consumer.pace:
        return watched.now
    cdef double room = HEADROOM * (watched.now + FLOOR * (1 if which == SPEED else consumer.pace))
    watched.low = max(watched.low, watched.now - 5 * room)
    watched.high, watched.most = min(watched.high, watched.now + room), watched.now + 2 * room
    return watched.most


cdef double share_within_bounds(const Vessel* vessel, double span) noexcept nogil:
    """Of the stiff method's last attempt, by its rates. A step of no length may hop over a jump."""
    cdef const Watched* watched
    cdef double share = (<Rodas>vessel.method).share, peak
    cdef int strain, which
    if span < 1e-11 * vessel.time + 1e-290:
        return share
    for strain in vessel.live[:vessel.live_count]:
        for which in range(2):
            watched = vessel.consumers[strain].watched + which
            peak = (<Rodas>vessel.method).peaks[strain * (<Rodas>vessel.method).width + which]
            share = share_allowed(share, watched.now, peak, watched.high, watched.most)
        # No clock follows death, so no error estimate sees the foot of a peak in it.
        if peak > STEEPEST * max(watched.now, 0) + FOOT * vessel.consumers[strain].pace:
            share = min(share, 0.5)
    return share


cdef double share_within_hard_limits(
    const Vessel* vessel, double span, const double* end
) noexcept nogil:
    cdef const double* start = vessel.state
    cdef const double* fences = vessel.fences
    cdef const Consumer* consumer
    cdef int i, strain, barrier, here = vessel.fence
    cdef double scale, share = 1 if vessel.tangent == NULL else share_within_bounds(vessel, span)
    share = share_allowed(share, start[0], end[0], vessel.soft_high, vessel.hard_high)
    share = share_allowed(share, -start[0], -end[0], -vessel.soft_low, -vessel.hard_low)
    if here + 2 < vessel.fence_count:
        share = share_allowed(share, start[0], end[0], fences[here + 1], fences[here + 2])
    if here > 1:
        share = share_allowed(share, -start[0], -end[0], -fences[here], -fences[here - 1])
    for i in range(vessel.substances):
        share = share_allowed(
            share, -start[i], -end[i], 0, nothing(<Rodas>vessel.method, i, BELOW_ZERO)
        )
    for strain in vessel.live[:vessel.live_count]:
        consumer = vessel.consumers + strain
        share = share_allowed(
            share, start[consumer.clock], end[consumer.clock], consumer.clock_soft,
            consumer.clock_hard,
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
    vessel.soft_high = (1 + 1e-9) * (<Rodas>vessel.method).highest
    vessel.hard_high = 1.002 * vessel.soft_high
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
    step = min(step, (<Rodas>vessel.method).longest_step)
    for strain in vessel.live[:vessel.live_count]:
        consumer = vessel.consumers + strain
        f = clock_speed(consumer, vessel.state[0]) * consumer.watched[<int>SPEED].now
        room = 0.5 * (consumer.clock_soft + consumer.clock_hard) - vessel.state[consumer.clock]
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
    integrands(consumer, state[0], f, state[consumer.clock], state + consumer.first, rates)
    for barrier in range(consumer.barriers):
        room = -overshoot(consumer, barrier, state)
        approach = dot(consumer.leaders + barrier * consumer.integrals, rates, consumer.integrals)
        if approach * step > room:
            step = room / approach
    return step
