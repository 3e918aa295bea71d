"""The birth-death process: Algorithm 1 of the paper, with a local bound on μ."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from ..memory cimport Memory
from ..status cimport ARRIVED, FINE, UNBOUNDED, Outcome
from ..tables cimport Table, bind_table, doubles, lookup
from ..vessel.consumers cimport Consumer, Vessel, nearby_speed
from ..vessel.course cimport reach
from ..vessel.limits cimport bound_rate
from ..vessel.routes cimport Route, Routes, routes_of
from ..vessel.system cimport DYING, SPEED
from .draws cimport Draws, refill
from .source cimport Census, Run, Source, Turn, interrupt, joins_density, mutation_of

cdef extern from "clones.h":
    """
    CHEMOSTAT_HOT static int hot_events(void*, double);
    """

cdef struct Births:
    int strain
    Census* census
    Consumer* consumer
    const double* bounds  # of μ, death and switching, for each band of substrate
    Table death           # unless it has no pieces
    Routes routes
    Table* switching      # the rates that they name
    int laws
    double usual_unit     # the biomass of a cell that comes by a route
    double demand         # for each unit of biomass made
    double withdrawal     # the factor on D
    double ceiling        # the present bound, plus withdrawal
    int64_t places        # a few more than cells, so that the rate of proposals seldom changes
    int64_t fewest        # the least count for which they are kept
    int64_t crowded       # the count past which the vessel is looked at again

cdef struct Pace:
    double rate           # of proposals
    double interval       # its inverse
    Draws draws


@cython.final
cdef class Counts(Source):
    """Each cell has unit mass, so a strain takes up `count` for each unit of its clock, ∫ μ."""

    cdef Births* births
    cdef int* numbers  # of the births, by strain
    cdef int size
    cdef Pace* pace

    cdef int wire(self, plan, Memory memory) except -1:
        cdef Births* births
        self.size = len(plan.counted)
        self.births = <Births*>memory.take("births", self.size * sizeof(Births))
        self.pace = <Pace*>memory.take("pace", sizeof(Pace))
        self.numbers = <int*>memory.scratch(len(plan.strains) * sizeof(int))
        for number, (strain, each) in enumerate(plan.counted.items()):
            births, self.numbers[<int>strain] = self.births + <int>number, number
            births.strain, births.census = strain, self.census + <int>strain
            births.consumer = self.run.vessel.consumers + <int>strain
            births.consumer.uniform = True
            births.bounds, births.withdrawal = doubles(each.bounds), each.withdrawal
            if each.death is not None:
                bind_table(&births.death, each.death)
            births.routes, births.laws = routes_of(plan.network.out_of(strain)), len(each.switching)
            births.switching = <Table*>memory.scratch(births.laws * sizeof(Table))
            for law, rate in enumerate(each.switching):
                bind_table(births.switching + <int>law, rate)
            births.usual_unit = 1 / plan.network.cells_per_biomass[strain]
            births.demand = -plan.medium.yields[strain, 0]
        return 0

    def add(self, double time, int strain, int64_t count, double biomass):
        """The strain's one mass becomes the mean of the old cells and the new."""
        cdef Census* census = self.census + strain
        cdef Consumer* consumer = self.run.vessel.consumers + strain
        interrupt(self.run, time)
        biomass += census.count * consumer.biomass_unit
        census.count += count
        consumer.biomass_unit, census.washout_time = biomass / census.count, INFINITY
        consumer.mass[1] = census.count
        consumer.demand = self.births[self.numbers[strain]].demand * consumer.biomass_unit

    def remove(self, double time, int strain, int64_t count):
        interrupt(self.run, time)
        self.census[strain].count -= count
        self.run.vessel.consumers[strain].mass[1] = self.census[strain].count

    cdef Outcome renew(self) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        cdef Births* births
        cdef int64_t count
        cdef int number
        for number in range(self.size):
            births = self.births + number
            count = births.census.count
            births.ceiling = (
                births.bounds[births.consumer.band]
                + births.withdrawal * vessel.most_withdrawal
                + births.consumer.pace * (bound_rate(births.consumer, SPEED) - 1)
                + bound_rate(births.consumer, DYING)
            )
            births.crowded = max(min(count + count // 4 + 4, self.run.threshold - 1), count)
            vessel.state[births.consumer.clock] = 0
        self.set_places()
        vessel.proposal_rate += self.pace.rate
        return FINE

    cdef void set_places(self) noexcept nogil:
        cdef Births* births
        cdef int64_t count, spare
        cdef int number
        self.pace.rate = 0
        for number in range(self.size):
            births = self.births + number
            count = births.census.count
            spare = max(min(count >> 6, 8), count >> 8)
            births.places, births.fewest = min(count + spare, births.crowded), count - spare
            self.pace.rate += births.places * births.ceiling
            self.run.stale |= count > births.crowded
        self.pace.interval = 1 / self.pace.rate

    cdef inline double propose(self) noexcept nogil:
        if self.pace.rate == 0:
            return INFINITY
        cdef Draws* draws = &self.pace.draws
        if draws.left == 0:
            refill(draws, &self.run.stream)
        draws.left -= 1
        return self.run.vessel.time + draws.gaps[draws.left] * self.pace.interval

    cdef inline Outcome decide(self) noexcept nogil:
        cdef Run* run = self.run
        cdef const Births* births = self.births
        cdef double level = self.pace.rate * self.pace.draws.chances[self.pace.draws.left]
        cdef int _later
        for _later in range(1, self.size):
            if level < births.places * births.ceiling:
                break
            level -= births.places * births.ceiling
            births += 1
        cdef Consumer* consumer = births.consumer
        cdef double s = run.vessel.state[0], count = consumer.mass[1]
        cdef double loss = births.withdrawal * run.vessel.flows[0].withdrawal
        cdef double mu = nearby_speed(consumer, s - run.vessel.centre)
        if consumer.pace:
            mu *= consumer.watched[<int>SPEED].now
            loss += consumer.watched[<int>DYING].now
        if births.death.pieces:
            loss += lookup(&births.death, s)
        cdef double rate = loss + mu
        cdef int law
        for law in range(births.laws):
            rate += lookup(births.switching + law, s)
        if rate > births.ceiling + 1e-8 * consumer.rate:
            run.culprit = births.strain
            return UNBOUNDED
        self.turn.pending = False
        if level < count * max(rate, loss):
            run.events += 1
            if births.routes.count and level >= count * loss:
                self.divide_or_switch(births, level / count - loss - mu)
            else:
                self.count_in(births, 1 - 2 * (level < count * loss))  # no branch to mispredict
        return FINE

    cdef inline void count_in(self, const Births* births, int change) noexcept nogil:
        cdef Census* census = births.census
        census.count += change
        births.consumer.mass[1] = census.count
        if not births.fewest <= census.count <= births.places:
            self.set_places()
            if census.count == 0:
                census.washout_time = self.run.vessel.time

    cdef void divide_or_switch(self, const Births* births, double level) noexcept nogil:
        """`level` is negative for a division, and else uniform below the rate of all switches."""
        cdef const Route* route = births.routes.all
        cdef int i, target = -1
        if level < 0 or births.laws == 0:
            target = mutation_of(&births.routes, self.run.stream.generator)
        else:
            for i in range(births.routes.count):
                if level >= 0 and route[i].law >= 0:
                    target = route[i].target
                    level -= route[i].share * lookup(
                        births.switching + route[i].law, self.run.vessel.state[0]
                    )
            self.count_in(births, -1)
        if target < 0:
            self.count_in(births, 1)
        else:
            self.admit(target)

    cdef void admit(self, int strain) noexcept nogil:
        cdef const Births* births = self.births + self.numbers[strain]
        if joins_density(self.run, strain, births.usual_unit):
            return
        if births.census.count == 0:
            births.consumer.biomass_unit = births.usual_unit
            births.consumer.demand = births.demand * births.usual_unit
            births.census.washout_time, self.run.stale = INFINITY, True
        self.count_in(births, 1)

    cdef Outcome receive(self, const Route* route, double mass) noexcept nogil:
        self.admit(route.target)
        return FINE

    cdef Outcome run_alone(self, double until) noexcept nogil:
        return <Outcome>hot_events(<void*>self, until)


cdef int hot_events "hot_events"(void* counts, double until) noexcept nogil:
    cdef Run* run = (<Counts>counts).run
    cdef Turn* turn = (<Counts>counts).turn
    cdef Outcome outcome = FINE
    while outcome == FINE and run.budget > 0 and not (run.stale | run.vessel.due):
        run.budget -= 1
        if not turn.pending:
            turn.time, turn.pending = (<Counts>counts).propose(), True
        outcome = reach(&run.vessel, turn.time, until, False)
        if outcome == ARRIVED:
            outcome = (<Counts>counts).decide()
    return outcome
