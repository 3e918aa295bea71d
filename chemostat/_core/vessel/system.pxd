# The equations of a vessel: the levels of its substances, and any populations.
#
# The state is S, each solute, and then each population's unknowns. Populations meet only through
# the levels and the total biomass, which together are the border.

from cpython.ref cimport PyObject
from libc.math cimport fabs

from ..memory cimport Memory
from ..status cimport Outcome
from .balance cimport Flows
from .inputs cimport Inputs
from .program cimport Program

cdef extern from *:
    """
    #define CHEMOSTAT_LEAST_RATE 1e-6
    #define CHEMOSTAT_MOST_SPEED 4.0
    """
    const double LEAST_RATE "CHEMOSTAT_LEAST_RATE"  # how far below 0 one may stray, in typical ones
    const double MOST_SPEED "CHEMOSTAT_MOST_SPEED"  # for which a strain's tables are made

cdef enum:
    TIME_WEIGHT = 6  # in `stride_of`: a pulse may be short beside the time at which it comes

cdef enum:  # a strain's rates, from the program
    SPEED    # the factor on its tables of growth
    DYING    # on top of its tables of death
    DEMANDS  # of each substance, for each unit of its `Load.gain`

cdef enum Derivative:
    VALUE, BY_SUBSTRATE, BY_TIME, BY_UNKNOWN

cdef enum Decisions:  # of the program, when it is run
    NOT_RUN, KEPT, FRESH

cdef struct Load:   # of one strain on the vessel; or a change in that
    double gain     # of biomass in unit time, by its tables alone
    double biomass

cdef struct Point:
    double time
    double s             # never below 0
    const Flows* flows   # and after them, at a step's start, their derivatives in time
    const double* state  # all of it
    const double* rates  # [strain, rate]
    int width            # of a strain's rates

cdef struct Direction:  # of a derivative
    bint substrate      # S moves, at unit speed
    bint time           # or time does
    const double* rates # what the rates then do

cdef struct Fault:
    int substance  # that was depleted
    bint known     # whether `System.fault_point` is one at which the rates were impossible


# Every vector is as long as the state, and a population touches its own part. It adds to loads.
cdef class Population:
    cdef int first
    cdef int size

    # The biomasses.
    cdef void weigh(self, const double* state, Load* loads) noexcept nogil
    # The slopes, and the gains.
    cdef void slope(self, const Point* at, double* out, Load* loads) noexcept nogil
    # Keep the Jacobian J in the population's own unknowns.
    cdef void differentiate(self, const Point* at) noexcept nogil
    # Then the derivatives of `slope` in a direction.
    cdef void vary(
        self, const Point* at, const Direction* along, double* out, Load* loads
    ) noexcept nogil
    # Get ready to solve with shift - J. False if that is singular.
    cdef bint factor(self, double shift) noexcept nogil
    # Solve in place, and give what the solution would change in the loads. If they are NULL, only
    # the uptake of the substrate matters, and its change is returned: that is faster.
    cdef double solve(self, double* b, Load* loads) noexcept nogil
    # The relative size of an error in a step between these two states.
    cdef double error(
        self, const double* error, const double* start, const double* end
    ) noexcept nogil
    # Whether a step may start from this state.
    cdef Outcome check(self, const double* state) noexcept nogil


cdef class System:
    cdef object medium
    cdef tuple populations
    cdef PyObject** members
    cdef int member_count
    cdef const Inputs* inputs
    cdef double epoch            # the inputs' time when its own is 0
    cdef bint holds_levels       # they stay as they are, since their path is known from elsewhere
    cdef int substances
    cdef int border
    cdef int strains
    cdef int width
    cdef bint reacts             # there is more than one substrate at constant yields
    cdef bint weighs             # the biomasses matter, and not only their gains
    cdef bint maintains          # cells take substrate without growing
    cdef double rate             # a typical one, if it reacts
    cdef double longest_step     # that does not pass over a turn of a metabolism in time
    cdef double highest          # S, up to which the tables hold if a metabolism could pass it
    cdef const double[::1] small # for each level
    cdef const double[::1] noise
    cdef const double[::1] widths  # for each place in the point, or infinity if no rate reads it
    cdef const double[::1] saturation
    cdef const double[:, ::1] upkeep
    cdef Program program
    cdef double* registers
    cdef Fault* fault
    cdef double* fault_point
    # Of the last point that was assessed:
    cdef Flows flows_now
    cdef double* rates
    cdef Load* loads
    cdef double surplus          # the slope that S would have, if it were not starved
    # Of the step's start:
    cdef Point start
    cdef Flows flows[2]
    cdef bint starved            # S is 0, and cells take for their maintenance only what flows in
    cdef int size
    cdef int capacity            # of each vector
    cdef double first_biomass
    cdef double* first_rates
    cdef double* first_slope
    cdef double* derivatives     # of the slopes: in each of the border, and then in time
    cdef Load* changes

    cdef int vector_count(self) noexcept
    cdef double* lay_out(self, double* vectors, int capacity) noexcept
    cdef void assess(
        self, double time, double s, const double* state, Decisions decisions
    ) noexcept nogil
    cdef double slope(
        self, double time, double s, const double* state, Decisions decisions, double* out
    ) noexcept nogil
    cdef void decide(self, double time, const double* state) noexcept nogil
    cdef void prepare(self, double time, const double* state) noexcept nogil
    cdef double excess(self, double tolerance) noexcept nogil
    cdef Outcome check_rates(self, const double* state, double tolerance) noexcept nogil
    cdef Outcome check_start(self, double tolerance) noexcept nogil
    cdef tuple describe_fault(self)


cdef inline double uptake_of(
    System system, const double* rates, const Load* loads, int substance, bint weighs
) noexcept nogil:
    """What all cells take of it. It is linear in the rates, and in the loads."""
    cdef double total = 0
    cdef int strain
    for strain in range(system.strains):
        total += rates[strain * system.width + DEMANDS + substance] * loads[strain].gain
    for strain in range(system.strains if weighs else 0):
        total -= system.upkeep[strain, substance] * loads[strain].biomass
    return total


cdef inline double total_biomass(System system, const Load* loads) noexcept nogil:
    cdef double total = 0
    cdef int strain
    for strain in range(system.strains):
        total += loads[strain].biomass
    return total


cdef inline void clear(System system, Load* loads) noexcept nogil:
    """Apart, or the compiler would call memset. Biomasses are only read if the system weighs."""
    cdef int strain
    for strain in range(system.strains):
        loads[strain].gain = 0
    for strain in range(system.strains if system.weighs else 0):
        loads[strain].biomass = 0


cdef inline double* derivative_in(System system, int place) noexcept nogil:
    return system.derivatives + place * system.capacity


cdef inline double level_scale(
    System system, int substance, double level, double tolerance
) noexcept nogil:
    """That to which its errors are relative."""
    return level + system.small[substance] + system.noise[substance] / tolerance


cdef inline double nothing(System system, int substance, double tolerance) noexcept nogil:
    """A level that is as good as 0, on either side."""
    return 1e-3 * tolerance * system.small[substance] + 100 * system.noise[substance]


cdef inline void floor_levels(System system, double* state) noexcept nogil:
    """Where they are below 0 by as good as nothing."""
    cdef int i
    for i in range(system.substances):
        state[i] = max(state[i], 0)


cdef inline double stride_of(
    System system, double time, const double* start, double h, const double* end
) noexcept nogil:
    """How far a step moves what the rates read, relatively. No error shows a peak that it skips."""
    cdef int i, n = system.substances
    cdef double stride = TIME_WEIGHT * h / (system.epoch + time + system.widths[n + 1])
    for i in range(n):
        stride = max(
            stride, fabs(end[i] - start[i]) / (max(min(start[i], end[i]), 0) + system.widths[i])
        )
    return stride
