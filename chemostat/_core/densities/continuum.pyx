"""A vessel in which every strain is deterministic: a biomass, or a density."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy, memset

from ..recorder cimport Row
from ..status cimport BUSY, FINE, NO_MEMORY, PAUSED
from ..vessel.biomass cimport (
    ABSENT, FORECAST, ITSELF, STAND_IN, add_cells, amount_of, bind_biomass, forecast, scale_cells,
)
from ..vessel.inputs cimport read_inputs, size_of_inputs
from ..vessel.rodas cimport Rodas
from ..vessel.stepper cimport end_of
from ..vessel.system cimport FRESH, SPEED, Point
from .density cimport cohorts_in
from .exchange cimport Exchange
from .galerkin cimport MODES
from .windows cimport set_biomass

cdef double GONE = 1e-270  # a density's mass, when it is about to underflow
cdef double CUSHION = 1e-3  # the share of a generation's inflow, below which errors are absolute
# About the nanoseconds of a step: for any, for each unknown, and for each pair of modes.
cdef double STEP_COST = 1000, UNKNOWN_COST = 600, PAIR_COST = 8


@cython.final
cdef class Continuum(Recorder):
    """The state is the levels, each strain's logarithm of biomass, and the densities' unknowns."""

    def __init__(self, plan, double tolerance, double time, levels, Memory memory=None):
        memory = memory or Memory()
        self.plan, self.memory = plan, memory
        self.size_up(plan.medium)
        cdef int strain, size = self.substances + self.strains
        self.inputs = <Inputs*>memory.take("inputs", size_of_inputs(self.substances - 1))
        self.failure = <Outcome*>memory.take("failure", sizeof(Outcome))
        self.biomasses = <Biomass*>memory.take("biomasses", self.strains * sizeof(Biomass))
        self.washout_times = <double*>memory.take("washout", self.strains * sizeof(double))
        self.densities = [None] * self.strains
        for strain in range(self.strains):
            own = memory.part(strain)
            bind_biomass(self.biomasses + strain, strain, plan.biomasses[strain], own)
            if strain in plan.densities:
                self.densities[strain] = Density(
                    plan.densities[strain], strain, strain in plan.medium.paces, size, own
                )
                size += (<Density>self.densities[strain]).size
        cdef Biomasses lumped = Biomasses(self.substances, self.strains, plan.network, memory)
        lumped.all, self.lumped, self.opens = self.biomasses, lumped, plan.opens
        lumped.moves[<int>ITSELF] = lumped.moves[<int>FORECAST] = True
        cdef Exchange exchange = None
        if plan.densities and len(plan.network.table):
            exchange = Exchange(plan, self.densities, memory)
        cdef Rodas method = Rodas((lumped, *filter(None, [*self.densities, exchange])), plan)
        method.inputs, self.whole = self.inputs, Stepper(method, plan, memory.part("whole"))
        if exchange is not None:
            exchange.progress = self.whole.progress
        self.now = <double*>memory.scratch(self.whole.progress.capacity * sizeof(double))
        self.whole.progress.tolerance = tolerance
        if memory.is_new:
            self.inputs.steady.crowding, self.inputs.end = 1, INFINITY
            write_levels(self, levels)
            self.whole.progress.start = self.whole.progress.end = time
        self.windows = Windows(plan, self.whole, lumped, self.densities, memory.part("windows"))
        self.dense = self.windows.dense

    def __reduce__(self):
        return Continuum, (self.plan, self.whole.progress.tolerance, 0.0, None, self.memory)

    @property
    def time(self):
        """The start of the last step: no earlier time can be looked at."""
        return self.whole.progress.start

    @property
    def steps(self):
        return self.whole.progress.steps

    @property
    def faults(self):
        faults = [self.whole.method.describe_fault()]
        if self.windows.quick is not None:
            faults.append(self.windows.quick.method.describe_fault())
        return faults

    def roughness(self, int strain):
        cdef Density density = self.densities[strain]
        return np.array(<double[:density.block.elements]>density.roughness)

    def contents(self, double time, int strain):
        """A density's modes, and its cohorts' masses and counts, at a time already run to."""
        cdef Density density = self.densities[strain]
        self.windows.look(time, self.now)
        values = np.array(<double[:density.size]>(self.now + density.first))
        masses, totals = values[density.block.size:].reshape(-1, 2).T
        return values[:density.block.size].reshape(-1, MODES), masses, totals / masses

    def set_inputs(self, double time, conditions):
        self.interrupt(time)
        read_inputs(self.inputs, conditions)
        self.windows.note_change(time)

    def set_levels(self, double time, levels):
        self.interrupt(time)
        write_levels(self, levels)

    def thin(self, double time, int strain, double kept):
        """Keep this share of a strain's cells."""
        self.interrupt(time)
        if kept == 0:
            self.empty(strain)
            self.washout_times[strain] = min(self.washout_times[strain], time)
        elif self.biomasses[strain].role == STAND_IN:
            (<Density>self.dense[strain]).scale(self.whole.state, kept)
        elif self.biomasses[strain].role != ABSENT:
            scale_cells(self.biomasses + strain, self.whole.state + self.substances + strain, kept)

    def add_biomass(self, double time, int strain, double biomass, double count):
        self.interrupt(time)
        if self.biomasses[strain].role == FORECAST:
            self.empty(strain)
        add_cells(
            self.biomasses + strain, self.whole.state + self.substances + strain, biomass, count
        )
        self.washout_times[strain] = INFINITY

    def add_density(self, double time, int strain, seeding, double slack):
        """The errors of these cells may be `slack` times the tolerance."""
        cdef Density density = self.densities[strain]
        cdef const double[::1] modes = seeding.modes.ravel(), masses = seeding.masses
        cdef int i, known, added = masses.shape[0]
        self.interrupt(time)
        known = density.cohorts.roll.count
        self.reserve(density, known + added)
        cdef double* state = self.whole.state
        cdef double before = density.amount(state).mass
        self.whole.resize(density, density.size + 2 * added)
        for i in range(density.block.size):
            state[density.first + i] += modes[i]
        for i, (count, heir) in enumerate(zip(seeding.counts.tolist(), seeding.heirs.tolist())):
            cohorts_in(density, state)[2 * (known + i)] = masses[i]
            cohorts_in(density, state)[2 * (known + i) + 1] = masses[i] * count
            density.cohorts.all[known + i].heir = known + heir if heir >= 0 else -1
        density.cohorts.roll.count = known + added
        cdef double old = before / density.amount(state).mass
        density.held.slack = old * density.held.slack + (1 - old) * slack
        density.held.present = True
        density.held.has_modes |= seeding.modes.any() or not (added and density.cohorts.lineal)
        self.biomasses[strain].role, self.washout_times[strain] = STAND_IN, INFINITY

    def correct(self, const double[::1] record):
        """Take the state of a vessel that also has individuals: see `overwrite`."""
        self.overwrite(&record[0])

    cdef int reserve(self, Density density, int cohorts) except -1:
        """Make room for this many, between steps."""
        cdef int size = self.whole.size() + 2 * (cohorts - density.cohorts.roll.count)
        density.cohorts.reserve(cohorts)
        if size > self.whole.progress.capacity:
            self.now = <double*>self.memory.scratch(size * sizeof(double))
            self.whole.reserve(size)
        return 0

    cdef bint can_escape(self, int strain) noexcept nogil:
        return self.biomasses[strain].role == STAND_IN and (<Density>self.dense[strain]).can_escape

    cdef double escaped(self, int strain, double time) noexcept nogil:
        """The share of biomass that has reached m_max, by Simpson's rule."""
        cdef double start = self.whole.progress.start, total = 0, at, weight
        cdef int node
        for node in range(3):
            at = start + 0.5 * node * (time - start) if node < 2 else time
            self.windows.glance(at, self.now)
            self.whole.method.assess(at, self.now[0], self.now, FRESH)
            weight = self.whole.method.rates[strain * self.whole.method.width + SPEED]
            weight *= 4 if node == 1 else 1
            total += weight * (<Density>self.dense[strain]).block.escape_rate(
                self.now[0], self.now + (<Density>self.dense[strain]).first
            )
        total *= (time - start) / 6
        total += (<Density>self.dense[strain]).cohorts.escaped(
            cohorts_in(<Density>self.dense[strain], self.now)
        )
        return (<Density>self.dense[strain]).held.escaped + total / max(
            (<Density>self.dense[strain]).measure(self.whole.state).mass,
            (<Density>self.dense[strain]).mass(self.now) * self.biomasses[strain].cushioned,
        )

    cdef void report(self, double time, Row row) noexcept nogil:
        cdef const Biomass* biomass
        cdef int strain
        for strain in range(self.strains):
            row.escaped[strain] = 0
            if self.can_escape(strain):
                row.escaped[strain] = self.escaped(strain, time)
        self.windows.look(time, self.now)
        memcpy(row.levels, self.now, self.substances * sizeof(double))
        for strain in range(self.strains):
            biomass = self.biomasses + strain
            row.biomass[strain] = self.biomass_in(strain, self.now)
            row.count[strain] = row.biomass[strain] * biomass.cells_per_biomass
            if biomass.role == STAND_IN:
                row.count[strain] = max((<Density>self.dense[strain]).amount(self.now).count, 0)
            row.washout_time[strain] = self.washout_times[strain]
            if biomass.cushioned and row.biomass[strain] > 0:
                row.washout_time[strain] = INFINITY

    cdef double biomass_in(self, int strain, const double* state) noexcept nogil:
        cdef double amount = 0
        if self.biomasses[strain].role == STAND_IN:
            amount = (<Density>self.dense[strain]).mass(state)
            amount *= (<Density>self.dense[strain]).biomass_unit
        elif self.biomasses[strain].role != ABSENT:
            amount = amount_of(self.biomasses + strain, state[self.substances + strain])
        return 0 if amount < 0 else amount

    cdef void close(self, double time) noexcept nogil:
        """End the last step at this time."""
        cdef int strain
        for strain in range(self.strains if self.whole.progress.span else 0):
            if self.can_escape(strain):
                (<Density>self.dense[strain]).held.escaped = self.escaped(strain, time)
        self.windows.settle(time, self.now)

    cdef void interrupt(self, double time) noexcept nogil:
        """The road of every discontinuity. The change itself is then made in `whole.state`."""
        self.failure[0] = self.advance_to(time)
        self.close(time)
        self.windows.restart()

    cdef void empty(self, int strain) noexcept nogil:
        if self.biomasses[strain].role == STAND_IN:
            _empty(<Density>self.dense[strain], self.whole)
        self.biomasses[strain].role, self.whole.state[self.substances + strain] = ABSENT, 0
        self.biomasses[strain].cushioned = False

    cdef void overwrite(self, const double* record) noexcept nogil:
        """A record is the time, the levels, each strain's biomass, and its individuals' growth.

        A strain that is neither a biomass here nor a density is forecast from them. Last come how
        many individuals have joined densities, and the strain and the mass of each.
        """
        cdef const double* amounts = record + 1 + self.substances
        cdef const double* arrivals = amounts + 2 * self.strains + 1
        cdef Biomass* biomass
        cdef int strain, i
        if not self.windows.has_densities():  # then nothing on the way matters
            self.whole.settle(self.whole.progress.start)
            self.whole.progress.start = self.whole.progress.end = record[0]
        self.interrupt(record[0])
        memcpy(self.whole.state, record + 1, self.substances * sizeof(double))
        for i in range(<int>amounts[2 * self.strains]):
            strain = <int>arrivals[2 * i]
            (<Density>self.dense[strain]).add_cell(self.whole.state, arrivals[2 * i + 1])
        for strain in range(self.strains):
            biomass = self.biomasses + strain
            if biomass.role == STAND_IN:
                set_biomass(
                    <Density>self.dense[strain], self.whole, self.whole.state, amounts[strain]
                )
            elif amounts[strain] == 0:
                self.empty(strain)
            else:
                self.whole.state[self.substances + strain] = log(amounts[strain])
                biomass.cushioned = False
                if biomass.role != ITSELF:
                    forecast(biomass, record[1], amounts[self.strains + strain])

    cdef Outcome run_until(self, double until) noexcept nogil:
        cdef Outcome outcome = self.failure[0]
        while outcome == FINE and self.whole.progress.end < until:
            outcome = self.advance(INFINITY) if self.budget > 0 else BUSY
        return PAUSED if outcome == FINE else outcome

    cdef Outcome advance_to(self, double time) noexcept nogil:
        cdef Outcome outcome = self.failure[0]
        while outcome == FINE and self.whole.progress.end < time:
            outcome = self.advance(time)
        return outcome

    cdef Outcome advance(self, double horizon) noexcept nogil:
        """Take one step or one window, which ends by `horizon`."""
        cdef Outcome outcome = FINE
        cdef int strain
        self.budget -= STEP_COST
        horizon = min(horizon, self.inputs.end)
        self.close(self.whole.progress.end)
        for strain in range(self.strains):
            if self.biomasses[strain].role == STAND_IN and outcome == FINE:
                outcome = self.tidy(strain)
        if self.lumped.routes.count:
            self.cushion()
        if outcome == FINE and not self.windows.is_wanted():
            outcome = self.whole.begin()  # which may find that S needs shorter steps
        if outcome != FINE:
            return outcome
        if self.windows.is_wanted():
            outcome = self.windows.take(horizon)
        else:
            outcome = self.whole.finish(horizon)
            self.windows.pacing.length = max(self.windows.pacing.length, self.whole.progress.span)
        for strain in range(self.strains if outcome == FINE else 0):
            if self.biomasses[strain].role == STAND_IN:
                (<Density>self.dense[strain]).note_roughness(
                    end_of(self.whole), self.whole.progress.span
                )
        return outcome

    cdef void cushion(self) noexcept nogil:
        """Before a step, give each strain that is fed a measure for its errors."""
        cdef double* state = self.whole.state
        cdef double* logarithms = state + self.substances
        cdef double time = self.whole.progress.start
        cdef int strain
        self.windows.stand_in()
        for strain in range(self.strains):
            if self.biomasses[strain].cushioned:
                if amount_of(self.biomasses + strain, logarithms[strain]) > 0:
                    self.washout_times[strain] = INFINITY
        self.whole.method.assess(time, state[0], state, FRESH)
        cdef Point at = Point(
            time, state[0], NULL, state, self.whole.method.rates, self.whole.method.width
        )
        self.lumped.cushion(&at, logarithms, 1 / self.whole.fastest_rate(), CUSHION, self.opens)
        for strain in range(self.strains):
            if self.biomasses[strain].role == STAND_IN:
                _cushion(<Density>self.dense[strain], self.biomasses + strain)

    cdef Outcome tidy(self, int strain) noexcept nogil:
        if (<Density>self.dense[strain]).amount(self.whole.state).mass < GONE:
            self.empty(strain)
            return FINE
        return _tidy(self, <Density>self.dense[strain])


cdef int write_levels(Continuum continuum, const double[::1] levels) except -1:
    memcpy(continuum.whole.state, &levels[0], continuum.substances * sizeof(double))
    return 0


cdef inline void _cushion(Density density, const Biomass* stand_in) noexcept nogil:
    density.held.cushion = exp(stand_in.cushion) / density.biomass_unit
    density.held.has_modes |= stand_in.cushioned
    if not density.held.present:
        density.held.present, density.held.slack = True, 1


cdef inline void _empty(Density density, Stepper whole) noexcept nogil:
    whole.resize(density, density.block.size)
    memset(whole.state + density.first, 0, density.size * sizeof(double))
    density.cohorts.roll.count = density.held.present = density.held.has_modes = False
    density.held.cushion = 0


cdef Outcome _tidy(Continuum continuum, Density density) noexcept nogil:
    cdef int room = density.cohorts.roll.count * density.cohorts.lineal
    if 2 * room > density.cohorts.roll.capacity or (
        continuum.whole.size() + 2 * room > continuum.whole.progress.capacity
    ):
        with gil:
            try:
                continuum.reserve(density, 3 * room)
            except MemoryError:
                return NO_MEMORY
    cdef double* state = continuum.whole.state
    cdef Point at = Point(0, state[0], NULL, state, NULL, 0)
    continuum.whole.resize(density, density.size + 2 * room)
    continuum.whole.resize(density, density.tidy(&at, state, continuum.whole.progress.tolerance))
    continuum.budget -= UNKNOWN_COST * density.size + (
        PAIR_COST * density.block.size * density.block.size * density.held.has_modes
    )
    return FINE
