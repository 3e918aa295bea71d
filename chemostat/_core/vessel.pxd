# The substrate between two events, and the clocks that it drives.
#
# The state is S, then one clock for each strain, then the integrals that remapped strains
# need. Events never see a time step: `reach` integrates up to the next proposal.

from .status cimport ARRIVED, PAUSED, Outcome
from .tables cimport Table, value_on, walk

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

cdef struct Vessel:
    double time
    double dilution
    double feed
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


cdef inline Outcome reach(Vessel* vessel, double target, double until) noexcept nogil:
    """Integrate to `target`, unless `until` or a limit comes first.

    `until` only decides whether a step is kept, so it never changes the path.
    """
    cdef double span = target - vessel.time, s, a, f, half_s, half_a
    cdef const Consumer* only = vessel.consumers
    cdef double* end = vessel.work
    cdef int i
    if vessel.size == 2 and span * vessel.pace <= 4e-4:
        # The midpoint rule in registers: nearly every step of a large population.
        s, a = vessel.state[0], vessel.state[1]
        f = value_on(&only.speeds, only.piece, 0, s)
        half_a = a + 0.5 * span * f
        half_s = (s + 0.5 * span * vessel.dilution * (vessel.feed - s)) - f * (
            0.5 * span * only.demand * mass_slope(only.mass, a)
        )
        f = value_on(&only.speeds, only.piece, 0, half_s)
        a += span * f
        s += span * vessel.dilution * (vessel.feed - half_s) - f * (
            span * only.demand * mass_slope(only.mass, half_a)
        )
        if vessel.quick_low <= s < vessel.quick_high and a < only.clock_soft:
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
