"""Point masses, which no mesh can hold, carried along their own characteristics.

The cells of a cohort have one mass x, and together the mass M:

    dx/dt = ρ,    dM/dt = (ρ / x − λ − losses) M.

Their daughters are a source for the density. With M as the unknown, and not the count, total mass
stays a linear invariant, which the stepper keeps to rounding.

If cells halve exactly and ρ is proportional to x, daughters stay point masses for ever, at x / 2.
The strain is then lineal: each cohort's daughters go to its heir, which comes later in the list.
"""

cimport cython
from libc.math cimport fabs

from ..tables cimport bind_table, locate, slope_on, value_on, walk
from ..vessel.routes cimport AT_DIVISION
from .galerkin cimport DEATH, DIVISION, GROWTH, MODES, legendre

cdef double UNIT = 1
cdef double UNCANCELLED = 0.03  # the share of errors that counts, however they cancel
cdef double GAMMA = 0.2  # a step is about 1 / (GAMMA shift) long


cdef inline double rate_of(
    const Table* table, const double* factors, int first, int stop, double x, bint slope
) noexcept nogil:
    """Those terms of a law at the mass x, or their derivative in x."""
    if table.rank == 0 or (slope and x > 1):
        return 0
    if table.pieces == 1:  # a constant
        return 0 if slope else factors[0] * table.coefficients[0]
    x = min(x, 1)
    cdef int k, piece = locate(table, x)
    cdef double total = 0
    for k in range(first, stop):
        total += factors[k] * (
            slope_on(table, piece, k, x) if slope else value_on(table, piece, k, x)
        )
    return total


cdef inline double law_of(
    Cohorts cohorts, int law, const Factors* factors, double x, bint slope
) noexcept nogil:
    return rate_of(cohorts.tables + law, factors.of[law], 0, cohorts.tables[law].rank, x, slope)


cdef inline double loss_of(
    Cohorts cohorts, const Factors* factors, double x, bint slope
) noexcept nogil:
    return law_of(cohorts, DEATH, factors, x, slope) + rate_of(
        &cohorts.withdrawal, &factors.withdrawal, 0, 1, x, slope
    ) + (0 if slope else factors.dying)


cdef inline bint is_negligible(double x, double total, Amount negligible) noexcept nogil:
    return fabs(total) <= min(negligible.mass, negligible.count * x)


@cython.final
cdef class Cohorts:
    def __init__(self, plan, Block block, Memory memory):
        self.block, self.memory = block, memory
        self.roll = <Roll*>memory.take("roll", sizeof(Roll))
        self.all = <Cohort*>memory.take("all", self.roll.capacity * sizeof(Cohort))
        for law, surface in enumerate(plan.laws.surfaces):
            bind_table(self.tables + <int>law, surface.by_mass)
        bind_table(&self.withdrawal, plan.withdrawal)
        self.lineal, self.rate = plan.laws.is_lineal, plan.laws.event_rate
        self.mutating = plan.mutating
        self.top = block.edges[block.elements]
        self.pass_top = self.top < 1 or plan.laws.can_outgrow

    cdef int reserve(self, int capacity) except -1:
        if capacity > self.roll.capacity:
            self.all = <Cohort*>self.memory.take_anew(
                "all", capacity * sizeof(Cohort), self.roll.count * sizeof(Cohort)
            )
            self.roll.capacity = capacity
        return 0

    cdef Amount amount(self, const double* y) noexcept nogil:
        cdef Amount amount = Amount(0, 0)
        cdef int i
        for i in range(self.roll.count):
            amount.count += y[2 * i + 1] / y[2 * i]
            amount.mass += y[2 * i + 1]
        return amount

    cdef double escaped(self, const double* y) noexcept nogil:
        """The mass of those that have grown past the top of the mesh."""
        cdef double total = 0
        cdef int i
        for i in range(self.roll.count if self.pass_top else 0):
            total += fabs(y[2 * i + 1]) if y[2 * i] > self.top else 0
        return total

    cdef void add_mass_rates(self, const double* y, double* out) noexcept nogil:
        """The mass gained or lost for a unit of each factor: see `DensityPlan.mass_rates`."""
        cdef const Table* table
        cdef int[3] laws = [GROWTH, DEATH, DIVISION]
        cdef double[3] weights
        cdef double x, total
        cdef int i, k, law, row
        for i in range(self.roll.count):
            x, total, row = min(y[2 * i], 1), y[2 * i + 1], 0
            weights = [total / y[2 * i], total, total * self.mutating]
            for law in range(3 if self.mutating else 2):
                table = self.tables + laws[law]
                for k in range(table.rank):
                    out[row + k] += weights[law] * value_on(table, locate(table, x), k, x)
                row += table.rank
            out[row] += total * rate_of(&self.withdrawal, &UNIT, 0, 1, x, False)

    cdef double slope(
        self, const Factors* factors, const double* y, double* out, double* dividing
    ) noexcept nogil:
        """Add the modes of the cells that divide into the density. Return the mass gained."""
        cdef Cohort* cohort
        cdef double x, total, count, division, growth, gained = 0
        cdef int i
        for i in range(self.roll.count):
            out[2 * i + 1] = 0
        for i in range(self.roll.count):
            cohort, x, total = self.all + i, y[2 * i], y[2 * i + 1]
            count, division = total / x, 0
            if cohort.heir >= 0 or not self.lineal:
                division = law_of(self, DIVISION, factors, x, False)
            growth = law_of(self, GROWTH, factors, x, False)
            out[2 * i] = factors.speed * growth
            out[2 * i + 1] += count * out[2 * i] - total * (
                division + loss_of(self, factors, x, False)
            )
            gained += count * growth
            if cohort.heir >= 0:
                out[2 * cohort.heir + 1] += self.block.kept * division * total
            elif division:
                self.add_point(cohort, x, division * count, 0, dividing)
        return gained

    cdef double rate_along(
        self, const Route* route, const Factors* factors, int i, double x, bint slope
    ) noexcept nogil:
        """That at which a cohort's cells take a route's law, or its derivative in their mass."""
        if route.law != AT_DIVISION:
            return rate_of(
                self.tables + <int>DEATH, factors.of[<int>DEATH], route.first,
                route.first + route.factors, x, slope,
            )
        return 0 if self.lineal and self.all[i].heir < 0 else law_of(
            self, DIVISION, factors, x, slope
        )

    cdef void add_takers(
        self, const Route* route, const Factors* factors, const double* y, bint changed,
        double* modes,
    ) noexcept nogil:
        """As the block's. If `changed`, `y` is a change from the start of the step."""
        cdef Cohort* c
        cdef double x, rate, count, more
        cdef int i
        for i in range(self.roll.count):
            c = self.all + i
            x = c.x if changed else y[2 * i]
            rate = self.rate_along(route, factors, i, x, False)
            if changed:
                count = c.total / x
                more = count * y[2 * i] * (self.rate_along(route, factors, i, x, True) - rate / x)
                self.add_point(c, x, rate * y[2 * i + 1] / x + more, rate * count * y[2 * i], modes)
            elif rate:
                self.add_point(c, x, rate * y[2 * i + 1] / x, 0, modes)

    cdef void linearise(self, const Factors* factors, const double* y) noexcept nogil:
        cdef Cohort* cohort
        cdef double x
        cdef int i
        self.speed = factors.speed
        for i in range(self.roll.count):
            cohort, x = self.all + i, y[2 * i]
            cohort.x, cohort.total = x, y[2 * i + 1]
            cohort.growth = law_of(self, GROWTH, factors, x, False)
            cohort.growth_x = law_of(self, GROWTH, factors, x, True)
            cohort.division = law_of(self, DIVISION, factors, x, False)
            cohort.division_x = law_of(self, DIVISION, factors, x, True)
            cohort.loss = loss_of(self, factors, x, False)
            cohort.loss_x = loss_of(self, factors, x, True)

    cdef double solve(self, double* b, double* dividing) noexcept nogil:
        """In place. Add what the solution changes in the modes that divide, and return its gain."""
        cdef Cohort* c
        cdef double dx, dm, inverse, divides, gain_x, divided, gained = 0
        cdef int i
        for i in range(self.roll.count):
            c = self.all + i
            inverse, divides = 1 / c.x, c.heir >= 0 or not self.lineal
            gain_x = c.total * inverse * (c.growth_x - c.growth * inverse)
            dx = b[2 * i] / (self.shift - self.speed * c.growth_x)
            dm = b[2 * i + 1] + dx * (
                self.speed * gain_x - c.total * (divides * c.division_x + c.loss_x)
            )
            dm /= self.shift - self.speed * c.growth * inverse + divides * c.division + c.loss
            b[2 * i], b[2 * i + 1] = dx, dm
            gained += gain_x * dx + c.growth * inverse * dm
            divided = c.division * dm + c.division_x * c.total * dx
            if c.heir >= 0:
                b[2 * c.heir + 1] += self.block.kept * divided
            elif divides:
                dx *= c.division * c.total * inverse
                self.add_point(c, c.x, (divided - dx) * inverse, dx, dividing)
        return gained

    cdef Amount error(self, const double* error, const double* end) noexcept nogil:
        """In count, and in mass moved. The curves feel the sum of the cohorts' errors."""
        cdef Amount net = Amount(0, 0), gross = Amount(0, 0)
        cdef double x, shifted, count
        cdef int i
        for i in range(self.roll.count):
            x = fabs(end[2 * i])
            shifted = error[2 * i] * end[2 * i + 1] / x
            count = (error[2 * i + 1] - shifted) / x
            net.count += count
            net.mass += error[2 * i + 1]
            gross.count += UNCANCELLED * fabs(count)
            gross.mass += UNCANCELLED * fabs(error[2 * i + 1]) + fabs(shifted)
            if self.lineal and self.all[i].heir < 0:  # its cells cannot divide in this step
                count = fabs(end[2 * i + 1]) / x
                gross.count += count * self.all[i].division / (GAMMA * self.shift)
        return Amount(fabs(net.count) + gross.count, fabs(net.mass) + gross.mass)

    cdef void retire(self, double* y, double* modes, Amount negligible) noexcept nogil:
        """Hand on what is left of those that are nearly gone, or have passed the top."""
        cdef Cohort* cohort
        cdef double x, total
        cdef bint escaped
        cdef int i, kept = 0
        for i in range(self.roll.count):
            self.all[i].fed = False
        for i in range(self.roll.count):
            cohort, x, total = self.all + i, y[2 * i], y[2 * i + 1]
            escaped, cohort.place = self.pass_top and x > self.top, kept
            if self.lineal and cohort.heir < 0:
                x = 0.5 * x if escaped else x
            elif not cohort.fed and (escaped or is_negligible(x, total, negligible)):
                if cohort.heir >= 0:
                    y[2 * cohort.heir + 1] += total
                else:
                    self.add_point(cohort, min(x, self.top), total / min(x, self.top), 0, modes)
                cohort.place = -1
                continue
            if cohort.heir >= 0:
                self.all[cohort.heir].fed = True
            y[2 * kept], y[2 * kept + 1] = x, total
            kept += 1
        for i in range(self.roll.count):
            cohort = self.all + i
            if cohort.place >= 0:
                cohort.heir = self.all[cohort.heir].place if cohort.heir >= 0 else -1
                self.all[cohort.place] = cohort[0]
        self.roll.count = kept

    cdef void name_heirs(self, const Factors* factors, double* y, Amount negligible) noexcept nogil:
        """There must be room for twice as many cohorts."""
        cdef double x, total
        cdef int i, heir
        for i in range(self.roll.count if self.lineal else 0):
            x, total, heir = y[2 * i], y[2 * i + 1], self.roll.count
            if self.all[i].heir < 0 and not is_negligible(
                x, total * max(law_of(self, DIVISION, factors, x, False) / self.rate, 1), negligible
            ):
                self.all[i].heir, self.all[heir].heir, self.all[heir].element = heir, -1, 0
                y[2 * heir], y[2 * heir + 1] = 0.5 * x, 0
                self.roll.count += 1

    cdef inline void add_point(
        self, Cohort* cohort, double x, double count, double moved, double* modes
    ) noexcept nogil:
        """Add the modes of `count` cells at x, and `moved` times their derivative in x."""
        cdef const double* edges = &self.block.edges[0]
        cdef int mode, element = walk(edges, self.block.elements, cohort.element, x)
        cdef double scale = 2 / (edges[element + 1] - edges[element])
        cdef double p[MODES]
        legendre((x - edges[element]) * scale - 1, p)
        cdef double[MODES] slopes = [0, 1, 3 * p[1], 5 * p[2] + 1, 7 * p[3] + 3 * p[1]]
        cohort.element = element
        for mode in range(MODES):
            modes[element * MODES + mode] += count * p[mode] + moved * scale * slopes[mode]
