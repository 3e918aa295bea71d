# Individuals as the substrate sees them, and the vessel that holds them.
#
# The state is the levels, one clock for each strain, the logarithms of any biomasses, and the
# integrals that remapped strains need.

cimport cython
from cpython.ref cimport PyObject

from ..pairs cimport Pair, add_scaled, lane, pair, product
from ..tables cimport Table, value_on, walk
from .balance cimport Flows
from .biomass cimport Biomass
from .inputs cimport FLOW_TERMS, Inputs, shift_flows
from .system cimport Load, Population

cdef enum:
    TERMS = 8  # of a total mass, which `polynomial` takes too

cdef enum:  # where the integrals of remap.pyx start, for each power of σ
    LINEAR = 6
    SQUARE = LINEAR + 4
    CUBE = SQUARE + 3
    DRIFT = CUBE + 1
    INTEGRALS = DRIFT + 2

cdef struct Watched:  # one of a strain's rates from the program
    double now
    double low    # soft limits
    double high
    double most   # a bound

cdef struct Consumer:
    int clock               # its place in the state
    bint idle               # its cells are in another's mass, and its clock stands still
    double biomass_unit     # for one unit of the core's masses
    bint uniform            # every cell has one unit, and `mass[1]` is their count
    double pace             # the μ at which its metabolism is tabulated, or 0 if it has none
    Watched watched[2]      # its speed, and its dying
    Table speeds            # the factors f(s) of growth
    int piece               # where S lies in them
    double cubic[4]         # the first of them, near the vessel's `centre`
    double demand           # in a plain vessel, the fall in S for each unit of mass gained
    double rate             # a typical rate, which is the clock's if there are several factors
    double clock_unit       # the relative growth in one unit of the clock
    double clock_soft       # the strain must be renewed between these two readings
    double clock_hard
    const double* bands     # ranges of S on which the strain's bounds hold
    int band_count
    int band
    double mass[TERMS]      # the total where the clock reads 0, and then its slope's polynomial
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
    bint varies             # the inputs do
    Flows flows[FLOW_TERMS] # their Taylor series, now
    double series_end       # how long that holds
    double most_withdrawal  # a bound
    double bound_end        # when it must be renewed
    double bound_span
    double* state
    double* work
    int substances
    int size
    int stride              # between the vectors of `work`
    Consumer* consumers
    int strains
    int* live               # the strains whose consumers are not idle; the first never is
    int live_count
    Biomass* biomasses      # deterministic strains beside the individuals
    int biomass_count       # one for each strain, or 0
    PyObject* lumped        # their Biomasses
    PyObject* method        # the stiff one, a Rodas
    PyObject* tangent       # a Tangent, if the vessel reacts
    bint plain              # S and the clocks are all that moves
    bint stiff              # it is plain, and S relaxes far faster than cells grow
    bint settles            # S often relaxes far between two proposals
    bint due                # a soft limit has been passed
    double step             # the next step, as far as accuracy goes; 0 after a discontinuity
    double cap              # and as far as the limits go
    double small_substrate
    const double* fences
    int fence_count
    int fence
    double soft_low         # the range of S that all strains' bands allow
    double soft_high
    double hard_low
    double hard_high
    double quick_low        # a range of S with no kink and no soft limit in it
    double quick_high
    double centre           # within that range, each f(s) is a cubic in s - centre
    double reach            # how far from the centre the cubics hold
    double long_gap         # between two proposals, which nine in ten are shorter than
    double proposal_rate    # about how many steps events ask for in unit time
    double surveyed         # when those were found
    double growth           # the fastest relative growth, or change of the inputs
    double pace             # the inverse of the state's shortest time scale
    bint has_jumps
    int steps_watched
    double watch_start
    Inputs* inputs


@cython.final
cdef class Clocks(Population):
    cdef Vessel* vessel
    cdef Load* gradient     # of each strain's load in its clock, in the core's masses
    cdef double* speeds     # each strain's, from the program
    cdef double* values     # the slopes at a speed of 1
    cdef double* rises      # and their derivatives in S
    cdef double* by_clock   # the derivatives of the integrands in their strain's clock
    cdef double inverse_shift

    cdef inline void stop_idle(self, double* slopes) noexcept nogil


cdef inline void list_live(Vessel* vessel) noexcept nogil:
    cdef int strain
    vessel.live_count = 0
    for strain in range(vessel.strains):
        vessel.live[vessel.live_count] = strain
        vessel.live_count += not vessel.consumers[strain].idle


cdef inline Py_ssize_t live_strain(const Vessel* vessel, Py_ssize_t i) noexcept nogil:
    return vessel.live[i] if i else 0  # which spares a vessel of one consumer a load


cdef inline void pass_time(Vessel* vessel, double time) noexcept nogil:
    """Go to a time within the flows' series, and centre that there."""
    if vessel.varies:
        shift_flows(vessel.flows, time - vessel.time)
    vessel.time = time


cdef inline double mass_slope(const double* mass, double a) noexcept nogil:
    cdef const Pair* p = <const Pair*>mass
    cdef Pair both = add_scaled(p[1], a * a, add_scaled(p[2], a * a, p[3]))
    return (mass[1] + a * lane(both, 0)) + (a * a) * lane(both, 1)


cdef inline double mass_bend(const double* mass, double a) noexcept nogil:
    cdef const Pair* p = <const Pair*>mass
    cdef Pair both = add_scaled(
        product(pair(1, 2), p[1]),
        a * a,
        add_scaled(product(pair(3, 4), p[2]), a * a, product(pair(5, 6), p[3])),
    )
    return lane(both, 0) + a * lane(both, 1)


cdef inline double mass_twist(const double* m, double a) noexcept nogil:
    """The third derivative."""
    return (2 * m[3] + 6 * a * m[4]) + (a * a) * ((12 * m[5] + 20 * a * m[6]) + 30 * (a * a) * m[7])


cdef inline double mass_at_clock(const double* mass, double a) noexcept nogil:
    cdef double total = 0
    cdef int power
    for power in range(TERMS - 1, 0, -1):
        total = (total + mass[power] * (1.0 / power)) * a
    return mass[0] + total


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


cdef inline double integrands(
    const Consumer* consumer, double s, double f, double clock, const double* integrals, double* out
) noexcept nogil:
    """Return their sum, by the consumer's weights."""
    cdef double sigma = (s - consumer.level) * consumer.inverse_reach, square = clock * clock
    cdef Pair terms[8]
    terms[0] = pair(f, f * clock)
    terms[1] = product(pair(square, square), terms[0])
    terms[2] = product(pair(square, square), terms[1])
    if consumer.integrals < INTEGRALS:
        return weigh_out(consumer.weights, terms, LINEAR // 2, out)
    terms[3] = product(pair(sigma, sigma), terms[0])
    terms[4] = product(pair(sigma, sigma), terms[1])
    terms[5] = product(pair(sigma, sigma), terms[3])
    terms[6] = product(pair(square, sigma), pair(lane(terms[5], 0), lane(terms[5], 0)))
    terms[7] = pair(f * integrals[LINEAR], f * integrals[SQUARE])
    return weigh_out(consumer.weights, terms, INTEGRALS // 2, out)


cdef inline double weigh_out(
    const double* weights, const Pair* terms, int count, double* out
) noexcept nogil:
    cdef Pair total = pair(0, 0)
    cdef int i
    for i in range(count):
        (<Pair*>out)[i] = terms[i]
        total = add_scaled(total, 1, product((<const Pair*>weights)[i], terms[i]))
    return lane(total, 0) + lane(total, 1)


cdef inline double mass_gain(
    const Consumer* consumer, double s, const double* state, double* out
) noexcept nogil:
    """Write the slopes of the clock and the integrals at a speed of 1. Return that of the mass."""
    cdef double f = clock_speed(consumer, s)
    cdef int place = consumer.clock
    out[place] = f
    if consumer.integrals == 0:
        return f * mass_slope(consumer.mass, state[place])
    return integrands(consumer, s, f, state[place], state + consumer.first, out + consumer.first)


cdef inline double total_mass(const Consumer* consumer, const double* state) noexcept nogil:
    if consumer.uniform:
        return consumer.mass[1]
    return mass_at_clock(consumer.mass, state[consumer.clock]) + dot(
        consumer.weights, state + consumer.first, consumer.integrals
    )


cdef inline double* logarithms_in(const Vessel* vessel, const double* state) noexcept nogil:
    """Those of the biomasses."""
    return <double*>state + vessel.substances + vessel.strains
