"""The diffusion approximation of the birth-death process.

Drift and noise take turns. The drift is the ODE's. The noise is Feller's diffusion, whose
transition is known exactly, so a count never goes below 0 and can end there.
"""

from libc.math cimport INFINITY, exp, sqrt

from .engine cimport Engine
from .random cimport bitgen_t, random_poisson, random_standard_gamma, random_standard_normal
from ..status cimport ARRIVED, BUSY, FINE, OVERFLOWED, Outcome
from ..tables cimport Table, bind_table, lookup
from ..vessel.course cimport TERMS, Vessel, look_ahead, reach, survey

cdef struct Diffusing:
    double count      # at the start of the span
    double loss       # its rate there
    double variance   # for each cell, built up since the last noise
    Table death       # unless it has no pieces
    double withdrawal

cdef struct Timetable:
    double step       # in units of the fastest rate
    double longest
    double start      # of the span of drift
    double changed    # when the inputs last did
    double expected   # when they will again, if they keep their rhythm
    double noise_time
    double weight     # of the variance at the next noise


cdef class DiffusionEngine(Engine):
    cdef Diffusing* strains
    cdef Timetable* timetable

    def __init__(
        self, plan, rng, double volume, double time, double substrate, double step, double longest
    ):
        Engine.__init__(self, plan, rng, volume, time, substrate)
        self.timetable[0] = Timetable(step, longest, time, time, time, INFINITY, 1)

    cdef int wire(self) except -1:
        Engine.wire(self)
        self.timetable = <Timetable*>self.take("timetable", sizeof(Timetable))
        self.strains = <Diffusing*>self.take("strains", self.run.vessel.strains * sizeof(Diffusing))
        for strain, each in enumerate(self.plan.strains):
            self.strains[strain].withdrawal = each.withdrawal
            if each.death is not None:
                bind_table(&self.strains[strain].death, each.death)
        return 0

    def add(self, double time, int strain, double count):
        self.settle(time)
        self.strains[strain].count += count
        if count:
            self.census[strain].washout_time = INFINITY

    cdef double loss_rate(self, int strain, double s) noexcept nogil:
        cdef const Diffusing* cells = self.strains + strain
        return cells.withdrawal * self.run.vessel.dilution + (
            lookup(&cells.death, s) if cells.death.pieces else 0
        )

    cdef double losses(self, int strain, const double* state, double time) noexcept nogil:
        return 0.5 * (self.strains[strain].loss + self.loss_rate(strain, state[0])) * (
            time - self.timetable.start
        )

    cdef void report(self, double time, double* row) noexcept nogil:
        cdef const double* state = look_ahead(&self.run.vessel, time)
        cdef int strain, strains = self.run.vessel.strains
        cdef double count
        row[0] = state[0]
        for strain in range(strains):
            count = self.strains[strain].count
            count *= exp(state[1 + strain] - self.losses(strain, state, time)) if count else 0
            row[1 + strain] = count * self.census[strain].biomass_unit
            row[1 + strains + strain] = count
            row[1 + 2 * strains + strain] = self.census[strain].washout_time

    cdef void settle(self, double time) noexcept nogil:
        if time > self.timetable.changed:
            self.timetable.expected = time + (1 + 1e-6) * (time - self.timetable.changed)
            self.timetable.changed = time
        Engine.settle(self, time)
        self.close_span()

    cdef void close_span(self) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        cdef double lost
        cdef int strain
        for strain in range(vessel.strains):
            if self.strains[strain].count:
                lost = self.losses(strain, vessel.state, vessel.time)
                self.strains[strain].count *= exp(vessel.state[1 + strain] - lost)
                # Rounding can run a starved strain's clock backward.
                self.strains[strain].variance += max(vessel.state[1 + strain] + lost, 0)
            vessel.state[1 + strain] = 0
        self.timetable.start = vessel.time

    cdef void open_span(self) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        cdef Timetable* timetable = self.timetable
        cdef double rate = 0, step, term
        cdef int strain, power
        for strain in range(vessel.strains):
            self.strains[strain].loss = self.loss_rate(strain, vessel.state[0])
            if self.strains[strain].count:
                rate = max(rate, vessel.consumers[strain].rate + self.strains[strain].loss)
        step = min(timetable.step / rate, timetable.longest) if rate else INFINITY
        if timetable.noise_time == INFINITY:
            # Each noise stands for the drift on both sides of it.
            timetable.noise_time, timetable.weight = vessel.time + 0.5 * step, 2
        elif timetable.noise_time <= vessel.time:
            timetable.noise_time = vessel.time + step
        timetable.noise_time = min(timetable.noise_time, vessel.time + step)
        self.run.proposal_time = timetable.noise_time
        if vessel.time < timetable.expected:
            self.run.proposal_time = min(timetable.noise_time, timetable.expected)
        step = self.run.proposal_time - vessel.time
        for strain in range(vessel.strains):
            # The count is this times exp(clock), with the losses of the middle of the span.
            term = self.strains[strain].count
            term *= exp(-0.5 * step * self.strains[strain].loss) if term and rate else 1
            for power in range(TERMS):
                vessel.consumers[strain].mass[power] = term
                term /= power + 1
        survey(vessel)
        self.run.stale = False

    cdef Outcome add_noise(self) noexcept nogil:
        cdef Diffusing* cells
        cdef int strain
        for strain in range(self.run.vessel.strains):
            cells = self.strains + strain
            if not cells.count < 1e280:
                return OVERFLOWED
            if cells.count and cells.variance:
                cells.count = feller(
                    self.generator, cells.count, self.timetable.weight * cells.variance
                )
                if cells.count == 0:
                    self.census[strain].washout_time = self.run.vessel.time
            cells.variance = 0
        self.timetable.weight = 1
        return FINE

    cdef Outcome run_until(self, double until) noexcept nogil:
        cdef Outcome outcome
        while self.budget > 0:
            self.budget -= 4
            if self.run.stale:
                self.open_span()
            outcome = reach(&self.run.vessel, self.run.proposal_time, until, True)
            if outcome == ARRIVED:
                self.close_span()
                self.run.stale = True
                outcome = FINE
                if self.run.vessel.time >= self.timetable.noise_time:
                    outcome = self.add_noise()
            if outcome != FINE:
                return outcome
        return BUSY


cdef double feller(bitgen_t* generator, double count, double variance) noexcept nogil:
    """The end of dN = √N dW from `count`, after W has built up this variance."""
    cdef double lines = 2 * count / variance
    if lines > 1e8:  # the skewness is then about 1e-4
        return count + sqrt(count * variance) * random_standard_normal(generator)
    return 0.5 * variance * random_standard_gamma(generator, random_poisson(generator, lines))
