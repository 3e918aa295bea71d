# Strains on the lattice whose speeds are multiples of one f(S) share a clock.
#
# Their total mass is then one polynomial in that clock. So the substrate sees a single consumer,
# that of the first of them, and an event costs the same however many strains there are.

from libc.math cimport INFINITY
from libc.string cimport memset

from .lattice cimport LAST_PHASE, Lattice, move_phase
from ..vessel.consumers cimport TERMS, Consumer


cdef inline void wind_back(Lattice* member, double* state) noexcept nogil:
    """Set its pool's clock to 0. The pool must be gathered before the vessel goes on."""
    cdef Lattice* each = member.first
    cdef double* clock = state + member.consumer.clock
    each.scattered = True
    while each != NULL and clock[0]:
        if each.in_use and not each.vacant:
            move_phase(each, each.ratio * clock[0])
        each = each.next
    clock[0] = 0


cdef inline void gather(Lattice* each, double* state) noexcept nogil:
    """From a pool's first strain: choose its consumer, and find that one's mass and limits."""
    cdef Lattice* leader = NULL
    cdef Consumer* consumer = NULL
    each.scattered = False
    while each != NULL:
        if each.in_use and leader == NULL:
            leader, consumer = each, each.own
            state[consumer.clock], consumer.clock_unit, consumer.clock_hard = 0, 0, INFINITY
            memset(consumer.mass, 0, sizeof(consumer.mass))
        if each.in_use:
            each.consumer, each.own.idle = consumer, each != leader
            each.ratio = each.speed / leader.speed
            join(each, consumer)
        each = each.next
    if leader != NULL:
        consumer.clock_soft = 0.9 * consumer.clock_hard  # within the leeway of whoever sets it


cdef inline void join(Lattice* member, Consumer* consumer) noexcept nogil:
    cdef double weight = member.own.biomass_unit / consumer.biomass_unit
    cdef int power
    for power in range(TERMS):
        member.weights[power], weight = max(power, 1) * weight, weight * member.ratio
        consumer.mass[power] += member.weights[power] * member.mass[power]
    consumer.clock_unit = max(consumer.clock_unit, member.ratio * member.clock_unit)
    if not member.vacant:
        consumer.clock_hard = min(
            consumer.clock_hard, (member.horizon - member.phase) / member.ratio
        )


cdef inline void empty(Lattice* member, double* state, bint vacant) noexcept nogil:
    """Forget the rounding that its cells have left. If it is vacant, it sets no limit."""
    wind_back(member, state)
    memset(member.mass, 0, sizeof(member.mass))
    member.phase, member.horizon, member.vacant = 0, LAST_PHASE, vacant
