from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ..memory cimport Memory
from ..status cimport Outcome
from ..vessel.biomass cimport Biomass, amount_of, is_whole, logarithm_of
from ..vessel.consumers cimport Vessel, logarithms_in
from ..vessel.course cimport look_ahead
from ..vessel.routes cimport AT_DIVISION, Route, Routes
from .draws cimport Stream
from .random cimport bitgen_t, uniform

cdef enum:
    MOST_ARRIVALS = 128

cdef struct Census:
    int64_t count
    double washout_time  # when the last cell left, or inf

cdef struct Arrival:     # of an individual at a density
    int strain
    double mass

cdef struct Run:
    Vessel vessel
    bint stale           # the proposals' rates must be worked out again
    int64_t threshold    # the count at which a strain must stop being individuals
    double switch_time   # when one that has reached it does, or inf
    int64_t events
    int64_t budget       # proposals left before Python gets to see Ctrl-C
    int culprit          # the strain that caused a failure
    int arrived          # since the densities were last told
    Arrival arrivals[MOST_ARRIVALS]
    Stream stream

cdef struct Turn:
    bint pending         # a proposal has been drawn, and lies ahead
    double time


cdef class Source:
    cdef Run* run
    cdef Census* census
    cdef Turn* turn

    # Take memory, and point into it and into the plan. The fields above are set.
    cdef int wire(self, plan, Memory memory) except -1
    # Bring the strains back within their soft limits, and find the rates of proposals.
    cdef Outcome renew(self) noexcept nogil
    # Draw the next proposal, and return its time.
    cdef double propose(self) noexcept nogil
    # The vessel is at that time: make the event happen, or not.
    cdef Outcome decide(self) noexcept nogil
    # Those two in a loop, as the only source. FINE means that a renewal or Python is due.
    cdef Outcome run_alone(self, double until) noexcept nogil
    # The total mass of a strain's individuals in this state.
    cdef double weigh(self, int strain, const double* state) noexcept nogil
    # Take in a cell that a density sends by this route. The mass is its own, or its mother's.
    cdef Outcome receive(self, const Route* route, double mass) noexcept nogil


cdef inline void interrupt(Run* run, double time) noexcept nogil:
    """The road of every discontinuity: fix the path up to a time already run to."""
    cdef Vessel* vessel = &run.vessel
    if time > vessel.time:
        memcpy(vessel.state, look_ahead(vessel, time), vessel.size * sizeof(double))
        vessel.time = time
    run.stale, vessel.step = True, 0


cdef inline int mutation_of(const Routes* routes, bitgen_t* generator) noexcept nogil:
    """The strain of one daughter of a division, or -1 if both are their mother's."""
    cdef double chance
    cdef int i = routes.count - 1
    if i < 0 or routes.all[i].law != AT_DIVISION:
        return -1
    chance = uniform(generator)  # its own, since a proposal's level has too few digits left
    while i >= 0 and routes.all[i].law == AT_DIVISION:
        if chance < routes.all[i].share:
            return routes.all[i].target
        chance, i = chance - routes.all[i].share, i - 1
    return -1


cdef inline bint joins_density(Run* run, int strain, double amount) noexcept nogil:
    """If the strain is no individuals, give its biomass this much more."""
    cdef Biomass* biomass = run.vessel.biomasses + strain
    cdef double* logarithm = logarithms_in(&run.vessel, run.vessel.state) + strain
    if not (run.vessel.biomass_count and is_whole(biomass)):
        return False
    logarithm[0] = logarithm_of(biomass, amount_of(biomass, logarithm[0]) + amount)
    return True
