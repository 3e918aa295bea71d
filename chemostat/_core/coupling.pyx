"""Individuals and densities in one vessel.

Time goes in legs, which ignore the times asked for. In a leg the densities go first, by one step,
with a forecast of the individuals. That gives the shapes of their stand-ins, which then share the
engine's vessel with the real individuals. So one balance moves the levels, and events stay
exact. At the leg's end each density gets its stand-in's biomass: it has gained just what it took.
Individuals that have switched to a density join it then too.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy

from .densities.continuum cimport Continuum
from .emission cimport Emission
from .individuals.engine cimport Engine
from .individuals.source cimport MOST_ARRIVALS, Run, interrupt
from .memory cimport Memory
from .recorder cimport FIELDS, Recorder, Row, row_at
from .status cimport ARRIVED, BUSY, FINE, INACCURATE, PAUSED, SWITCHING, Outcome
from .vessel.biomass cimport ABSENT, FORECAST, ITSELF, STAND_IN, copy_biomass, logarithm_of
from .vessel.consumers cimport Vessel, logarithms_in, mass_gain

cdef int LOG_SIZE = 256        # records with no arrivals
cdef double CELL_COST = 5000    # this and the next are in the units of `budget`
cdef double LEG_COST = 5000
cdef double SHORTEST_LEG = 0.1  # in units of the fastest rate

cdef struct Leg:
    double start
    double end
    bint open
    bint shared     # with individuals
    bint told       # the densities have the forecast for the next one
    bint in_doubt   # the meshes differed at the end of the last
    double allowed  # by this much
    int logged      # numbers in the records


@cython.final
cdef class Coupling(Recorder):
    """`coarse` follows `fine`, to check it against `limits`, which are kept up to date.

    Before anything else touches the three, `close` must be called, and the log drained.
    """

    cdef Engine engine
    cdef Continuum coarse, fine
    cdef Emission emission
    cdef object limits
    cdef double[::1] peaks
    cdef double least, noise_share, most_escaped
    cdef Memory memory
    cdef Leg* leg
    cdef double* records
    cdef double* rows
    cdef double* work

    def __init__(
        self, Engine engine, Continuum coarse, Continuum fine, limits, double least, double time,
        Memory memory=None,
    ):
        """A density of fewer than `least` cells must become individuals."""
        self.engine, self.coarse, self.fine = engine, coarse, fine
        self.size_up(engine.plan.medium)
        self.limits, self.least, self.memory = limits, least, memory or Memory()
        self.peaks, self.most_escaped = limits.peaks, limits.escaped
        self.noise_share = limits.noise_share
        self.leg = <Leg*>self.memory.take("leg", sizeof(Leg))
        self.emission = Emission(engine, fine, self.memory)
        self.records = <double*>self.memory.take(
            "records", (LOG_SIZE * self.record_size() + 2 * MOST_ARRIVALS) * sizeof(double)
        )
        self.rows = <double*>self.memory.scratch(2 * self.row_size() * sizeof(double))
        self.work = <double*>self.memory.scratch(engine.run.vessel.stride * sizeof(double))
        if self.memory.is_new:
            self.leg.start = self.leg.end = time
            self.leg.allowed = limits.allowed

    def __reduce__(self):
        parts = self.engine, self.coarse, self.fine, self.limits
        return Coupling, (*parts, self.least, 0.0, self.memory)

    @property
    def time(self):
        """The time up to which the path is fixed."""
        return max(self.leg.start, self.engine.run.vessel.time)

    @property
    def in_doubt(self):
        return self.leg.in_doubt

    @property
    def faults(self):
        return self.engine.faults + self.fine.faults

    def close(self, double time):
        """End the leg at a time already run to."""
        if self.leg.open:
            self.end_leg(time)
        self.leg.told = False
        self.limits.allowed = self.leg.allowed

    def drain_log(self):
        """The records that both meshes have been corrected by, since the last call."""
        cdef int start = 0, stop
        numbers = np.frombuffer((<char*>self.records)[:self.leg.logged * sizeof(double)])
        records = []
        while start < self.leg.logged:
            stop = start + self.record_size()
            stop += 2 * <int>self.records[stop - 1]
            records.append(numbers[start:stop])
            start = stop
        self.leg.logged = 0
        return records

    cdef inline int row_size(self) noexcept nogil:
        return self.substances + FIELDS * self.strains

    cdef inline Row row(self, int which) noexcept nogil:
        return row_at(self.rows + which * self.row_size(), self.substances, self.strains)

    cdef inline int record_size(self) noexcept nogil:
        return 2 + self.substances + 2 * self.strains

    cdef inline bint is_dense(self, int strain) noexcept nogil:
        return self.fine.biomasses[strain].role in (ITSELF, STAND_IN)

    cdef Outcome run_until(self, double until) noexcept nogil:
        cdef Outcome outcome = FINE
        while outcome == FINE:
            if not self.leg.open:
                outcome = self.begin_leg() if self.budget > 0 else BUSY
            elif self.leg.shared:
                outcome = self.run_shared(until)
            else:
                outcome = PAUSED if until <= self.leg.end else self.end_leg(self.leg.end)
                if outcome == FINE and self.emission.schedule.next == self.leg.end:
                    outcome = self.emission.emit()
        return outcome

    cdef Outcome run_shared(self, double until) noexcept nogil:
        """Toward the leg's end, or the next cell that a density may send."""
        cdef Run* run = self.engine.run
        self.engine.budget = self.budget
        cdef Outcome outcome = self.engine.run_toward(
            min(self.leg.end, self.emission.schedule.next), until
        )
        self.budget = self.engine.budget - CELL_COST
        if outcome != ARRIVED:
            return outcome
        if run.arrived == MOST_ARRIVALS or run.vessel.time >= self.leg.end:
            return self.end_leg(run.vessel.time)
        outcome = self.emission.emit()
        return self.emission.find_next(self.leg.end) if outcome == FINE else outcome

    cdef void report(self, double time, Row row) noexcept nogil:
        cdef Row dense = self.row(0)
        cdef bint shared = self.leg.open and self.leg.shared
        cdef int strain
        self.engine.report(time if shared else self.engine.run.vessel.time, row)
        if shared and not self.fine.windows.has_densities():
            return
        self.fine.report(time, dense)
        if not shared:
            memcpy(row.levels, dense.levels, self.substances * sizeof(double))
        for strain in range(self.strains):
            if not shared and self.is_dense(strain):
                row.biomass[strain] = dense.biomass[strain]
            if self.is_dense(strain) and dense.biomass[strain] > 0:
                row.count[strain] = dense.count[strain] * (
                    row.biomass[strain] / dense.biomass[strain]
                )

    cdef Outcome begin_leg(self) noexcept nogil:
        cdef Leg* leg = self.leg
        cdef Row now = self.row(1)
        cdef double individuals = 0, everyone = 0, noise = 0, fewest = INFINITY, horizon = INFINITY
        cdef double rate = self.fine.whole.fastest_rate()
        cdef bint forecast = False
        cdef Outcome outcome = FINE
        cdef int strain
        if leg.in_doubt or leg.logged > (LOG_SIZE - 2) * self.record_size():
            return INACCURATE if leg.in_doubt else BUSY
        self.report(leg.start, now)
        leg.shared = False
        for strain in range(self.strains):
            everyone += now.biomass[strain]
            forecast |= self.fine.biomasses[strain].role == FORECAST
            if self.is_dense(strain):
                fewest = min(fewest, now.count[strain])
            elif now.count[strain]:
                leg.shared, individuals = True, individuals + now.biomass[strain]
                noise = max(noise, now.biomass[strain] / sqrt(now.count[strain]))
        if fewest < self.least:
            return SWITCHING
        if (leg.shared or forecast) and not leg.told:
            self.correct(leg.start, now)
        # Far from the threshold, no density can pass it by much in a longer leg.
        cdef double longest = max(SHORTEST_LEG, 0.5 * log(fewest / self.least))
        if leg.shared:  # the forecast's errors reach the densities' shapes by this share
            longest = min(longest, SHORTEST_LEG * sqrt(everyone / individuals), 1)
            horizon = leg.start + longest / rate
            leg.allowed = max(leg.allowed, self.noise_share * noise / everyone)
        self.fine.budget, leg.end = self.budget - LEG_COST, horizon
        if self.fine.windows.has_densities() or not leg.shared:
            if self.fine.whole.progress.end <= leg.start:
                outcome = self.fine.advance(horizon)
            if outcome != FINE:
                return outcome
            leg.end = self.fine.whole.progress.end
        self.budget = self.fine.budget
        if leg.shared:
            self.lend_biomasses(now)
        elif self.has_too_few(leg.end):
            leg.end = min(leg.end, leg.start + longest / rate)
        leg.open, leg.told = True, False
        outcome = self.emission.begin(leg.start, leg.end, leg.shared)
        if not leg.shared:
            leg.end = min(leg.end, self.emission.schedule.next)
        return outcome

    cdef bint has_too_few(self, double time) noexcept nogil:
        cdef Row row = self.row(0)
        cdef int strain
        self.fine.report(time, row)
        for strain in range(self.strains):
            if self.is_dense(strain) and row.count[strain] < self.least:
                return True
        return False

    cdef void lend_biomasses(self, Row now) noexcept nogil:
        cdef Vessel* vessel = &self.engine.run.vessel
        cdef int strain
        if not self.fine.windows.pacing.in_window:
            self.fine.windows.describe(True)
        interrupt(self.engine.run, self.leg.start)
        for strain in range(self.strains):
            if self.is_dense(strain):
                copy_biomass(vessel.biomasses + strain, self.fine.biomasses + strain, vessel.time)
                logarithms_in(vessel, vessel.state)[strain] = logarithm_of(
                    vessel.biomasses + strain, now.biomass[strain]
                )

    cdef Outcome end_leg(self, double time) noexcept nogil:
        cdef Vessel* vessel = &self.engine.run.vessel
        cdef Row fine = self.row(1)
        cdef int strain
        self.coarse.budget = self.budget
        if self.leg.shared:
            interrupt(self.engine.run, time)
            self.engine.report(time, fine)
            self.correct(time, fine)
            for strain in range(self.strains):
                vessel.biomasses[strain].role = ABSENT
                logarithms_in(vessel, vessel.state)[strain] = 0
        self.coarse.failure[0] = self.coarse.advance_to(time)
        self.fine.report(time, fine)
        if not self.leg.shared:
            vessel.time = time
            memcpy(vessel.state, fine.levels, self.substances * sizeof(double))
            interrupt(self.engine.run, time)
        self.leg.open, self.leg.start, self.budget = False, time, self.coarse.budget
        self.leg.in_doubt = self.coarse.failure[0] != FINE or self.meshes_differ(time, fine)
        return FINE

    cdef void correct(self, double time, Row now) noexcept nogil:
        """Log a record of this state, as `Continuum.overwrite` takes it, and give it to both."""
        cdef Vessel* vessel = &self.engine.run.vessel
        cdef double* record = self.records + self.leg.logged
        cdef double* amounts = record + 1 + self.substances
        cdef double* growth = amounts + self.strains
        cdef double* arrivals = record + self.record_size()
        cdef Run* run = self.engine.run
        cdef int strain, i
        record[0], growth[self.strains] = time, run.arrived
        for i in range(run.arrived):
            arrivals[2 * i], arrivals[2 * i + 1] = run.arrivals[i].strain, run.arrivals[i].mass
        memcpy(record + 1, now.levels, self.substances * sizeof(double))
        for strain in range(self.strains):
            amounts[strain], growth[strain] = now.biomass[strain], 0
            if self.engine.census[strain].count:
                growth[strain] = vessel.consumers[strain].biomass_unit * mass_gain(
                    vessel.consumers + strain, record[1], vessel.state, self.work
                ) / now.biomass[strain]
        self.coarse.overwrite(record)
        self.fine.overwrite(record)
        self.leg.logged += self.record_size() + 2 * run.arrived
        self.leg.told, run.arrived = True, 0

    cdef bint meshes_differ(self, double time, Row fine) noexcept nogil:
        cdef Row coarse = self.row(0)
        cdef bint differ = False
        cdef int i
        self.coarse.report(time, coarse)
        for i in range(self.peaks.shape[0]):  # the curves lie side by side, from S on
            self.peaks[i] = max(self.peaks[i], fine.levels[i])
            differ |= (
                fabs(fine.levels[i] - coarse.levels[i]) > self.leg.allowed * self.peaks[i]
            )
        for i in range(self.strains):
            differ |= fine.escaped[i] > self.most_escaped
        return differ
