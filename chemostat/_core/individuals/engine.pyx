"""What the two event loops share: memory, outputs, inputs and pickling."""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy

from .random cimport bit_generator
from ..status cimport FINE, PAUSED
from ..tables cimport bind_table, doubles
from ..vessel.course cimport WORK, Consumer, choose_bands, dot, look_ahead, mass_at, reach, survey

from ..._version import __version__

cdef int64_t BUDGET = 200000  # proposals between two returns to Python


cdef class Engine:
    """A vessel with no cells. A subclass adds them, and their events.

    All state lies in `blocks`, as bytes, and `wire` points the structs into them. So a
    pickle is the blocks, and loading it is wiring again.
    """

    def __init__(self, plan, rng, double volume, double time, double substrate):
        self.plan, self.rng, self.volume, self.blocks = plan, rng, volume, {}
        self.wire()
        cdef Vessel* vessel = &self.run.vessel
        cdef Consumer* consumer
        vessel.time = vessel.watch_start = time
        vessel.state[0] = substrate
        vessel.size = 1 + vessel.strains
        vessel.cap = INFINITY
        vessel.small_substrate = plan.small_substrate
        vessel.can_deplete, vessel.has_jumps = plan.can_deplete, plan.has_jumps
        for strain, each in enumerate(plan.strains):
            consumer = vessel.consumers + <int>strain
            consumer.demand, consumer.rate, consumer.clock_unit = each.demand, each.rate, 1
            consumer.clock_soft = consumer.clock_hard = INFINITY
            self.census[strain].demand = each.demand
            self.census[strain].biomass_unit = each.mass_unit / volume
        self.run.stale = True

    cdef void* take(self, key, size_t size) except NULL:
        if key not in self.blocks:
            self.blocks[key] = np.zeros(size // 8 + 1)
        cdef double[::1] block = self.blocks[key]
        if <size_t>block.shape[0] != size // 8 + 1:
            raise ValueError("this simulation was pickled by another build of chemostat")
        return &block[0]

    cdef int state_size(self) except -1:
        return 1 + len(self.plan.strains)

    cdef int wire(self) except -1:
        cdef int strain, strains = len(self.plan.strains), size = self.state_size()
        self.generator = bit_generator(self.rng)
        self.run = <Run*>self.take("run", sizeof(Run))
        self.census = <Census*>self.take("census", strains * sizeof(Census))
        cdef Vessel* vessel = &self.run.vessel
        vessel.strains, vessel.stride = strains, size
        vessel.state = <double*>self.take("state", size * sizeof(double))
        vessel.work = <double*>self.take("work", WORK * size * sizeof(double))
        vessel.consumers = <Consumer*>self.take("consumers", strains * sizeof(Consumer))
        vessel.fences, vessel.fence_count = doubles(self.plan.fences), len(self.plan.fences)
        for strain in range(strains):
            each = self.plan.strains[strain]
            bind_table(&vessel.consumers[strain].speeds, each.speeds)
            vessel.consumers[strain].bands = doubles(each.bands)
            vessel.consumers[strain].band_count = len(each.bands) - 1
        return 0

    def __getstate__(self):
        blocks = {key: block.tobytes() for key, block in self.blocks.items()}
        return __version__, self.plan, self.rng, self.volume, blocks

    def __setstate__(self, state):
        version, self.plan, self.rng, self.volume, blocks = state
        if version != __version__:
            raise ValueError(f"this simulation was pickled by chemostat {version}; load it there")
        self.blocks = {key: np.frombuffer(block).copy() for key, block in blocks.items()}
        self.wire()

    def __reduce__(self):
        return _blank, (type(self),), self.__getstate__()

    @property
    def time(self):
        """The time up to which the path is fixed."""
        return self.run.vessel.time

    @property
    def events(self):
        return self.run.events

    @property
    def culprit(self):
        return self.run.culprit

    def set_washout_time(self, int strain, double time):
        self.census[strain].washout_time = time

    def set_inputs(self, double time, double dilution, double feed):
        cdef Vessel* vessel = &self.run.vessel
        cdef int strain
        self.settle(time)
        vessel.dilution, vessel.inflow, vessel.outflow = dilution, dilution * feed, dilution
        for strain in range(vessel.strains):
            vessel.consumers[strain].demand = self.census[strain].demand
        self.retune()

    def follow(self, double time, double dilution, double substrate, double slope):
        """From now on the substrate is this straight line, whatever the cells take up."""
        cdef Vessel* vessel = &self.run.vessel
        cdef int strain
        if not any([self.census[strain].count for strain in range(vessel.strains)]):
            vessel.time = time  # with no cells, it need not have been run
        self.settle(time)
        vessel.state[0] = substrate
        vessel.dilution, vessel.inflow, vessel.outflow = dilution, slope, 0
        for strain in range(vessel.strains):
            vessel.consumers[strain].demand = 0
        self.retune()

    cdef void retune(self) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        choose_bands(vessel)
        survey(vessel)
        if vessel.pace > 0 and not 0 < vessel.step * vessel.pace < 0.1:
            vessel.step = 0.1 / vessel.pace
        elif vessel.step == 0:
            vessel.step = 1e300

    cdef void settle(self, double time) noexcept nogil:
        """Fix the path up to a time already run to, since what follows is about to change."""
        cdef Vessel* vessel = &self.run.vessel
        if time > vessel.time:
            memcpy(vessel.state, look_ahead(vessel, time), vessel.size * sizeof(double))
            vessel.time = time
        self.run.stale = True

    cdef Outcome run_until(self, double until) noexcept nogil:
        cdef Outcome outcome = FINE
        while outcome == FINE:
            outcome = reach(&self.run.vessel, INFINITY, until, True)
        return outcome

    cdef double total_mass(self, int strain, const double* state) noexcept nogil:
        cdef const Consumer* consumer = self.run.vessel.consumers + strain
        return mass_at(consumer.mass, state[1 + strain]) + dot(
            consumer.weights, state + consumer.first, consumer.integrals
        )

    cdef void report(self, double time, double* row) noexcept nogil:
        cdef const double* state = look_ahead(&self.run.vessel, time)
        cdef int strain, strains = self.run.vessel.strains
        cdef const Census* census
        row[0] = state[0]
        for strain in range(strains):
            census = self.census + strain
            row[1 + strain] = (
                max(self.total_mass(strain, state), 0) * census.biomass_unit if census.count else 0
            )
            row[1 + strains + strain] = census.count
            row[1 + 2 * strains + strain] = census.washout_time

    def view(self, double time, double[::1] row):
        """Fill a row for a time already run to."""
        self.report(time, &row[0])

    def record(self, const double[::1] times, double[:, :] rows):
        """Run through the times, and fill a row at each. `filled` says how many were.

        A row is S, then the biomass of each strain, the counts, and the washout times.
        """
        cdef Outcome outcome = PAUSED
        self.filled = 0
        self.budget = BUDGET
        with nogil:
            while self.filled < times.shape[0]:
                outcome = self.run_until(times[self.filled])
                if outcome != PAUSED:
                    break
                self.report(times[self.filled], &rows[self.filled, 0])
                self.filled += 1
        return FINE if outcome == PAUSED else outcome


def _blank(kind):
    return kind.__new__(kind)
