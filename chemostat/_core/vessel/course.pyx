"""The steps of a vessel with individuals. See course.pxd."""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from ..status cimport FINE, STALLED
from .consumers cimport INTEGRALS
from .limits cimport (
    natural_step, note_rates, share_within_hard_limits, within_rate_limits, within_soft_limits,
)
from .relaxation cimport relax_in_parts
from .rodas cimport Rodas, step_factor
from .series cimport FOURTH_ORDER_SPAN, SECOND_ORDER_SPAN, remapped_step, shared_taylor_step
from .survey cimport CHANGE, END, PROBE, SLOPE, TOLERANCE, VIEW, VIEW_END, scratch, slope, survey
from .system cimport KEPT, floor_levels
from .tangent cimport Tangent

cdef double TOO_LONG = 1e300        # an error: a few closed steps cost less than a stiff one
cdef double MOST_GROWTH = 4         # of the step
cdef int WATCHED_STEPS = 200000


cdef bint explicit_step(const Vessel* vessel, double span, double* end) noexcept nogil:
    """One step of the midpoint rule or of classical Runge-Kutta, if it is short enough."""
    cdef const double* state = vessel.state
    cdef double* probe = scratch(vessel, PROBE)
    cdef double* rates = scratch(vessel, SLOPE)
    cdef double* total = scratch(vessel, CHANGE)
    cdef int i, size = vessel.size
    if vessel.tangent != NULL or not span * vessel.pace <= FOURTH_ORDER_SPAN:
        return False
    if span * vessel.pace <= SECOND_ORDER_SPAN and not vessel.varies and (
        size == 2 + INTEGRALS and vessel.consumers.integrals == INTEGRALS
    ):
        remapped_step(vessel, span, end)
        return within_fences(vessel, end[0])
    slope(vessel, 0, state, total)
    for i in range(size):
        probe[i] = state[i] + 0.5 * span * total[i]
    slope(vessel, 0.5 * span, probe, rates)
    if span * vessel.pace <= SECOND_ORDER_SPAN:
        for i in range(size):
            end[i] = state[i] + span * rates[i]
    else:
        for i in range(size):
            total[i] += 2 * rates[i]
            probe[i] = state[i] + 0.5 * span * rates[i]
        slope(vessel, 0.5 * span, probe, rates)
        for i in range(size):
            total[i] += 2 * rates[i]
            probe[i] = state[i] + span * rates[i]
        slope(vessel, span, probe, rates)
        for i in range(size):
            end[i] = state[i] + span * (1.0 / 6) * (total[i] + rates[i])
    return within_fences(vessel, end[0])


cdef inline bint within_fences(const Vessel* vessel, double s) noexcept nogil:
    return vessel.fences[vessel.fence] <= s < vessel.fences[vessel.fence + 1]


cdef inline bint closed_step(const Vessel* vessel, double span, double* end) noexcept nogil:
    """A step of a plain vessel that stays where the cubics hold, if there is one."""
    if vessel.time + span > vessel.series_end or not vessel.plain:
        return False
    memcpy(end, vessel.state, vessel.size * sizeof(double))
    if vessel.stiff:
        if not relax_in_parts(vessel, span, end):
            return False
    elif span * vessel.pace <= SECOND_ORDER_SPAN:
        shared_taylor_step(vessel, span, end, scratch(vessel, SLOPE))
    elif vessel.live_count == 1 and span * vessel.pace < MOST_SUBSTEPS * FIFTH_ORDER_SPAN:
        fifth_order_steps(vessel, span, True, end)
    else:
        return False
    return fabs(end[0] - vessel.centre) <= vessel.reach


cdef double stiff_step(
    const Vessel* vessel, double time, const double* state, double span, double* end
) noexcept nogil:
    """Return the error, in tolerances."""
    (<Rodas>vessel.method).prepare(time, state)
    return (<Rodas>vessel.method).attempt(span, TOLERANCE, end)


cdef inline double take_step(const Vessel* vessel, double span, double* end) noexcept nogil:
    """After `check_start`. Return the error, in tolerances."""
    if vessel.tangent != NULL:
        return (<Rodas>vessel.method).attempt(span, TOLERANCE, end)
    if closed_step(vessel, span, end) or explicit_step(vessel, span, end):
        return 0
    if vessel.stiff and closed_step(vessel, 0.25 * span, end):
        return TOO_LONG
    return stiff_step(vessel, vessel.time, vessel.state, span, end)


cdef inline double next_step(const Vessel* vessel, double step, double error) noexcept nogil:
    if error == TOO_LONG:
        return 0.5 * step
    if error > 1:
        return min(step * step_factor(error), (<Rodas>vessel.method).transient_step(TOLERANCE))
    return min(step * (min(step_factor(error), MOST_GROWTH) if error else MOST_GROWTH), 1e300)


cdef const double* look_ahead(Vessel* vessel, double time) noexcept nogil:
    """The state at a time inside a step that is known to be good. The vessel stays as it is."""
    cdef double* view = scratch(vessel, VIEW)
    cdef double* end = scratch(vessel, VIEW_END)
    cdef double left = time - vessel.time, step = left, error
    cdef size_t size = vessel.size * sizeof(double)
    if not (left > 0 and (closed_step(vessel, left, view) or explicit_step(vessel, left, view))):
        memcpy(view, vessel.state, size)
        while left > 0 and step > 0:
            step = min(step, left)
            error = stiff_step(vessel, time - left, view, step, end)
            if (<Rodas>vessel.method).share < 1:
                step *= (<Rodas>vessel.method).share
                continue
            if error <= 1:
                memcpy(view, end, size)
                floor_levels(<Rodas>vessel.method, view)
                left -= step
            step = next_step(vessel, step, error)
    floor_levels(<Rodas>vessel.method, view)
    return view


cdef inline const double* rates_at(
    const Vessel* vessel, double time, const double* state
) noexcept nogil:
    """At the end of a stiff step, by its own decisions."""
    (<Rodas>vessel.method).assess(time, state[0], state, KEPT)
    return (<Rodas>vessel.method).rates


cdef inline bint meets_no_limit(
    const Vessel* vessel, double span, const double* end
) noexcept nogil:
    if not (within_soft_limits(vessel, end) and share_within_hard_limits(vessel, span, end) == 1):
        return False
    return vessel.tangent == NULL or not (<Rodas>vessel.method).crossed and within_rate_limits(
        vessel, rates_at(vessel, vessel.time + span, end), (<Rodas>vessel.method).width
    )


cdef inline Outcome check_start(const Vessel* vessel) noexcept nogil:
    """It leaves the stiff method prepared, if the vessel reacts."""
    if vessel.tangent == NULL and vessel.state[0] > 0:
        return FINE
    (<Rodas>vessel.method).prepare(vessel.time, vessel.state)
    return (<Rodas>vessel.method).check_start(TOLERANCE)


cdef Outcome commit(
    Vessel* vessel, const double* state, double time, Outcome outcome
) noexcept nogil:
    memcpy(vessel.state, state, vessel.size * sizeof(double))
    floor_levels(<Rodas>vessel.method, vessel.state)
    vessel.time = time
    vessel.due = time >= vessel.bound_end or not within_soft_limits(vessel, vessel.state)
    vessel.cap = INFINITY if vessel.due or outcome == ARRIVED else 2 * vessel.cap
    if vessel.tangent != NULL:
        note_rates(vessel, rates_at(vessel, time, state), (<Rodas>vessel.method).width)
        if (<Rodas>vessel.method).crossed:  # the rates may jump
            vessel.cap, vessel.due = INFINITY, True
    survey(vessel)
    return outcome


cdef bint is_stalled(Vessel* vessel) noexcept nogil:
    """Whether S is caught at a jump of a growth law, with short steps from side to side."""
    cdef double rate = vessel.flows[0].withdrawal
    cdef int strain
    vessel.steps_watched += vessel.has_jumps
    if vessel.steps_watched < WATCHED_STEPS:
        return False
    for strain in range(vessel.strains):
        rate = max(rate, vessel.consumers[strain].rate)
    if (vessel.time - vessel.watch_start) * rate < 1e-2:
        return True
    vessel.steps_watched = 0
    vessel.watch_start = vessel.time
    return False


cdef inline Outcome reach_reacting(
    Vessel* vessel, Tangent tangent, double target, double until
) noexcept nogil:
    cdef double* end = scratch(vessel, END)
    cdef int i
    if vessel.proposal_rate == 0 or target > vessel.bound_end:
        return reach_carefully(vessel, target, until)
    if tangent.start_at(vessel.time, vessel.state):
        note_rates(vessel, tangent.rates, tangent.width)
        if vessel.due:
            return FINE
    if not (
        tangent.step(vessel.time, vessel.state, target, end)
        and vessel.quick_low <= end[0] < vessel.quick_high
        and within_soft_limits(vessel, end)
        and within_rate_limits(vessel, tangent.rates, tangent.width)
    ):
        return reach_carefully(vessel, target, until)
    if target > until:
        return PAUSED
    for i in range(vessel.size):
        vessel.state[i] = end[i]
    vessel.time, vessel.flows[0] = target, tangent.flows_now
    tangent.keep(target, end)
    note_rates(vessel, tangent.rates, tangent.width)
    return ARRIVED


cdef Outcome reach_somehow(Vessel* vessel, double target, double until) noexcept nogil:
    """`reach` for any vessel."""
    cdef double* end = scratch(vessel, END)
    cdef double span = target - vessel.time
    if vessel.tangent != NULL:
        return reach_reacting(vessel, <Tangent>vessel.tangent, target, until)
    if not (
        target <= vessel.series_end
        and (closed_step(vessel, span, end) or explicit_step(vessel, span, end))
        and vessel.quick_low <= end[0] < vessel.quick_high
        and within_quick_limits(vessel, end)
    ):
        return reach_carefully(vessel, target, until)
    if target > until:
        return PAUSED
    memcpy(vessel.state, end, vessel.size * sizeof(double))
    pass_time(vessel, target)
    return ARRIVED


cdef inline bint within_quick_limits(const Vessel* vessel, const double* end) noexcept nogil:
    cdef int strain
    if not vessel.plain:
        return within_soft_limits(vessel, end)
    for strain in vessel.live[:vessel.live_count]:
        if not end[1 + strain] < vessel.consumers[strain].clock_soft:
            return False
    return True


cdef Outcome reach_carefully(Vessel* vessel, double target, double until) noexcept nogil:
    """Take one step toward `target`. FINE means that there is more to do.

    A renewal throws away the pending proposal. That is exact only if the time of the renewal
    does not depend on it. So a step aimed at the proposal is kept only if it meets no limit,
    and limits are met by steps whose length ignores the proposal.
    """
    cdef double* end = scratch(vessel, END)
    if (vessel.plain and vessel.centre != vessel.state[0]) or (
        (vessel.varies or vessel.tangent != NULL) and vessel.surveyed != vessel.time
    ):
        survey(vessel)  # that is often all that a closed step needs
        return FINE
    cdef double span = target - vessel.time, step = natural_step(vessel), share, error
    cdef Outcome outcome
    if vessel.time >= vessel.bound_end:  # an event fell right on it
        vessel.due = True
        return FINE
    outcome = check_start(vessel)
    if outcome != FINE:
        return outcome if vessel.time < until else PAUSED
    if span <= step and take_step(vessel, span, end) <= 1 and meets_no_limit(vessel, span, end):
        return commit(vessel, end, target, ARRIVED) if target <= until else PAUSED

    if not step > 1e-300 or not isfinite(vessel.pace):
        return STALLED
    error = take_step(vessel, step, end)
    if error > 1:
        vessel.step = next_step(vessel, step, error)
        return FINE
    share = share_within_hard_limits(vessel, step, end)
    if share < 1:
        vessel.cap = min(share, 1 - 1e-13) * step
        if vessel.tangent != NULL and (<Rodas>vessel.method).share == 1:
            vessel.step = min(vessel.step, MOST_GROWTH * vessel.cap)  # lest the next leap a peak
        return FINE
    if step >= span:
        if target > until:
            return PAUSED
        return commit(vessel, look_ahead(vessel, target), target, ARRIVED)
    if vessel.time + step > until:
        return PAUSED
    if is_stalled(vessel):
        return STALLED
    if step == vessel.step:
        vessel.step = next_step(vessel, step, error)
    return commit(vessel, end, vessel.time + step, FINE)
