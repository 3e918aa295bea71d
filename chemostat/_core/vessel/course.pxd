# The course of a vessel between two events.
#
# Events never see a time step: `reach` integrates up to the next proposal. It takes a series, a
# closed form or the tangent where one is true enough, and the stiff method otherwise.

from ..status cimport ARRIVED, PAUSED, Outcome
from .consumers cimport Vessel, pass_time
from .relaxation cimport relax
from .series cimport (
    FIFTH_ORDER_SPAN, MOST_SUBSTEPS, THIRD_ORDER_SPAN, fifth_order_steps, taylor_step,
)

cdef Outcome reach_somehow(Vessel* vessel, double target, double until) noexcept nogil
cdef Outcome reach_carefully(Vessel* vessel, double target, double until) noexcept nogil
cdef const double* look_ahead(Vessel* vessel, double time) noexcept nogil


cdef inline Outcome reach(Vessel* vessel, double target, double until, bint grows) noexcept nogil:
    """Integrate to `target`, unless `until` or a limit comes first.

    `until` only decides whether a step is kept, so it never changes the path. `grows` is
    False if uptake does not depend on the clocks, and is known when this is compiled.
    """
    if not (vessel.plain and vessel.live_count == 1):
        return reach_somehow(vessel, target, until)
    return reach_plainly(vessel, target, until, grows)


cdef inline Outcome reach_plainly(
    Vessel* vessel, double target, double until, bint grows
) noexcept nogil:
    """`reach` for a plain vessel with one consumer."""
    cdef double span = target - vessel.time
    cdef double[2] end = [vessel.state[0], vessel.state[1]]
    if target > vessel.series_end:
        return reach_carefully(vessel, target, until)
    if vessel.stiff:
        if not (
            relax(vessel, span, True, end) if grows or vessel.varies
            else relax(vessel, span, False, end)
        ):
            return reach_somehow(vessel, target, until)
    elif max(span, vessel.long_gap) * vessel.pace <= THIRD_ORDER_SPAN:
        taylor_step(vessel, span, grows, &end[0], &end[1])
    elif span * vessel.pace < MOST_SUBSTEPS * FIFTH_ORDER_SPAN:
        fifth_order_steps(vessel, span, grows, end)
    else:
        return reach_carefully(vessel, target, until)
    if not (
        vessel.quick_low <= end[0] < vessel.quick_high and end[1] < vessel.consumers.clock_soft
    ):
        return reach_carefully(vessel, target, until)
    if target > until:
        return PAUSED
    vessel.state[0], vessel.state[1] = end[0], end[1]
    pass_time(vessel, target)
    return ARRIVED
