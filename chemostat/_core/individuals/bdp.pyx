"""The birth-death process: Algorithm 1 of the paper, with a local bound on μ."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .engine cimport Census, Engine, Run
from .random cimport random_standard_exponential, uniform
from ..status cimport ARRIVED, BUSY, FINE, UNBOUNDED, Outcome
from ..tables cimport Table, bind_table, doubles, lookup
from ..vessel.course cimport Consumer, Vessel, choose_bands, nearby_speed, reach, survey

cdef struct Births:
    const double* bounds  # of μ plus death, for each band of substrate
    Table death           # unless it has no pieces
    double withdrawal     # the factor on D
    double ceiling        # the present bound, plus withdrawal
    int64_t places        # a few more than cells, so that the rate of proposals seldom changes
    int64_t fewest        # the least count for which they are kept
    int64_t crowded       # the count at which the vessel's time scale is looked at again

cdef struct Pace:
    double rate           # of proposals
    double interval       # its inverse


cdef class BirthDeathEngine(Engine):
    """Each cell has unit mass, so a strain takes up `count` for each unit of its clock, ∫ μ."""

    cdef Births* births
    cdef Pace* pace

    cdef int wire(self) except -1:
        Engine.wire(self)
        self.births = <Births*>self.take("births", self.run.vessel.strains * sizeof(Births))
        self.pace = <Pace*>self.take("pace", sizeof(Pace))
        for strain, each in enumerate(self.plan.strains):
            self.births[strain].bounds = doubles(each.bounds)
            self.births[strain].withdrawal = each.withdrawal
            if each.death is not None:
                bind_table(&self.births[strain].death, each.death)
        return 0

    def add(self, double time, int strain, int64_t count):
        """A negative count takes cells out."""
        self.settle(time)
        self.census[strain].count += count
        self.run.vessel.consumers[strain].mass[1] = self.census[strain].count
        if count > 0:
            self.census[strain].washout_time = INFINITY

    def set_cell_mass(self, int strain, double ratio):
        """Relative to the plan's. It takes effect with the next inputs."""
        each = self.plan.strains[strain]
        self.census[strain].demand = ratio * each.demand
        self.census[strain].biomass_unit = ratio * each.mass_unit / self.volume

    cdef double total_mass(self, int strain, const double* state) noexcept nogil:
        return self.census[strain].count

    cdef void renew(self) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        cdef Births* births
        cdef int strain
        choose_bands(vessel)
        survey(vessel)
        for strain in range(vessel.strains):
            births = self.births + strain
            births.ceiling = (
                births.bounds[vessel.consumers[strain].band] + births.withdrawal * vessel.dilution
            )
            births.crowded = self.census[strain].count + self.census[strain].count // 4 + 4
            vessel.state[1 + strain] = 0
        self.set_places()
        self.run.stale = self.run.pending = vessel.due = False

    cdef void set_places(self) noexcept nogil:
        cdef Births* births
        cdef int64_t count
        cdef int strain
        self.pace.rate = 0
        for strain in range(self.run.vessel.strains):
            births, count = self.births + strain, self.census[strain].count
            births.places, births.fewest = count + (count >> 8), count - (count >> 8)
            self.pace.rate += births.places * births.ceiling
            self.run.stale |= count > births.crowded
        self.pace.interval = 1 / self.pace.rate

    cdef Outcome run_until(self, double until) noexcept nogil:
        cdef Run* run = self.run
        cdef Outcome outcome
        while self.budget > 0:
            self.budget -= 1
            if run.stale or run.vessel.due:
                self.renew()
            if not run.pending:
                run.proposal_time = INFINITY if self.pace.rate == 0 else run.vessel.time + (
                    random_standard_exponential(self.generator) * self.pace.interval
                )
                run.pending = True
            outcome = reach(&run.vessel, run.proposal_time, until, False)
            if outcome == ARRIVED:
                outcome = decide(self, self.pace.rate * uniform(self.generator))
            if outcome != FINE:
                return outcome
        return BUSY


cdef inline Outcome decide(BirthDeathEngine engine, double level) noexcept nogil:
    """`level` is uniform below the total rate of proposals."""
    cdef Run* run = engine.run
    cdef const Births* births = engine.births
    cdef Census* census = engine.census
    cdef Consumer* consumer = run.vessel.consumers
    cdef int _later
    for _later in range(1, run.vessel.strains):
        if level < births.places * births.ceiling:
            break
        level -= births.places * births.ceiling
        births, census, consumer = births + 1, census + 1, consumer + 1
    cdef double s = run.vessel.state[0], count = consumer.mass[1]
    cdef double loss = births.withdrawal * run.vessel.dilution
    if births.death.pieces:
        loss += lookup(&births.death, s)
    cdef double rate = loss + nearby_speed(consumer, s - run.vessel.centre)
    if rate > births.ceiling + 1e-8 * consumer.rate:
        run.culprit = births - engine.births
        return UNBOUNDED
    run.pending = False
    if level < count * max(rate, loss):
        census.count += 1 - 2 * (level < count * loss)  # a branch could not be predicted
        consumer.mass[1] = census.count
        run.events += 1
        if not births.fewest <= census.count <= births.places:
            engine.set_places()
            if census.count == 0:
                census.washout_time = run.vessel.time
    return FINE
