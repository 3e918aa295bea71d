"""A vessel with individuals: the IBM's, the BDP's, or both, or the SDE's noise."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memcpy

from ..recorder cimport Row
from ..status cimport ARRIVED, BUSY, FINE, SWITCHING
from ..tables cimport bind_table, doubles
from ..vessel.biomass cimport (
    ABSENT, ITSELF, STAND_IN, Biomass, amount_of, bind_biomass,
)
from ..vessel.consumers cimport INTEGRALS, Clocks, Consumer, Vessel, list_live, logarithms_in
from ..vessel.course cimport look_ahead, reach
from ..vessel.inputs cimport Inputs, read_inputs, size_of_inputs
from ..vessel.limits cimport choose_bands
from ..vessel.survey cimport WORK, renew_bound, renew_rates, survey
from .random cimport bit_generator
from .source cimport MOST_ARRIVALS, Turn, interrupt

from .bdp import Counts
from .ibm import Cells
from .sde import Diffusion

cdef double PROPOSAL_COST = 100  # in the units of `budget`
cdef double MOST_LENIENCY = 300
cdef double SWITCH_DELAY = 1e-9  # relative to the time


@cython.final
cdef class Engine(Recorder):
    """It starts with no cells. Its sources, `cells`, `counts` and `diffusion`, take them in."""

    def __init__(self, plan, rng, double time, levels, Memory memory=None):
        self.plan, self.rng, self.memory = plan, rng, memory or Memory()
        self.size_up(plan.medium)
        self.run = <Run*>self.memory.take("run", sizeof(Run))
        self.census = <Census*>self.memory.take("census", self.strains * sizeof(Census))
        self.run.stream.generator = bit_generator(rng)
        self.wire_vessel()
        cdef Vessel* vessel = &self.run.vessel
        cdef Consumer* consumer
        if self.memory.is_new:
            vessel.time = vessel.watch_start = time
            vessel.cap, vessel.inputs.steady.crowding, vessel.inputs.end = INFINITY, 1, INFINITY
            vessel.size = vessel.substances + vessel.strains + vessel.biomass_count
            vessel.small_substrate = plan.small[0]
            vessel.has_jumps = plan.jumps.size > 0 or len(plan.medium.metabolisms) > 0
            self.set_levels(time, levels)
            for strain, each in enumerate(plan.strains):
                consumer = vessel.consumers + <int>strain
                consumer.clock, consumer.biomass_unit = self.substances + strain, each.biomass_unit
                consumer.demand = -plan.medium.yields[strain, 0] * each.biomass_unit
                consumer.rate, consumer.clock_unit = each.rate, 1
                consumer.pace = plan.medium.paces.get(strain, 0)
                consumer.clock_soft = consumer.clock_hard = INFINITY
            self.run.stale, self.run.threshold, self.run.switch_time = True, INT64_MAX, INFINITY
        self.cells = self.enlist(Cells(), "cells") if plan.weighed else None
        self.counts = self.enlist(Counts(), "counts") if plan.counted else None
        self.diffusion = self.enlist(Diffusion(), "diffusion") if plan.diffusing else None

    cdef int wire_vessel(self) except -1:
        cdef Memory memory = self.memory
        cdef Vessel* vessel = &self.run.vessel
        cdef int strain, strains = self.strains, biomasses = len(self.plan.biomasses)
        cdef int size = self.substances + strains + biomasses + INTEGRALS * len(self.plan.weighed)
        vessel.strains, vessel.biomass_count, vessel.stride = strains, biomasses, size
        vessel.substances = self.substances
        vessel.inputs = <Inputs*>memory.take("inputs", size_of_inputs(self.substances - 1))
        vessel.state = <double*>memory.take("state", size * sizeof(double))
        vessel.work = <double*>memory.scratch(<int>WORK * size * sizeof(double))
        vessel.consumers = <Consumer*>memory.take("consumers", strains * sizeof(Consumer))
        vessel.live = <int*>memory.scratch(strains * sizeof(int))
        list_live(vessel)
        vessel.biomasses = <Biomass*>memory.take("biomasses", biomasses * sizeof(Biomass))
        vessel.fences, vessel.fence_count = doubles(self.plan.fences), len(self.plan.fences)
        for strain in range(strains):
            each = self.plan.strains[strain]
            bind_table(&vessel.consumers[strain].speeds, each.speeds)
            vessel.consumers[strain].bands = doubles(each.bands)
            vessel.consumers[strain].band_count = len(each.bands) - 1
        for strain in range(biomasses):
            each = self.plan.biomasses[strain]
            bind_biomass(vessel.biomasses + strain, strain, each, memory.part(strain))
        cdef Clocks clocks = Clocks(self.substances, strains, size, memory)
        cdef Biomasses others = Biomasses(
            self.substances + strains, biomasses, self.plan.network, memory
        )
        clocks.vessel, others.all, vessel.lumped = vessel, vessel.biomasses, <PyObject*>others
        self.lumped = others
        others.moves[<int>ITSELF] = others.moves[<int>STAND_IN] = True
        populations = (clocks, others) if biomasses else (clocks,)
        cdef Rodas method = Rodas(populations, self.plan)
        method.reserve(size)
        method.inputs, vessel.method, vessel.tangent = vessel.inputs, <PyObject*>method, NULL
        self.method = method
        if method.reacts:
            method.most_leniency = MOST_LENIENCY
            self.tangent = Tangent(populations, self.plan, size, memory.part("tangent"))
            self.tangent.inputs, vessel.tangent = vessel.inputs, <PyObject*>self.tangent
        return 0

    cdef Source enlist(self, Source source, key):
        cdef Memory memory = self.memory.part(key)
        source.run, source.census = self.run, self.census
        source.turn = <Turn*>memory.take("turn", sizeof(Turn))
        source.wire(self.plan, memory)
        self.sources[self.source_count] = <PyObject*>source
        self.source_count += 1
        return source

    def __reduce__(self):
        cells = None if self.cells is None else self.cells.dump()
        return Engine, (self.plan, self.rng, 0.0, None, self.memory), cells

    def __setstate__(self, cells):
        self.cells.load(cells)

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

    @property
    def faults(self):
        return [self.method.describe_fault()]

    def set_threshold(self, int64_t count):
        """Stop, with REGIME_ENDED, as soon as a strain has this many individuals."""
        self.run.threshold = count

    def set_washout_time(self, int strain, double time):
        self.census[strain].washout_time = time

    def set_inputs(self, double time, conditions):
        cdef Vessel* vessel = &self.run.vessel
        interrupt(self.run, time)
        read_inputs(vessel.inputs, conditions)
        vessel.varies, vessel.bound_end, vessel.bound_span = vessel.inputs.varies, 0, INFINITY

    def set_levels(self, double time, const double[::1] levels):
        interrupt(self.run, time)
        for i in range(self.substances):
            self.run.vessel.state[i] = levels[i]

    cdef bint must_switch(self) noexcept nogil:
        """A switch comes just after the event that calls for it, so the curves hold across it."""
        cdef Run* run = self.run
        cdef int strain
        for strain in range(self.strains):
            if self.census[strain].count >= run.threshold:
                run.switch_time = min(run.switch_time, run.vessel.time * (1 + SWITCH_DELAY))
                return run.vessel.time >= run.switch_time
        run.switch_time = INFINITY
        return False

    cdef Outcome receive(self, const Route* route, double mass) noexcept nogil:
        """A cell from a density, now. It has a mass if the density has masses."""
        cdef Run* run = self.run
        cdef Outcome outcome = (
            self.cells.receive(route, mass) if mass else self.counts.receive(route, mass)
        )
        run.stale = True
        if self.census[route.target].count >= run.threshold:  # any delay could bring a flood
            run.switch_time = run.vessel.time
        return outcome

    cdef Outcome renew(self) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        cdef int i
        if self.must_switch():
            return SWITCHING
        cdef Outcome outcome = renew_rates(vessel)
        if outcome != FINE:
            return outcome
        choose_bands(vessel)
        renew_bound(vessel)
        vessel.proposal_rate = 0
        for i in range(self.source_count):
            outcome = (<Source>self.sources[i]).renew()
            if outcome != FINE:
                return outcome
            (<Source>self.sources[i]).turn.pending = False
        survey(vessel)
        self.run.stale = vessel.due = False
        return FINE

    cdef Outcome take_turn(self, double deadline, double until) noexcept nogil:
        """Go toward the earliest proposal of any source, or else to the deadline."""
        cdef Turn* turn
        cdef int i, first = -1
        for i in range(self.source_count):
            turn = (<Source>self.sources[i]).turn
            if not turn.pending:
                turn[0] = Turn(True, (<Source>self.sources[i]).propose())
            if turn.time < deadline:
                deadline, first = turn.time, i
        self.run.budget -= 5
        cdef Outcome outcome = reach(&self.run.vessel, deadline, until, True)
        if outcome == ARRIVED and first >= 0:
            return (<Source>self.sources[first]).decide()
        return outcome

    cdef Outcome run_toward(self, double deadline, double until) noexcept nogil:
        """ARRIVED means that the vessel is at the deadline, which unlike `until` ends a step.

        It also means that the densities must be told of the individuals that have joined them.
        """
        cdef Run* run = self.run
        cdef Outcome outcome = FINE
        run.budget = <int64_t>(self.budget / PROPOSAL_COST)
        while outcome == FINE and run.budget > 0:
            if run.arrived == MOST_ARRIVALS:
                outcome = ARRIVED
            elif run.stale or run.vessel.due:
                outcome = self.renew()
            elif run.switch_time < deadline:
                outcome = self.take_turn(run.switch_time, until)
                if outcome == ARRIVED:
                    run.stale, outcome = True, FINE
            elif self.source_count == 1 and deadline == INFINITY:
                outcome = (<Source>self.sources[0]).run_alone(until)
            else:
                outcome = self.take_turn(deadline, until)
        self.budget = run.budget * PROPOSAL_COST
        return BUSY if outcome == FINE else outcome

    cdef Outcome run_until(self, double until) noexcept nogil:
        return self.run_toward(INFINITY, until)

    cdef void report(self, double time, Row row) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        cdef const double* state = look_ahead(vessel, time)
        cdef const Census* census
        cdef const Consumer* consumer
        cdef double mass
        cdef int strain
        memcpy(row.levels, state, self.substances * sizeof(double))
        for strain in range(self.strains):
            census, consumer = self.census + strain, vessel.consumers + strain
            mass = max((<Source>self.sources[0]).weigh(strain, state), 0) if census.count else 0
            row.biomass[strain], row.count[strain] = mass * consumer.biomass_unit, census.count
            row.washout_time[strain], row.escaped[strain] = census.washout_time, 0
            if vessel.biomass_count and vessel.biomasses[strain].role != ABSENT:
                row.biomass[strain] = max(
                    amount_of(vessel.biomasses + strain, logarithms_in(vessel, state)[strain]), 0
                )
                row.count[strain] = row.biomass[strain] * vessel.biomasses[strain].cells_per_biomass
                if row.biomass[strain] or not vessel.biomasses[strain].cushioned:
                    row.washout_time[strain] = INFINITY
