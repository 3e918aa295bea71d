"""The slopes of a vessel's state, and their derivatives. See system.pxd."""

from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy

from ..status cimport BAD_RATES, DEPLETED, FINE, OUT_OF_RANGE
from .balance cimport (
    Supply, solute_drift, solute_jacobian, solute_slope, substrate_drift, substrate_jacobian,
    substrate_slope,
)
from .inputs cimport expand_flows, flows_at, supply_at, supply_rise
from .program cimport bind_program, find_derivatives, find_rates, keep_decisions, worst_excess

cdef double TIME_STEP = 0.1  # in units of the typical rate, for a metabolism that reads the time


cdef class Population:
    """One with no unknowns, which takes nothing. The .pxd says what a subclass writes."""

    cdef void weigh(self, const double* state, Load* loads) noexcept nogil:
        return

    cdef void slope(self, const Point* at, double* out, Load* loads) noexcept nogil:
        return

    cdef void differentiate(self, const Point* at) noexcept nogil:
        return

    cdef void vary(
        self, const Point* at, const Direction* along, double* out, Load* loads
    ) noexcept nogil:
        return

    cdef bint factor(self, double shift) noexcept nogil:
        return True

    cdef double solve(self, double* b, Load* loads) noexcept nogil:
        return 0

    cdef double error(
        self, const double* error, const double* start, const double* end
    ) noexcept nogil:
        return 0

    cdef Outcome check(self, const double* state) noexcept nogil:
        return FINE


cdef inline bint has_finite_rates(System system) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(system.strains * system.width):
        total += system.rates[i]
    return isfinite(total)


cdef inline void note_fault(System system) noexcept nogil:
    memcpy(system.fault_point, system.registers, system.program.inputs * sizeof(double))
    system.fault.known = True


cdef inline void assess_point(
    System system, double time, double s, const double* state, Decisions decisions
) noexcept nogil:
    system.flows_now = flows_at(system.inputs, system.epoch + time)
    clear(system, system.loads)
    if system.reacts and not system.holds_levels:
        assess_rates(system, time, s, state, decisions)


cdef void assess_rates(
    System system, double time, double s, const double* state, Decisions decisions
) noexcept nogil:
    cdef double* r = system.registers
    cdef int i, n = system.substances
    for i in range(system.member_count if system.weighs else 0):
        (<Population>system.members[i]).weigh(state, system.loads)
    if decisions == NOT_RUN or not system.program.values:
        return
    r[0], r[n + 1] = max(s, 0), system.epoch + time
    for i in range(1, n):
        r[i] = max(state[i], 0)
    if system.border > n:
        r[n] = max(system.flows_now.crowding * total_biomass(system, system.loads), 0)
    find_rates(&system.program, r, decisions == FRESH)
    if not has_finite_rates(system):  # a branch may be undefined past its own condition
        find_rates(&system.program, r, True)
        if not has_finite_rates(system) and isfinite(s + r[n - 1] + r[n]):
            note_fault(system)


cdef inline double balance(
    System system, double time, double s, const double* state, double* out
) noexcept nogil:
    """The rest of `slope`, once the point is assessed."""
    cdef const Flows* flows = &system.flows_now
    cdef Point at = Point(time, max(s, 0), flows, state, system.rates, system.width)
    cdef Supply supply
    cdef double taken
    cdef int i
    for i in range(system.member_count):
        (<Population>system.members[i]).slope(&at, out, system.loads)
    if system.holds_levels:
        for i in range(system.substances):
            out[i] = 0
        return 0
    cdef double uptake = uptake_of(system, system.rates, system.loads, 0, system.weighs)
    system.surplus = substrate_slope(flows, state[0], uptake)
    out[0] = 0 if system.starved else system.surplus
    for i in range(1, system.substances):
        supply = supply_at(system.inputs, i - 1, system.epoch + time, system.saturation[i])
        taken = uptake_of(system, system.rates, system.loads, i, system.weighs)
        out[i] = solute_slope(flows, &supply, state[i], taken)
    return uptake


cdef inline double* rises_in(System system, int place) noexcept nogil:
    """The derivatives of the rates, in a place of the point."""
    return system.rates + (1 + place) * system.strains * system.width


cdef void differentiate_rates(System system) noexcept nogil:
    cdef double* rises = rises_in(system, 0)
    cdef int i, n = system.substances, block = system.strains * system.width
    find_derivatives(&system.program, system.registers)
    for i in range((n + 2) * block):  # a root has no slope at 0, and error control copes
        rises[i] = rises[i] if isfinite(rises[i]) else 0
    # The biomass is a concentration, so time moves it too as the volume changes.
    cdef double thinning = 0
    if system.weighs:
        thinning = system.flows[1].crowding * total_biomass(system, system.loads)
    for i in range(block):
        system.first_rates[block + i] = rises[(n + 1) * block + i] + thinning * rises[n * block + i]


cdef void differentiate_along(System system, int place) noexcept nogil:
    """In a place of the border, or else in time."""
    cdef bint in_time = place == system.border
    cdef Direction along = Direction(place == 0, in_time, rises_in(system, place))
    if in_time:
        along.rates = system.first_rates + system.strains * system.width
    cdef const Flows* flows = &system.flows[0]
    cdef const double* state = system.start.state
    cdef double* out = derivative_in(system, place)
    cdef double time = system.epoch + system.start.time, rise, uptake
    cdef Supply supply[2]
    cdef int i
    clear(system, system.changes)
    for i in range(system.member_count):
        (<Population>system.members[i]).vary(&system.start, &along, out, system.changes)
    for i in range(system.substances):
        if system.holds_levels or (i == 0 and system.starved):
            out[i] = 0
            continue
        rise = uptake_of(system, system.rates, system.changes, i, False)
        rise += uptake_of(system, along.rates, system.loads, i, False)
        out[i] = -flows.crowding * rise
        if i:
            supply[0] = supply_at(system.inputs, i - 1, time, system.saturation[i])
        if i == place:
            out[i] = solute_jacobian(flows, supply, rise) if i else substrate_jacobian(flows, rise)
        elif in_time and system.inputs.varies:
            uptake = uptake_of(system, system.rates, system.loads, i, system.weighs)
            if i:
                supply[1] = supply_rise(system.inputs, i - 1, time)
                out[i] += solute_drift(flows, supply, state[i], uptake)
            else:
                out[i] += substrate_drift(flows, state[0], uptake)


cdef inline double maintenance(System system) noexcept nogil:
    """What it takes from the slope of S."""
    cdef double total = 0
    cdef int strain
    for strain in range(system.strains if system.maintains else 0):
        total -= system.upkeep[strain, 0] * system.loads[strain].biomass
    return system.flows_now.crowding * total


cdef class System:
    """Its owner sets `inputs`. A subclass calls `lay_out`."""

    def __init__(self, tuple populations, plan, Memory memory):
        self.medium = medium = plan.medium
        self.populations, self.member_count = populations, len(populations)
        self.members = <PyObject**>memory.scratch(self.member_count * sizeof(PyObject*))
        for member in range(self.member_count):
            self.members[member] = <PyObject*>self.populations[member]
        self.small, self.noise, self.saturation = plan.small, medium.noise, medium.saturation
        self.upkeep, (self.strains, self.substances) = medium.upkeep, medium.upkeep.shape
        program, self.width = medium.program, DEMANDS + self.substances
        bind_program(&self.program, program, self.substances + 2)
        self.border = self.substances + (self.substances in program.reads)
        self.reacts, self.longest_step, self.highest = medium.reacts, INFINITY, INFINITY
        if self.reacts:
            self.widths = medium.widths
            self.rate, self.maintains = medium.rate, medium.upkeep[:, 0].any()
            self.weighs = medium.upkeep.any() or self.border > self.substances
        if medium.metabolisms:
            self.highest = medium.s_max * (1 + 1e-6)
            if self.substances + 1 in program.reads:
                self.longest_step = TIME_STEP / self.rate
        cdef const double[::1] registers = program.registers
        cdef size_t size = registers.shape[0] * sizeof(double)
        self.registers = <double*>memory.take("registers", size)
        if memory.is_new:
            memcpy(self.registers, &registers[0], size)
        self.rates = self.registers + self.program.inputs
        self.first_rates = <double*>memory.scratch(2 * self.strains * self.width * sizeof(double))
        self.loads = <Load*>memory.scratch(2 * self.strains * sizeof(Load))
        self.changes = self.loads + self.strains
        self.fault = <Fault*>memory.scratch(sizeof(Fault))
        self.fault_point = <double*>memory.scratch(self.program.inputs * sizeof(double))

    cdef int vector_count(self) noexcept:
        return 2 + self.border

    cdef double* lay_out(self, double* vectors, int capacity) noexcept:
        """Take `vector_count` of them, and return the rest."""
        self.capacity, self.first_slope, self.derivatives = capacity, vectors, vectors + capacity
        return vectors + self.vector_count() * capacity

    cdef void assess(
        self, double time, double s, const double* state, Decisions decisions
    ) noexcept nogil:
        """Find the flows, the biomasses and the rates. The laws are taken at `s`."""
        assess_point(self, time, s, state, decisions)

    cdef double slope(
        self, double time, double s, const double* state, Decisions decisions, double* out
    ) noexcept nogil:
        """Assess the point, write the slopes, and return the uptake of the substrate."""
        assess_point(self, time, s, state, decisions)
        return balance(self, time, s, state, out)

    cdef void decide(self, double time, const double* state) noexcept nogil:
        """Assess the point afresh, and keep its decisions."""
        assess_point(self, time, state[0], state, FRESH)
        if self.program.guard_count:
            keep_decisions(&self.program, self.registers)
        self.starved = False

    cdef void prepare(self, double time, const double* state) noexcept nogil:
        """Linearise at the start of a step. `state` must stay as it is through the attempts."""
        cdef int i
        expand_flows(self.inputs, self.epoch + time, 2, self.flows)
        self.decide(time, state)
        if self.program.length and not self.holds_levels:
            differentiate_rates(self)
        for i in range(self.strains * self.width):
            self.first_rates[i] = self.rates[i]
        self.first_biomass = self.registers[self.substances]
        self.start = Point(
            time, max(state[0], 0), &self.flows[0], state, self.first_rates, self.width
        )
        self.size = self.substances
        for i in range(self.member_count):
            (<Population>self.members[i]).differentiate(&self.start)
            self.size += (<Population>self.members[i]).size
        balance(self, time, state[0], state, self.first_slope)
        if self.maintains and state[0] <= 0 and self.first_slope[0] < 0:
            self.starved, self.first_slope[0] = True, 0
        for i in range(self.border if self.holds_levels else 0, self.border + 1):
            differentiate_along(self, i)

    cdef double excess(self, double tolerance) noexcept nogil:
        """By how many margins a decision of the step's start is wrong, after a `slope`."""
        cdef double worst = worst_excess(&self.program, self.registers, tolerance)
        if self.starved and self.surplus > 0:
            worst = max(worst, self.surplus / (tolerance * maintenance(self) + 1e-300))
        return worst

    cdef Outcome check_rates(self, const double* state, double tolerance) noexcept nogil:
        """Of a point that has just been assessed."""
        cdef double least = -max(LEAST_RATE, 100 * tolerance)
        cdef const double* own
        cdef Outcome outcome = OUT_OF_RANGE if state[0] > self.highest else FINE
        cdef int strain
        for strain in range(self.strains if self.reacts else 0):
            own = self.rates + strain * self.width
            if own[SPEED] > MOST_SPEED:
                outcome = OUT_OF_RANGE
            if own[SPEED] < least or own[DYING] < least * self.rate:
                outcome = BAD_RATES
                break
        if not has_finite_rates(self):
            outcome = BAD_RATES
        if outcome != FINE:
            note_fault(self)
        return outcome

    cdef Outcome check_start(self, double tolerance) noexcept nogil:
        """After `prepare`: whether the rates are possible, and cells take only what is there."""
        cdef Outcome outcome = self.check_rates(self.start.state, tolerance)
        cdef double slope
        cdef int i
        if outcome != FINE:
            return outcome
        for i in range(self.substances):
            slope = self.first_slope[i] if i else self.surplus + maintenance(self)
            if self.start.state[i] <= 0 and slope < -nothing(self, i, tolerance) * self.rate - (
                0 if i else 1e-14 * maintenance(self)
            ):
                self.fault.substance = i
                return DEPLETED
        return FINE

    cdef tuple describe_fault(self):
        """The substance that was last depleted, and the last point of impossible rates, or None."""
        point = [self.fault_point[i] for i in range(self.program.inputs)]
        return self.fault.substance, point if self.fault.known else None
