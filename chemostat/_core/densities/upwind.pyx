"""The paper's Appendix A: explicit Euler steps with upwind differences."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc

from ..recorder cimport Recorder, Row
from ..status cimport BUSY, DEPLETED, FINE, OVERFLOWED, PAUSED, UNSTABLE, Outcome
from ..tables cimport Table, bind_table, locate, value_on
from ..vessel.balance cimport Flows, substrate_slope
from ..vessel.inputs cimport Inputs, flows_at, read_inputs

cdef struct Progress:
    double origin  # steps fall at origin + n dt
    long long steps
    double substrate
    double substrate_slope
    Inputs inputs
    bint sloped    # the slopes belong to the present state


cdef class UpwindStepper(Recorder):
    """The density is known at the masses i / cells, for i from 1, in units of m_max."""

    cdef readonly object system
    cdef double dt
    cdef int cells
    cdef Table* tables  # for each strain, the factors of growth, division and death
    cdef const double[:, :, ::1] growth, growth_slope, division, death, kernels
    cdef const double[:, ::1] withdrawal
    cdef const double[::1] demands, biomass_units
    cdef Progress progress
    cdef double[:, ::1] density, slope, rates
    cdef double[::1] escaped, escaping, inoculated
    cdef readonly double stable_dt

    def __init__(self, system, double dt, double substrate):
        self.system, self.dt, self.progress.substrate = system, dt, substrate
        self.growth, self.growth_slope = system.growth, system.growth_slope
        self.division, self.kernels = system.division, system.kernels
        self.demands, self.biomass_units = system.demands, system.biomass_units
        self.strains, self.cells = self.kernels.shape[0], self.kernels.shape[1]
        self.substances = self.slowness = 1
        self.tables = <Table*>malloc(3 * self.strains * sizeof(Table))
        if self.tables == NULL:
            raise MemoryError
        self.death, self.withdrawal = system.death, system.withdrawal
        for number, table in enumerate(system.factors):
            bind_table(self.tables + <int>number, table)
        self.density, self.slope = np.zeros((2, self.strains, self.cells))
        self.rates = np.zeros((4, self.cells))
        self.escaped, self.escaping, self.inoculated = np.zeros((3, self.strains))

    def __dealloc__(self):
        free(self.tables)

    def __reduce__(self):
        arrays = [np.array(self.density), np.array(self.escaped), np.array(self.inoculated)]
        return UpwindStepper, (self.system, self.dt, 0.0), (self.progress, arrays)

    def __setstate__(self, state):
        self.progress = state[0]
        self.density, self.escaped, self.inoculated = [each.copy() for each in state[1]]
        if self.progress.sloped:
            self.find_slopes()

    @property
    def time(self):
        return self.now()

    def values(self, double time, int strain):
        ahead = time - self.now()
        return np.asarray(self.density[strain]) + ahead * np.asarray(self.slope[strain])

    def set_inputs(self, double time, conditions):
        self.settle(time)
        read_inputs(&self.progress.inputs, conditions)

    def set_levels(self, double time, levels):
        self.settle(time)
        self.progress.substrate = levels[0]

    def thin(self, double time, int strain, double kept):
        self.settle(time)
        np.asarray(self.density)[strain] *= kept

    def add(self, double time, int strain, const double[::1] density):
        cdef int i
        self.settle(time)
        self.inoculated[strain] = True
        for i in range(self.cells):
            self.density[strain, i] += density[i]

    cdef Outcome run_until(self, double until) noexcept nogil:
        cdef Outcome outcome = FINE
        cdef double ahead
        while outcome == FINE:
            ahead = until - self.now()
            if ahead > 0 and not self.progress.sloped:
                outcome = self.find_slopes() if self.budget > 0 else BUSY
                self.budget -= 0.2 * self.strains * self.cells * (self.cells + 100.0)
            elif self.progress.substrate < -min(ahead, self.dt) * self.progress.substrate_slope:
                outcome = DEPLETED
            elif ahead > self.dt:
                self.move(self.dt)
                self.progress.steps += 1
            else:
                outcome = PAUSED
        return outcome

    cdef inline double now(self) noexcept nogil:
        return self.progress.origin + self.progress.steps * self.dt

    cdef void settle(self, double time) noexcept nogil:
        self.move(time - self.now())
        self.progress.origin, self.progress.steps = time, 0

    cdef void move(self, double span) noexcept nogil:
        cdef int strain, i
        self.progress.substrate += span * self.progress.substrate_slope
        for strain in range(self.strains):
            self.escaped[strain] += span * self.escaping[strain]
            for i in range(self.cells):
                self.density[strain, i] += span * self.slope[strain, i]
        self.progress.sloped = False

    cdef void report(self, double time, Row row) noexcept nogil:
        """A time between two steps is interpolated linearly."""
        cdef double ahead = time - self.now(), dx = 1.0 / self.cells, count, mass, p
        cdef int strain, i
        row.levels[0] = self.progress.substrate + ahead * self.progress.substrate_slope
        for strain in range(self.strains):
            count = mass = 0
            for i in range(self.cells):
                p = self.density[strain, i] + ahead * self.slope[strain, i]
                count += p
                mass += (i + 1) * p
            row.biomass[strain] = mass * dx * dx * self.biomass_units[strain]
            row.count[strain] = count * dx
            row.washout_time[strain] = INFINITY if self.inoculated[strain] else 0
            row.escaped[strain] = self.escaped[strain] + ahead * self.escaping[strain]

    cdef void evaluate(self, const Table* factors, const double* terms, double* out) noexcept nogil:
        cdef double s = self.progress.substrate, f
        cdef int k, i
        for i in range(self.cells):
            out[i] = 0
        for k in range(factors.rank):
            f = value_on(factors, locate(factors, s), k, s)
            for i in range(self.cells):
                out[i] += f * terms[k * self.cells + i]

    cdef Outcome find_slopes(self) noexcept nogil:
        cdef Progress* progress = &self.progress
        cdef double* rho = &self.rates[0, 0]
        cdef double* rho_slope = &self.rates[1, 0]
        cdef double* division = &self.rates[2, 0]
        cdef double* death = &self.rates[3, 0]
        cdef const double* p
        cdef const double* kernel
        cdef double* out
        cdef double dx = 1.0 / self.cells, fastest = 0, used, mass, below, loss, dividing
        cdef int strain, i, parent
        cdef double uptake = 0
        cdef Flows flows = flows_at(&progress.inputs, self.now())
        for strain in range(self.strains):
            self.evaluate(self.tables + 3 * strain, &self.growth[strain, 0, 0], rho)
            self.evaluate(self.tables + 3 * strain, &self.growth_slope[strain, 0, 0], rho_slope)
            self.evaluate(self.tables + 3 * strain + 1, &self.division[strain, 0, 0], division)
            self.evaluate(self.tables + 3 * strain + 2, &self.death[strain, 0, 0], death)
            p, out = &self.density[strain, 0], &self.slope[strain, 0]
            used = mass = below = 0
            for i in range(self.cells):
                loss = rho[i] / dx + rho_slope[i] + division[i] + death[i]
                loss += flows.withdrawal * self.withdrawal[strain, i]
                fastest = max(fastest, loss)
                out[i] = rho[i] / dx * below - loss * p[i]
                below = p[i]
                used += rho[i] * p[i]
                mass += (i + 1) * p[i]
            if not mass < 1e280:
                return OVERFLOWED
            for parent in range(self.cells):
                dividing = division[parent] * p[parent]
                if dividing > 1e-250:
                    kernel = &self.kernels[strain, parent, 0]
                    for i in range(parent + 1):
                        out[i] += dividing * kernel[i]
            uptake += self.demands[strain] * dx * used
            self.escaping[strain] = rho[self.cells - 1] * below / (mass * dx * dx + 1e-280)
        progress.substrate_slope = substrate_slope(&flows, progress.substrate, uptake)
        # Past this, a node loses more than it holds in one step.
        self.stable_dt = 1 / fastest if fastest > 0 else INFINITY
        progress.sloped = self.dt <= self.stable_dt
        return FINE if progress.sloped else UNSTABLE
