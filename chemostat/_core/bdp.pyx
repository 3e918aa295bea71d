"""The birth-death process: Algorithm 1 of the paper, with a local bound on μ."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .engine cimport Census, Engine, Run
from .random cimport random_standard_exponential, uniform
from .status cimport ARRIVED, BUSY, FINE, UNBOUNDED, Outcome
from .tables cimport Table, bind_table, doubles, lookup
from .vessel cimport Consumer, Vessel, choose_bands, nearby_speed, reach, survey

cdef struct Births:
    const double* bounds  # of μ plus death, for each band of substrate
    Table death           # unless it has no pieces
    double withdrawal     # the factor on D
    double ceiling        # the present bound, plus withdrawal
    int64_t crowded       # the count at which the vessel's time scale is looked at again


cdef class BirthDeathEngine(Engine):
    """Each cell has unit mass, so a strain takes up `count` for each unit of its clock, ∫ μ."""

    cdef Births* births

    cdef int wire(self) except -1:
        Engine.wire(self)
        self.births = <Births*>self.take("births", self.run.vessel.strains * sizeof(Births))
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
        self.run.stale = self.run.pending = vessel.due = False

    cdef Outcome run_until(self, double until) noexcept nogil:
        cdef Run* run = self.run
        cdef Outcome outcome
        cdef double total
        cdef int strain
        while self.budget > 0:
            self.budget -= 1
            if run.stale or run.vessel.due:
                self.renew()
            total = 0
            for strain in range(run.vessel.strains):
                total += self.census[strain].count * self.births[strain].ceiling
            if not run.pending:
                run.proposal_time = INFINITY if total == 0 else (
                    run.vessel.time + random_standard_exponential(self.generator) / total
                )
                run.pending = True
            outcome = reach(&run.vessel, run.proposal_time, until, False)
            if outcome == ARRIVED:
                outcome = decide(run, self.census, self.births, total * uniform(self.generator))
            if outcome != FINE:
                return outcome
        return BUSY


cdef inline Outcome decide(Run* run, Census* census, Births* births, double level) noexcept nogil:
    """`level` is uniform below the total rate of proposals."""
    cdef Vessel* vessel = &run.vessel
    cdef int strain = 0
    while strain + 1 < vessel.strains and level >= census[strain].count * births[strain].ceiling:
        level -= census[strain].count * births[strain].ceiling
        strain += 1
    cdef Consumer* consumer = vessel.consumers + strain
    cdef double count = census[strain].count
    cdef double loss = births[strain].withdrawal * vessel.dilution
    if births[strain].death.pieces:
        loss += lookup(&births[strain].death, vessel.state[0])
    cdef double rate = loss + nearby_speed(consumer, vessel.state[0] - vessel.centre)
    if rate > births[strain].ceiling + 1e-8 * consumer.rate:
        run.culprit = strain
        return UNBOUNDED
    # Without a branch, which could not be predicted.
    cdef int withdrawn = level < count * loss
    cdef int happened = withdrawn | (level < count * rate)
    census[strain].count += happened - 2 * withdrawn
    consumer.mass[1] = census[strain].count
    run.events += happened
    run.pending = False
    if census[strain].count == 0 and withdrawn:
        census[strain].washout_time = vessel.time
    elif census[strain].count > births[strain].crowded:
        run.stale = True
    return FINE
