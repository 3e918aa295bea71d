from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ..memory cimport Memory
from ..status cimport Outcome
from ..vessel.consumers cimport Vessel
from ..vessel.course cimport look_ahead
from .random cimport bitgen_t

cdef struct Census:
    int64_t count
    double washout_time  # when the last cell left, or inf

cdef struct Run:
    Vessel vessel
    bint stale           # the proposals' rates must be worked out again
    int64_t threshold    # the count at which a strain must stop being individuals
    double switch_time   # when one that has reached it does, or inf
    int64_t events
    int64_t budget       # proposals left before Python gets to see Ctrl-C
    int culprit          # the strain that caused a failure

cdef struct Turn:
    bint pending         # a proposal has been drawn, and lies ahead
    double time


cdef class Source:
    cdef Run* run
    cdef Census* census
    cdef Turn* turn
    cdef bitgen_t* generator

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


cdef inline void interrupt(Run* run, double time) noexcept nogil:
    """The road of every discontinuity: fix the path up to a time already run to."""
    cdef Vessel* vessel = &run.vessel
    if time > vessel.time:
        memcpy(vessel.state, look_ahead(vessel, time), vessel.size * sizeof(double))
        vessel.time = time
    run.stale, vessel.step = True, 0
