"""A strain's density over mass, with any point masses, as a population of the stepper."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from ..status cimport FINE, OVERFLOWED, Outcome
from ..vessel.system cimport BY_SUBSTRATE, BY_TIME, DEMANDS, DYING, SPEED, VALUE, Direction, Load
from .cohorts cimport Cohort
from .galerkin cimport DIVISION, GROWTH, LAWS, MODES

cdef double TINY = 1e-280, HUGE = 1e280
cdef double SUBNORMAL = 1e-290  # smaller numbers are slow on many processors
cdef double LONGEST_CATCH_UP = 1e-3  # in units of the typical rate
cdef double NUDGE = 1e-6
cdef double NEGLIGIBLE = 0.03   # the share of a cohort that may be retired, in tolerances


cdef inline double driven_at(const double* first, double t, Derivative which) noexcept nogil:
    """A parabola, whose coefficients lie in three `Factors` in a row."""
    cdef size_t stride = sizeof(Factors) // sizeof(double)
    cdef double linear = first[stride], square = first[2 * stride]
    return first[0] + t * (linear + t * square) if which == VALUE else linear + 2 * t * square


@cython.final
cdef class Density(Population):
    def __init__(self, plan, int strain, bint metabolic, int first, Memory memory):
        self.block = Block(plan.operators)
        self.cohorts = Cohorts(plan, self.block, memory.part("cohorts"))
        self.first, self.size = first, self.block.size + 2 * self.cohorts.roll.count
        self.held = <Holding*>memory.take("held", sizeof(Holding))
        self.roughness = <double*>memory.take("roughness", self.block.elements * sizeof(double))
        self.dividing = <double*>memory.scratch(self.block.size * sizeof(double))
        self.biomass_unit, self.strain, self.metabolic = plan.biomass_unit, strain, metabolic
        self.can_escape = self.cohorts.top == 1 and plan.laws.can_outgrow
        self.keeps_shape, self.typical_mass = plan.keeps_shape, plan.laws.typical_mass
        self.mass_rates, self.weights, self.finest = plan.mass_rates, plan.weights, plan.finest

    cdef void factors_at(self, const Point* at, Derivative which, Factors* out) noexcept nogil:
        """A driven density is asked for VALUE or BY_TIME, and another for VALUE or BY_SUBSTRATE."""
        cdef const double* own = at.rates + self.strain * at.width
        cdef double t = at.time
        cdef int law, k
        if self.driven:
            for law in range(<int>LAWS):
                for k in range(self.block.tables[law].rank):
                    out.of[law][k] = driven_at(&self.drive[0].of[law][k], t, which)
            out.speed, out.dying = 1, driven_at(&self.drive[0].dying, t, which)
        else:
            self.block.factors_at(at.s, which == BY_SUBSTRATE, out)
            if which == VALUE:
                out.speed, out.dying = own[SPEED], own[DYING]
        out.withdrawal = 0 if which == BY_SUBSTRATE else at.flows[which == BY_TIME].withdrawal

    cdef bint factors_along(
        self, const Point* at, const Direction* along, Factors* out
    ) noexcept nogil:
        """Their derivatives, or False for none. A metabolism's table of growth is a constant."""
        cdef const double* rises = along.rates + self.strain * at.width
        cdef int law
        if self.driven or along.substrate:
            self.factors_at(at, BY_TIME if self.driven else BY_SUBSTRATE, out)
        else:
            for law in range(<int>LAWS):
                memset(out.of[law], 0, self.block.tables[law].rank * sizeof(double))
            out.speed = out.dying = 0
            out.withdrawal = at.flows[1].withdrawal if along.time else 0
            if not (out.withdrawal or rises[SPEED] or rises[DYING]):
                return False
        if self.metabolic and not self.driven:
            out.of[<int>GROWTH][0] = self.linearised.of[<int>GROWTH][0]
            out.speed, out.dying = rises[SPEED], rises[DYING]
        return True

    cdef double apply(
        self, const Factors* factors, const double* state, double* out
    ) noexcept nogil:
        """Write the slopes, and return the mass gained."""
        cdef double gained = 0
        if self.held.has_modes:
            gained = self.block.apply(factors, state + self.first, out + self.first)
        else:
            memset(out + self.first, 0, self.block.size * sizeof(double))
        if self.cohorts.roll.count:
            memset(self.dividing, 0, self.block.size * sizeof(double))
            gained += self.cohorts.slope(
                factors, cohorts_in(self, state), cohorts_in(self, out), self.dividing
            )
            self.block.add_daughters(self.dividing, out + self.first)
        return gained

    cdef void weigh(self, const double* state, Load* loads) noexcept nogil:
        loads[self.strain].biomass += self.biomass_unit * self.mass(state)

    cdef void slope(self, const Point* at, double* out, Load* loads) noexcept nogil:
        cdef Factors factors
        self.factors_at(at, VALUE, &factors)
        loads[self.strain].gain += self.biomass_unit * self.apply(&factors, at.state, out)

    cdef void differentiate(self, const Point* at) noexcept nogil:
        self.factors_at(at, VALUE, &self.linearised)
        self.demand = self.biomass_unit * at.rates[self.strain * at.width + DEMANDS]
        self.cohorts.linearise(&self.linearised, cohorts_in(self, at.state))

    cdef void vary(
        self, const Point* at, const Direction* along, double* out, Load* loads
    ) noexcept nogil:
        """The slopes are linear in the factors."""
        cdef Factors factors
        if not self.factors_along(at, along, &factors):
            memset(out + self.first, 0, self.size * sizeof(double))
            return
        cdef double gained = self.apply(&factors, at.state, out)
        loads[self.strain].gain += 0 if self.metabolic else self.biomass_unit * gained

    cdef bint factor(self, double shift) noexcept nogil:
        self.cohorts.shift = shift
        return not self.held.has_modes or self.block.factor(&self.linearised, shift)

    cdef double solve(self, double* b, Load* loads) noexcept nogil:
        cdef double gained = 0
        if self.cohorts.roll.count:
            memset(self.dividing, 0, self.block.size * sizeof(double))
            gained = self.cohorts.solve(cohorts_in(self, b), self.dividing)
            self.block.add_daughters(self.dividing, b + self.first)
        if self.held.has_modes:
            gained += self.block.solve(b + self.first)
        if loads != NULL:
            loads[self.strain].gain += self.biomass_unit * gained
            self.weigh(b, loads)
        return self.demand * gained

    cdef double error(
        self, const double* error, const double* start, const double* end
    ) noexcept nogil:
        """In count, and in how far it moves cells in mass."""
        if not self.held.present:
            return 0
        cdef Amount whole = self.measure(start)
        cdef Amount wrong = self.cohorts.error(cohorts_in(self, error), cohorts_in(self, end))
        wrong.count += fabs(self.block.count(error + self.first))
        wrong.mass += self.block.moved(error + self.first)
        if not wrong.count + wrong.mass < INFINITY:
            return INFINITY
        return max(wrong.count / whole.count, wrong.mass / whole.mass) / self.held.slack

    cdef Outcome check(self, const double* state) noexcept nogil:
        return FINE if self.amount(state).count < HUGE else OVERFLOWED

    cdef Amount amount(self, const double* state) noexcept nogil:
        cdef Amount amount = self.cohorts.amount(cohorts_in(self, state))
        amount.count += self.block.count(state + self.first)
        amount.mass += self.block.mass(state + self.first)
        return amount

    cdef Amount measure(self, const double* state) noexcept nogil:
        """That to which its errors are relative."""
        cdef Amount amount = self.amount(state)
        return Amount(
            fabs(amount.count) + self.held.cushion / self.typical_mass + TINY,
            fabs(amount.mass) + self.held.cushion + TINY,
        )

    cdef double mass(self, const double* state) noexcept nogil:
        cdef double total = self.block.mass(state + self.first)
        cdef int i
        for i in range(self.cohorts.roll.count):
            total += cohorts_in(self, state)[2 * i + 1]
        return total

    cdef void scale(self, double* state, double factor) noexcept nogil:
        """Multiply the number of cells."""
        cdef int i
        for i in range(self.block.size):
            state[self.first + i] *= factor
        for i in range(self.cohorts.roll.count):
            cohorts_in(self, state)[2 * i + 1] *= factor

    cdef void add_cell(self, double* state, double mass) noexcept nogil:
        cdef Cohort cell
        cell.element, self.held.has_modes = 0, True
        self.cohorts.add_point(&cell, min(mass, self.cohorts.top), 1, 0, state + self.first)

    cdef void grow_to(self, double* state, double mass, double s, double* work) noexcept nogil:
        """Make up a small difference in mass by growth at this S, which keeps the count."""
        cdef Factors factors
        cdef double had = self.mass(state), rate = self.cohorts.rate
        cdef int i
        self.block.factors_at(s, False, &factors)
        for i in range(<int>DIVISION, <int>LAWS):
            memset(factors.of[i], 0, self.block.tables[i].rank * sizeof(double))
        cdef double gain = self.apply(&factors, state, work)
        if not fabs(mass - had) * rate < LONGEST_CATCH_UP * gain:  # they hardly grow
            self.scale(state, mass / had)
            return
        for i in range(self.first, self.first + self.size):
            state[i] += (mass - had) / gain * work[i]

    cdef void write_shape(self, const double* state, double* out) noexcept nogil:
        """The shape factors of the biomass that stands in for it: see vessel/biomass.pxd."""
        cdef double mass = self.mass(state)
        cdef int row, i
        for row in range(self.mass_rates.shape[0]):
            out[row] = 0
            for i in range(self.block.size):
                out[row] += self.mass_rates[row, i] * state[self.first + i]
        self.cohorts.add_mass_rates(cohorts_in(self, state), out)
        for row in range(self.mass_rates.shape[0]):
            out[row] /= mass

    cdef void write_rows(self, double* state, double s, double* work, double* out) noexcept nogil:
        """The shape factors, and their slopes by growth at S. Spoils `state`."""
        cdef double mass = self.mass(state)
        cdef int row, rows = self.mass_rates.shape[0]
        self.write_shape(state, out)
        self.grow_to(state, mass * (1 + NUDGE), s, work)
        self.write_shape(state, out + rows)
        for row in range(rows):
            out[rows + row] = (out[rows + row] - out[row]) / NUDGE

    cdef int tidy(self, const Point* at, double* state, double tolerance) noexcept nogil:
        """Between steps, with room for twice the cohorts. Return the number of unknowns."""
        cdef Amount whole = self.amount(state)
        cdef double share = NEGLIGIBLE * tolerance * self.held.slack
        cdef Amount negligible = Amount(share * whole.count, share * whole.mass)
        cdef double* cohorts = cohorts_in(self, state)
        cdef Factors factors
        cdef int i
        for i in range(self.first, self.first + self.block.size):
            state[i] = state[i] if fabs(state[i]) > SUBNORMAL else 0
        if self.cohorts.roll.count:
            self.block.factors_at(at.s, False, &factors)
            self.cohorts.retire(cohorts, state + self.first, negligible)
            self.cohorts.name_heirs(&factors, cohorts, negligible)
        return self.block.size + 2 * self.cohorts.roll.count

    cdef void note_roughness(self, const double* state, double span) noexcept nogil:
        """Add up each element's highest modes over time, relative to the strain.

        A lineal strain may have none. Its ladder gets finer with the whole mesh.
        """
        cdef Amount whole = self.measure(state)
        cdef const double* highest
        cdef int element
        for element in range(self.block.elements):
            highest = state + self.first + (element + 1) * MODES - 2
            self.roughness[element] += span * (not self.held.has_modes)
            self.roughness[element] += span * (fabs(highest[0]) + fabs(highest[1])) * (
                1 / whole.count + self.block.edges[element + 1] / whole.mass
            )
