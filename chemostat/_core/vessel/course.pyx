"""Integration of the substrate between events, with error control."""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from ..status cimport ARRIVED, DEPLETED, FINE, PAUSED, STALLED, Outcome
from ..tables cimport Table, expand_at, walk

cdef double TOLERANCE = 1e-10
cdef double SOFT_DRIFT = 6e-6, HARD_DRIFT = 9e-6
cdef double SOFT_SIGMA = 0.7
cdef double BARRIER_BAND = 1e-11  # relative to the barrier's mass, which scales `room`
cdef int WATCHED_STEPS = 200000

cdef enum Scratch:
    END, PROBE, START_SLOPE, SLOPE, COLUMN, CHANGE, VIEW, VIEW_END, TABLEAU


cdef inline double* scratch(const Vessel* vessel, int which) noexcept nogil:
    return vessel.work + which * vessel.stride


cdef inline double fmax(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline void slope(const Vessel* vessel, const double* state, double* out) noexcept nogil:
    cdef double s = fmax(state[0], 0), used = 0, f
    cdef const Consumer* consumer
    cdef int strain
    for strain in range(vessel.strains):
        consumer = vessel.consumers + strain
        f = out[1 + strain] = clock_speed(consumer, s)
        if consumer.integrals == 0:
            used += consumer.demand * f * mass_slope(consumer.mass, state[1 + strain])
        else:
            integrands(
                consumer, s, f, state[1 + strain], state + consumer.first, out + consumer.first
            )
            used += consumer.demand * dot(
                consumer.weights, out + consumer.first, consumer.integrals
            )
    out[0] = vessel.inflow - vessel.outflow * state[0] - used


cdef inline void integrands(
    const Consumer* consumer, double s, double f, double clock, const double* integrals, double* out
) noexcept nogil:
    cdef double sigma = (s - consumer.level) * consumer.inverse_reach
    cdef int power
    out[0] = f
    for power in range(1, TERMS):
        out[power] = out[power - 1] * clock
    if consumer.integrals == INTEGRALS:
        for power in range(SQUARE - LINEAR):
            out[LINEAR + power] = sigma * out[power]
        for power in range(CUBE - SQUARE):
            out[SQUARE + power] = sigma * out[LINEAR + power]
        out[CUBE] = sigma * out[SQUARE]
        out[DRIFT], out[DRIFT + 1] = f * integrals[LINEAR], f * integrals[SQUARE]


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


cdef inline bint within_soft_limits(const Vessel* vessel, const double* state) noexcept nogil:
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
    return min(share, fmax((0.5 * (soft + hard) - start) / (end - start), 1e-6))


cdef double share_within_hard_limits(const Vessel* vessel, const double* end) noexcept nogil:
    cdef const double* start = vessel.state
    cdef const double* fences = vessel.fences
    cdef const Consumer* consumer
    cdef int strain, barrier, here = vessel.fence
    cdef double share = 1, scale, below_zero = TOLERANCE * vessel.small_substrate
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
            vessel.soft_low = fmax(vessel.soft_low, 0.5 * (edge[0] + edge[1]))
            vessel.hard_low = fmax(vessel.hard_low, edge[0])
        if consumer.band + 2 < consumer.band_count:
            edge = consumer.bands + consumer.band
            vessel.soft_high = min(vessel.soft_high, 0.5 * (edge[1] + edge[2]))
            vessel.hard_high = min(vessel.hard_high, edge[2])


cdef void linearise(const Vessel* vessel, const double* state, int fence) noexcept nogil:
    """Fill START_SLOPE, and COLUMN with the slope's derivative in S."""
    cdef double* probe = scratch(vessel, PROBE)
    cdef double* start = scratch(vessel, START_SLOPE)
    cdef double* column = scratch(vessel, COLUMN)
    cdef int i
    cdef double nudge = 1e-7 * (fabs(state[0]) + 1e-6 * vessel.small_substrate)
    # A difference across a jump would pass for stiffness, and freeze the substrate.
    nudge = min(nudge, 0.25 * (vessel.fences[fence + 1] - vessel.fences[fence]))
    if state[0] + nudge >= vessel.fences[fence + 1]:
        nudge = -nudge
    slope(vessel, state, start)
    memcpy(probe, state, vessel.size * sizeof(double))
    probe[0] += nudge
    slope(vessel, probe, column)
    for i in range(vessel.size):
        column[i] = (column[i] - start[i]) * (1 / nudge)


cdef void survey(Vessel* vessel) noexcept nogil:
    """Find where S lies in the tables, and how short a step needs no error estimate."""
    cdef double s = vessel.state[0], growth = 0, stiffness = vessel.dilution, reach = INFINITY
    cdef double* rates = scratch(vessel, SLOPE)
    cdef Consumer* consumer
    cdef int strain
    vessel.centre = s
    vessel.fence = walk(vessel.fences, vessel.fence_count - 1, vessel.fence, s)
    cdef const double* fence = vessel.fences + vessel.fence
    for strain in range(vessel.strains):
        consumer = vessel.consumers + strain
        reach = min(reach, fit_cubic(consumer, s))
        growth = fmax(growth, clock_speed(consumer, s) * consumer.clock_unit)
        stiffness += consumer.demand * fabs(uptake_slope(consumer, vessel.state[1 + strain]))
    vessel.quick_low = fmax(fmax(fence[0], vessel.soft_low), s - reach)
    vessel.quick_high = min(fence[1], vessel.soft_high, s + reach)
    slope(vessel, vessel.state, rates)
    # The fences lie a small part of the range over which the tables change apart.
    vessel.pace = stiffness + growth + 0.1 * fabs(rates[0]) / (fence[1] - fence[0])


cdef inline double fit_cubic(Consumer* consumer, double s) noexcept nogil:
    """Return how far from s the cubic holds."""
    cdef const Table* table = &consumer.speeds
    cdef double* c = consumer.cubic
    consumer.piece = walk(table.edges, table.pieces, consumer.piece, s)
    cdef double scale = table.scales[consumer.piece]
    cdef double omitted = expand_at(table, consumer.piece, 0, s, c) + 1e-300
    cdef double reach = min(sqrt(sqrt(10 * TOLERANCE * (fabs(c[0]) + 1e-290) / omitted)), 0.25)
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


cdef bint explicit_step(
    const Vessel* vessel, const double* state, double span, double* end
) noexcept nogil:
    """One step of the midpoint rule or of classical Runge-Kutta, if it is short enough."""
    cdef double* probe = scratch(vessel, PROBE)
    cdef double* rates = scratch(vessel, SLOPE)
    cdef double* total = scratch(vessel, CHANGE)
    cdef int i, size = vessel.size
    if not span * vessel.pace <= 2e-2:
        return False
    slope(vessel, state, total)
    for i in range(size):
        probe[i] = state[i] + 0.5 * span * total[i]
    slope(vessel, probe, rates)
    if span * vessel.pace <= 4e-4:
        for i in range(size):
            end[i] = state[i] + span * rates[i]
    else:
        for i in range(size):
            total[i] += 2 * rates[i]
            probe[i] = state[i] + 0.5 * span * rates[i]
        slope(vessel, probe, rates)
        for i in range(size):
            total[i] += 2 * rates[i]
            probe[i] = state[i] + span * rates[i]
        slope(vessel, probe, rates)
        for i in range(size):
            end[i] = state[i] + span * (1.0 / 6) * (total[i] + rates[i])
    return vessel.fences[vessel.fence] <= end[0] < vessel.fences[vessel.fence + 1]


cdef inline bint shared_taylor_step(const Vessel* vessel, double h, double* end) noexcept nogil:
    """`taylor_step` of order 2, for several strains. False if it passes a limit."""
    cdef const double* state = vessel.state
    cdef double* rises = scratch(vessel, SLOPE)
    cdef double sigma = state[0] - vessel.centre, h2 = 0.5 * h * h, forcing = 0
    cdef double s1 = vessel.inflow - vessel.outflow * state[0], damping = -vessel.outflow
    cdef Uptake u
    cdef Py_ssize_t strain
    for strain in range(vessel.strains):
        u = uptake_of(vessel.consumers + strain, sigma, state[1 + strain], True)
        s1 -= u.speed * u.g0
        damping -= u.rise * u.g0
        forcing += u.speed * u.speed * u.g1
        end[1 + strain], rises[strain] = state[1 + strain] + h * u.speed, u.rise
    for strain in range(vessel.strains):
        end[1 + strain] += rises[strain] * (h2 * s1)
        if not end[1 + strain] < vessel.consumers[strain].clock_soft:
            return False
    end[0] = state[0] - h2 * forcing + s1 * (h + h2 * damping)
    return vessel.quick_low <= end[0] < vessel.quick_high


cdef bint quick_step(Vessel* vessel, double span, double* end) noexcept nogil:
    if vessel.size == 1 + vessel.strains and span * vessel.pace <= 4e-4:
        return shared_taylor_step(vessel, span, end)
    return (
        explicit_step(vessel, vessel.state, span, end)
        and vessel.quick_low <= end[0] < vessel.quick_high
        and within_soft_limits(vessel, end)
    )


cdef double forcing(const Vessel* vessel, const double* state, double span) noexcept nogil:
    """The rate at which dS/dt changes because the clocks run."""
    cdef double* probe = scratch(vessel, PROBE)
    cdef double* rates = scratch(vessel, SLOPE)
    cdef const double* start = scratch(vessel, START_SLOPE)
    cdef double moment = 1e-3 * span
    cdef int i
    probe[0] = state[0]
    for i in range(1, vessel.size):
        probe[i] = state[i] + moment * start[i]
    slope(vessel, probe, rates)
    return (rates[0] - start[0]) / moment


cdef int extrapolate(
    const Vessel* vessel, const double* state, double span, double* end
) noexcept nogil:
    """Extrapolate the linearly implicit Euler method, which copes with a stiff substrate.

    Return the order that met the tolerance, or 0 if none did.
    """
    cdef double* probe = scratch(vessel, PROBE)
    cdef double* rates = scratch(vessel, SLOPE)
    cdef double* change = scratch(vessel, CHANGE)
    cdef const double* column = scratch(vessel, COLUMN)
    cdef const double* current
    cdef double* row
    cdef double h, damping, rise, correction, error, earlier = INFINITY, forced = 0
    cdef int order, substep, level, i, size = vessel.size
    cdef int fence = walk(vessel.fences, vessel.fence_count - 1, vessel.fence, state[0])
    cdef double lowest = vessel.fences[fence - 3] if fence > 3 else -vessel.fences[1]
    cdef double highest = vessel.fences[min(fence + 4, vessel.fence_count - 1)]
    linearise(vessel, state, fence)
    cdef double stiffness = fmax(-column[0], 0)
    if stiffness * span > 1:
        forced = forcing(vessel, state, span)
    for order in range(1, LEVELS + 1):
        h = span / order
        damping = h / (1 + h * stiffness)
        current = scratch(vessel, START_SLOPE)
        for i in range(size):
            change[i] = 0
        for substep in range(order):
            if substep:
                for i in range(size):
                    probe[i] = state[i] + change[i]
                # Beyond a fence the slopes may be unrelated, and yet seem to converge.
                if not lowest <= probe[0] <= highest:
                    return 0
                slope(vessel, probe, rates)
                current = rates
            rise = damping * (current[0] + h * forced)
            change[0] += rise
            for i in range(1, size):
                change[i] += h * (current[i] + column[i] * rise)
        for level in range(order - 1):
            row = scratch(vessel, TABLEAU + level)
            h = (order - level - 1.0) / (level + 1)
            for i in range(size):
                correction = (change[i] - row[i]) * h
                row[i] = change[i]
                change[i] += correction
        memcpy(scratch(vessel, TABLEAU + order - 1), change, size * sizeof(double))
        if order < 3:
            continue
        row = scratch(vessel, TABLEAU + order - 2)
        error = fabs(change[0] - row[0]) / (fabs(state[0]) + vessel.small_substrate)
        for i in range(1, size):
            error += fabs(change[i] - row[i]) / fmax(fabs(change[i]), 1)
        if error <= 10 * TOLERANCE:  # this is the error of the order below
            for i in range(size):
                end[i] = state[i] + change[i]
            return order
        if not error < 2 * earlier:
            break
        earlier = error
    return 0


cdef inline int take_step(const Vessel* vessel, double span, double* end) noexcept nogil:
    cdef const double* state = vessel.state
    return explicit_step(vessel, state, span, end) or extrapolate(vessel, state, span, end)


cdef inline double next_step(double step, int order) noexcept nogil:
    return min(step * (4 if order < 5 else 2 if order < 7 else 1.1 if order < 8 else 0.8), 1e300)


cdef const double* look_ahead(Vessel* vessel, double time) noexcept nogil:
    """The state at a time inside a step that is known to be good. The vessel stays as it is."""
    cdef double* view = scratch(vessel, VIEW)
    cdef double* end = scratch(vessel, VIEW_END)
    cdef double left = time - vessel.time, step = left
    cdef size_t size = vessel.size * sizeof(double)
    cdef int order
    if left > 0 and explicit_step(vessel, vessel.state, left, view):
        return view
    memcpy(view, vessel.state, size)
    while left > 0 and step > 0:
        step = min(step, left)
        order = extrapolate(vessel, view, step, end)
        if order:
            memcpy(view, end, size)
            left -= step
            step = next_step(step, order)
        else:
            step *= 0.3
    view[0] = fmax(view[0], 0)
    return view


cdef Outcome commit(
    Vessel* vessel, const double* state, double time, Outcome outcome
) noexcept nogil:
    memcpy(vessel.state, state, vessel.size * sizeof(double))
    vessel.state[0] = fmax(state[0], 0)
    vessel.time = time
    vessel.due = not within_soft_limits(vessel, vessel.state)
    vessel.cap = INFINITY if vessel.due or outcome == ARRIVED else 2 * vessel.cap
    survey(vessel)
    return outcome


cdef double natural_step(const Vessel* vessel) noexcept nogil:
    """The next step if there were no proposal ahead, aimed between each clock's limits."""
    cdef double step = min(vessel.step, vessel.cap), room, f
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


cdef bint is_stalled(Vessel* vessel) noexcept nogil:
    """Whether S is caught at a jump of a growth law, with short steps from side to side."""
    cdef double rate = vessel.dilution
    cdef int strain
    vessel.steps_watched += vessel.has_jumps
    if vessel.steps_watched < WATCHED_STEPS:
        return False
    for strain in range(vessel.strains):
        rate = fmax(rate, vessel.consumers[strain].rate)
    if (vessel.time - vessel.watch_start) * rate < 1e-2:
        return True
    vessel.steps_watched = 0
    vessel.watch_start = vessel.time
    return False


cdef Outcome reach_carefully(Vessel* vessel, double target, double until) noexcept nogil:
    """Take one step toward `target`. FINE means that there is more to do.

    A renewal throws away the pending proposal. That is exact only if the time of the renewal
    does not depend on it. So a step aimed at the proposal is kept only if it meets no limit,
    and limits are met by steps whose length ignores the proposal.
    """
    cdef double* end = scratch(vessel, END)
    cdef double span = target - vessel.time, step = natural_step(vessel), share
    cdef int order
    if vessel.can_deplete and vessel.state[0] == 0 and vessel.time < until:
        slope(vessel, vessel.state, end)
        if end[0] < 0:
            return DEPLETED
    if (
        span <= step
        and take_step(vessel, span, end)
        and within_soft_limits(vessel, end)
        and share_within_hard_limits(vessel, end) == 1
    ):
        return commit(vessel, end, target, ARRIVED) if target <= until else PAUSED

    if not step > 1e-300 or not isfinite(vessel.pace):
        return STALLED
    order = take_step(vessel, step, end)
    if not order:
        vessel.step = 0.3 * step
        return FINE
    share = share_within_hard_limits(vessel, end)
    if share < 1:
        vessel.cap = min(share, 1 - 1e-13) * step
        return FINE
    if step >= span:
        if target > until:
            return PAUSED
        return commit(vessel, look_ahead(vessel, target), target, ARRIVED)
    if vessel.time + step > until:
        return PAUSED
    if is_stalled(vessel):
        return STALLED
    if step == vessel.step or order == LEVELS:
        vessel.step = next_step(step, order)
    return commit(vessel, end, vessel.time + step, FINE)
