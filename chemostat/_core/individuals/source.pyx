"""A kind of random event in a vessel."""

from libc.math cimport INFINITY

from ..status cimport ARRIVED, FINE
from ..vessel.consumers cimport total_mass
from ..vessel.course cimport reach
from .draws cimport Draws, Stream, refill
from .random cimport bit_generator


cdef class Source:
    """One that never proposes. The .pxd says what a subclass writes."""

    cdef int wire(self, plan, Memory memory) except -1:
        return 0

    cdef Outcome renew(self) noexcept nogil:
        return FINE

    cdef double propose(self) noexcept nogil:
        return INFINITY

    cdef Outcome decide(self) noexcept nogil:
        return FINE

    cdef Outcome run_alone(self, double until) noexcept nogil:
        if not self.turn.pending:
            self.turn[0] = Turn(True, self.propose())
        self.run.budget -= 5
        cdef Outcome outcome = reach(&self.run.vessel, self.turn.time, until, True)
        return self.decide() if outcome == ARRIVED else outcome

    cdef double weigh(self, int strain, const double* state) noexcept nogil:
        return total_mass(self.run.vessel.consumers + strain, state)

    cdef Outcome receive(self, const Route* route, double mass) noexcept nogil:
        return FINE


def first_draws(rng, int batches):
    """The gaps and chances that a run with this generator starts with, by batch, for checks."""
    cdef Stream stream
    cdef Draws draws
    stream.generator, stream.seeded = bit_generator(rng), False
    found = []
    for _ in range(batches):
        refill(&draws, &stream)
        found.append((draws.gaps, draws.chances))
    return found
