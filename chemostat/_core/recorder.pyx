"""How Python runs any part of the core: through some times, with a row at each."""

import enum

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE

from .status cimport (
    BAD_RATES, BUSY, CROWDED, DEPLETED, FINE, INACCURATE, NO_MEMORY, OUT_OF_RANGE, OUTGROWN,
    OVERFLOWED, PAUSED, STALLED, SWITCHING, UNBOUNDED, UNSTABLE,
)
from .tables cimport borrow

from .vessel.program import raise_what_was_put_off

cdef double BUDGET = 2e7
cdef double REACTING = 10, PYTHON = 1000  # slownesses


class Status(enum.IntEnum):
    DONE = FINE
    UNFINISHED = BUSY
    SUBSTRATE_DEPLETED = DEPLETED
    CELLS_OUTGROWN = OUTGROWN
    TOO_MANY_CELLS = CROWDED
    STEPS_STALLED = STALLED
    BOUND_EXCEEDED = UNBOUNDED
    STEP_UNSTABLE = UNSTABLE
    BIOMASS_OVERFLOWED = OVERFLOWED
    OUT_OF_MEMORY = NO_MEMORY
    REGIME_ENDED = SWITCHING
    MESHES_DIFFER = INACCURATE
    RATES_IMPOSSIBLE = BAD_RATES
    TABLES_OUTGROWN = OUT_OF_RANGE


cdef class Recorder:
    """A subclass writes `run_until`, which gives PAUSED once it can `report` on that time."""

    cdef int size_up(self, medium) except -1:
        self.strains, self.substances = medium.upkeep.shape
        self.slowness = PYTHON if medium.program.calls else REACTING if medium.reacts else 1
        return 0

    cdef Outcome run_until(self, double until) noexcept nogil:
        return STALLED

    cdef void report(self, double time, Row row) noexcept nogil:
        row.levels[0] = 0

    def view(self, double time, row):
        """Fill a row for a time already run to."""
        cdef Py_ssize_t size
        cdef double* start = borrow(row, PyBUF_WRITABLE, &size)
        self.report(time, row_at(start, self.substances, self.strains))

    def record(self, times, rows):
        """Run through the times, and fill a row at each. `filled` says how many were."""
        cdef Py_ssize_t count, size
        cdef const double* time = borrow(times, PyBUF_SIMPLE, &count)
        cdef double* table = borrow(rows, PyBUF_WRITABLE, &size)
        cdef Py_ssize_t width = size // max(len(rows), 1)
        cdef Outcome outcome = PAUSED
        self.filled, self.budget = 0, BUDGET / self.slowness
        with nogil:
            while self.filled < count:
                outcome = self.run_until(time[self.filled]) if self.budget > 0 else BUSY
                if outcome != PAUSED:
                    break
                self.report(
                    time[self.filled],
                    row_at(table + self.filled * width, self.substances, self.strains),
                )
                self.filled += 1
                self.budget -= 1000
        if self.slowness == PYTHON:
            raise_what_was_put_off()
        return FINE if outcome == PAUSED else outcome
