# The substrate between two events, and the clocks that it drives.
#
# The state is S, then one clock for each strain, then the integrals that remapped strains
# need. Events never see a time step: `reach` integrates up to the next proposal.

from ..status cimport ARRIVED, PAUSED, Outcome
from ..tables cimport Table, value_on, walk

cdef enum:
    TERMS = 6    # coefficients of a total mass
    LEVELS = 8   # of extrapolation
    WORK = LEVELS + 8  # vectors of scratch space

cdef enum:  # where the integrals of remap.pyx start, for each power of σ
    LINEAR = TERMS
    SQUARE = LINEAR + 4
    CUBE = SQUARE + 3
    DRIFT = CUBE + 1
    INTEGRALS = DRIFT + 2

cdef struct Consumer:
    Table speeds            # the factors f(s) of growth
    int piece               # where S lies in them
    double cubic[4]         # the first of them, near the vessel's `centre`
    double demand           # the fall in S for each unit of mass gained
    double rate             # a typical rate, which is the clock's if there are several factors
    double clock_unit       # the relative growth in one unit of the clock
    double clock_soft       # the strain must be renewed between these two readings
    double clock_hard
    const double* bands     # ranges of S on which the strain's bounds hold
    int band_count
    int band
    double mass[TERMS]      # the total mass, as a polynomial in the clock
    # The rest is for remapped strains, and is explained in remap.pyx.
    int first               # the place of the integrals in the state
    int integrals           # their number, or 0
    double weights[INTEGRALS]  # total mass = mass[0] + weights . integrals
    double level            # S at the window's start
    double inverse_reach    # σ = (S - level) * inverse_reach, which stays in [-1, 1]
    double sensitivity[2]   # the relative change of mass for a unit of ∫ σ, and of ∫ σ²
    int barriers
    double* leaders         # for each barrier, the weights of the nearest cell
    double* room            # and how much that cell may grow

cdef struct Uptake:  # of a strain on the lattice, which is speed times g0
    double speed  # of the clock
    double rise   # the derivative of that in S
    double g0
    double g1     # the derivative of g0 in the clock

cdef struct Vessel:
    double time
    double dilution
    double inflow           # dS/dt = inflow - outflow S - uptake
    double outflow
    double* state
    double* work
    int size
    int stride              # between the vectors of `work`
    Consumer* consumers
    int strains
    bint due                # a soft limit has been passed
    double step             # the next step, as far as accuracy goes
    double cap              # and as far as the limits go
    double small_substrate
    const double* fences
    int fence_count
    int fence
    double soft_low         # the range of S that all strains' bands allow
    double soft_high
    double hard_low
    double hard_high
    double quick_low        # a range of S with no fence and no soft limit in it
    double quick_high
    double centre           # within that range, each f(s) is a cubic in s - centre
    double pace             # the inverse of the state's shortest time scale
    bint can_deplete        # whether any cell grows at S = 0
    bint has_jumps
    int steps_watched
    double watch_start


cdef void choose_bands(Vessel* vessel) noexcept nogil
cdef void survey(Vessel* vessel) noexcept nogil
cdef bint window_is_over(const Vessel* vessel, int strain, const double* state) noexcept nogil
cdef bint at_barrier(const Consumer* consumer, int barrier, const double* state) noexcept nogil
cdef Outcome reach_carefully(Vessel* vessel, double target, double until) noexcept nogil
cdef bint quick_step(Vessel* vessel, double span, double* end) noexcept nogil
cdef const double* look_ahead(Vessel* vessel, double time) noexcept nogil


cdef inline double mass_slope(const double* m, double a) noexcept nogil:
    cdef double a2 = a * a
    return (m[1] + 2 * m[2] * a) + a2 * ((3 * m[3] + 4 * m[4] * a) + 5 * m[5] * a2)


cdef inline double mass_at(const double* m, double a) noexcept nogil:
    cdef double a2 = a * a
    return (m[0] + m[1] * a) + a2 * ((m[2] + m[3] * a) + a2 * (m[4] + m[5] * a))


cdef inline double dot(const double* a, const double* b, int size) noexcept nogil:
    # Two sums halve the latency. The size is even.
    cdef double even = 0, odd = 0
    cdef int i
    for i in range(0, size, 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    return even + odd


cdef inline double clock_speed(const Consumer* consumer, double s) noexcept nogil:
    cdef const Table* table = &consumer.speeds
    if table.rank > 1:
        return consumer.rate
    return value_on(table, walk(table.edges, table.pieces, consumer.piece, s), 0, s)


cdef inline double nearby_speed(const Consumer* consumer, double sigma) noexcept nogil:
    cdef const double* c = &consumer.cubic[0]
    return (c[0] + c[1] * sigma) + (sigma * sigma) * (c[2] + c[3] * sigma)


cdef inline Outcome reach(Vessel* vessel, double target, double until, bint grows) noexcept nogil:
    """Integrate to `target`, unless `until` or a limit comes first.

    `until` only decides whether a step is kept, so it never changes the path. `grows` is
    False if uptake does not depend on the clocks, and is known when this is compiled.
    """
    cdef double span = target - vessel.time
    cdef double s, a
    cdef double* end = vessel.work
    cdef int i
    if vessel.size == 2 and span * vessel.pace <= 6e-3:
        taylor_step(vessel, span, grows, &s, &a)
        if vessel.quick_low <= s < vessel.quick_high and a < vessel.consumers.clock_soft:
            if target > until:
                return PAUSED
            vessel.state[0], vessel.state[1], vessel.time = s, a, target
            return ARRIVED
    elif quick_step(vessel, span, end):
        if target > until:
            return PAUSED
        for i in range(vessel.size):
            vessel.state[i] = end[i]
        vessel.time = target
        return ARRIVED
    return reach_carefully(vessel, target, until)


cdef inline Uptake uptake_of(
    const Consumer* consumer, double sigma, double a, bint grows
) noexcept nogil:
    cdef const double* c = &consumer.cubic[0]
    cdef const double* m = &consumer.mass[0]
    cdef Uptake uptake
    uptake.speed = nearby_speed(consumer, sigma)
    uptake.rise = (c[1] + 2 * c[2] * sigma) + 3 * c[3] * (sigma * sigma)
    uptake.g0 = consumer.demand * (mass_slope(m, a) if grows else m[1])
    uptake.g1 = consumer.demand * (
        (2 * m[2] + 6 * m[3] * a) + a * a * (12 * m[4] + 20 * m[5] * a)
    ) if grows else 0
    return uptake


cdef inline void taylor_step(
    const Vessel* vessel, double h, bint grows, double* s, double* a
) noexcept nogil:
    """A step of order 2 or 3 for one strain: nearly every step from a few hundred cells up.

    s1, s2 and s3 are time derivatives of S.
    """
    cdef const Consumer* only = vessel.consumers
    cdef double s0 = vessel.state[0], a0 = vessel.state[1], sigma = s0 - vessel.centre
    cdef Uptake u = uptake_of(only, sigma, a0, grows)
    cdef double s1 = vessel.inflow - vessel.outflow * s0 - u.speed * u.g0, h2 = 0.5 * h * h
    cdef double damping = -vessel.outflow - u.rise * u.g0
    cdef double forcing = u.speed * u.speed * u.g1 if grows else 0
    s[0] = (s0 - h2 * forcing if grows else s0) + s1 * (h + h2 * damping)
    a[0] = (a0 + h * u.speed) + h2 * u.rise * s1 if grows else 0
    if h * vessel.pace <= 4e-4:
        return
    cdef double bend = 2 * only.cubic[2] + 6 * only.cubic[3] * sigma, h3 = h2 * h * (1.0 / 3), g2
    cdef double s2 = damping * s1 - forcing, s3 = damping * s2 - bend * u.g0 * (s1 * s1)
    if grows:
        g2 = only.demand * (6 * only.mass[3] + 24 * only.mass[4] * a0)
        s3 -= u.speed * (3 * u.rise * s1 * u.g1 + u.speed * u.speed * g2)
        a[0] += h3 * (bend * (s1 * s1) + u.rise * s2)
    s[0] += h3 * s3
