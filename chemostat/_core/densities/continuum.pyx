"""A vessel in which every strain is deterministic: a biomass, or a density.

Mostly one stepper moves the whole of it. But a density's step is costly, and a stiff substrate
needs a burst of short steps after each change, or as it runs out. Then time goes in windows. A
quick stepper follows the substrate, with a biomass standing in for each density, and the densities
cross the window in one step, driven by what it found. If their shapes turn out other than the
stand-ins assumed, that is repeated. Under exponential growth they never do.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, fabs, log
from libc.string cimport memcpy, memset

from ..recorder cimport Row
from ..status cimport BUSY, FINE, NO_MEMORY, PAUSED, STALLED
from ..vessel.balance cimport withdrawal_rate
from ..vessel.biomass cimport (
    ABSENT, FORECAST, ITSELF, SHAPE, STAND_IN, add_cells, all_rows, bind_biomass, forecast,
    reshape,
)
from ..vessel.rodas cimport Point, Rodas, step_factor
from ..vessel.stepper cimport end_of
from .cohorts cimport Amount
from .density cimport cohorts_in
from .galerkin cimport MODES

cdef double QUICK_STRICTNESS = 100  # on stand-ins, which the total of mass is only as true as
cdef double WORTH = 2               # the steps that each pass over a window must save
cdef double FIRST_WINDOW = 0.1      # in units of the fastest rate; none is longer than 1
cdef double LENGTHENING = 1.5       # at most, from one window to the next
cdef int MOST_PASSES = 3            # over a window, before it is shortened
cdef double RHYTHM = 1e-9           # how far apart two intervals may be, and be the same
cdef double GONE = 1e-270           # a density's mass, when it is about to underflow


@cython.final
cdef class Continuum(Recorder):
    """The state is S, the logarithm of each strain's biomass, and the densities' unknowns."""

    def __init__(self, plan, double tolerance, double time, double substrate, Memory memory=None):
        memory = memory or Memory()
        self.plan, self.memory, self.strains = plan, memory, len(plan.biomasses)
        cdef int strain, rows = 0, size = 1 + self.strains
        self.inputs = <Inputs*>memory.take("inputs", sizeof(Inputs))
        self.pacing = <Pacing*>memory.take("pacing", sizeof(Pacing))
        self.biomasses = <Biomass*>memory.take("biomasses", self.strains * sizeof(Biomass))
        self.washout_times = <double*>memory.take("washout", self.strains * sizeof(double))
        self.dense = <PyObject**>memory.scratch(self.strains * sizeof(PyObject*))
        self.densities = [None] * self.strains
        for strain in range(self.strains):
            bind_biomass(self.biomasses + strain, plan.biomasses[strain], memory.part(strain))
            rows = max(rows, all_rows(self.biomasses + strain))
            if strain in plan.densities:
                self.densities[strain] = Density(plan.densities[strain], size, memory.part(strain))
                self.dense[strain] = <PyObject*>self.densities[strain]
                size += (<Density>self.dense[strain]).size
        self.lumped = _biomasses(self, (ITSELF, FORECAST))
        self.whole = _stepper(self, "whole", (self.lumped, *filter(None, self.densities)))
        self.now = <double*>memory.scratch(self.whole.progress.capacity * sizeof(double))
        if plan.densities:
            stand_ins = _biomasses(self, (ITSELF, FORECAST, STAND_IN))
            stand_ins.strictness = QUICK_STRICTNESS
            self.quick = _stepper(self, "quick", (stand_ins,))
            self.quick.progress.tolerance = tolerance
            self.window = Window(1 + self.strains, memory.part("window"))
            self.shapes = <double*>memory.scratch(SHAPE * rows * sizeof(double))
        self.whole.progress.tolerance = tolerance
        if memory.is_new:
            self.whole.state[0] = substrate
            self.whole.progress.start = self.whole.progress.end = self.pacing.changed = time
            self.pacing.passes = MOST_PASSES + 1
            self.pacing.length = min(FIRST_WINDOW / self.whole.growth_rate, 1e300)

    def __reduce__(self):
        return Continuum, (self.plan, self.whole.progress.tolerance, 0.0, 0.0, self.memory)

    @property
    def time(self):
        """The start of the last step: no earlier time can be looked at."""
        return self.whole.progress.start

    @property
    def steps(self):
        return self.whole.progress.steps

    def roughness(self, int strain):
        cdef Density density = self.densities[strain]
        return np.array(<double[:density.block.elements]>density.roughness)

    def contents(self, double time, int strain):
        """A density's modes, and its cohorts' masses and counts, at a time already run to."""
        cdef Density density = self.densities[strain]
        self.look(time)
        values = np.array(<double[:density.size]>(self.now + density.first))
        masses, totals = values[density.block.size:].reshape(-1, 2).T
        return values[:density.block.size].reshape(-1, MODES), masses, totals / masses

    def set_inputs(self, double time, double dilution, double feed):
        self.interrupt(time)
        self.inputs[0] = Inputs(dilution, feed)
        if time > self.pacing.changed:
            self.pacing.expected = time + (1 + RHYTHM) * (time - self.pacing.changed)
            self.pacing.changed = time

    def add_biomass(self, double time, int strain, double biomass, double count):
        self.interrupt(time)
        if self.biomasses[strain].role == FORECAST:
            self.empty(strain)
        add_cells(self.biomasses + strain, self.whole.state + 1 + strain, biomass, count)
        self.washout_times[strain] = INFINITY

    def add_density(self, double time, int strain, seeding, double tolerance):
        """These cells need be followed no more closely than `tolerance`."""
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
        density.held.slack = old * density.held.slack + (1 - old) * max(
            tolerance / self.whole.progress.tolerance, 1
        )
        density.held.present = True
        density.held.has_modes |= not (added and density.cohorts.lineal)
        self.biomasses[strain].role, self.washout_times[strain] = STAND_IN, INFINITY

    def clear(self, double time, int strain):
        self.interrupt(time)
        self.empty(strain)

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

    cdef bint has_densities(self) noexcept nogil:
        cdef int strain
        for strain in range(self.strains):
            if self.biomasses[strain].role == STAND_IN:
                return True
        return False

    cdef void glance(self, double time) noexcept nogil:
        """Put the interpolant at a time in the last step in `now`."""
        self.whole.interpolate(time, self.now)
        if self.pacing.in_window and time < self.whole.progress.end:
            self.window.interpolate(time - self.whole.progress.start, self.now)

    cdef void look(self, double time) noexcept nogil:
        """The same, but true to the tolerance. It leaves the path as it is."""
        cdef double span = time - self.whole.progress.start
        self.glance(time)
        if self.pacing.in_window and span > 0:
            if not self.pacing.smooth and span < (1 - 2 * RHYTHM) * self.whole.progress.span:
                self.drive_all(span)
                self.attempt_driven(span, self.now)
            if time < self.whole.progress.end:
                self.reconcile(span, self.now)

    cdef bint can_escape(self, int strain) noexcept nogil:
        return self.biomasses[strain].role == STAND_IN and (<Density>self.dense[strain]).can_escape

    cdef double escaped(self, int strain, double time) noexcept nogil:
        """The share of biomass that has reached m_max, by Simpson's rule."""
        cdef double start = self.whole.progress.start, total = 0
        cdef int node
        for node in range(3):
            self.glance(start + 0.5 * node * (time - start) if node < 2 else time)
            total += (4 if node == 1 else 1) * (<Density>self.dense[strain]).block.escape_rate(
                self.now[0], self.now + (<Density>self.dense[strain]).first
            )
        total *= (time - start) / 6
        total += (<Density>self.dense[strain]).cohorts.escaped(
            cohorts_in(<Density>self.dense[strain], self.now)
        )
        return (<Density>self.dense[strain]).held.escaped + total / (
            fabs((<Density>self.dense[strain]).amount(self.whole.state).mass) + GONE
        )

    cdef void report(self, double time, Row row) noexcept nogil:
        cdef const Biomass* biomass
        cdef Amount amount
        cdef int strain
        for strain in range(self.strains):
            row.escaped[strain] = 0
            if self.can_escape(strain):
                row.escaped[strain] = self.escaped(strain, time)
        self.look(time)
        row.substrate[0] = self.now[0]
        for strain in range(self.strains):
            biomass = self.biomasses + strain
            row.biomass[strain] = 0 if biomass.role == ABSENT else exp(self.now[1 + strain])
            row.count[strain] = row.biomass[strain] * biomass.cells_per_biomass
            row.washout_time[strain] = self.washout_times[strain]
            if biomass.role == STAND_IN:
                amount = (<Density>self.dense[strain]).amount(self.now)
                row.count[strain] = amount.count
                row.biomass[strain] = amount.mass * (<Density>self.dense[strain]).biomass_unit

    cdef void close(self, double time) noexcept nogil:
        """End the last step at this time."""
        cdef int strain
        for strain in range(self.strains if self.whole.progress.span else 0):
            if self.can_escape(strain):
                (<Density>self.dense[strain]).held.escaped = self.escaped(strain, time)
        if self.pacing.in_window:
            self.look(time)
        self.whole.settle(time)
        if self.pacing.in_window:
            memcpy(self.whole.state, self.now, self.whole.size() * sizeof(double))
        self.pacing.in_window = False

    cdef void interrupt(self, double time) noexcept nogil:
        """The road of every discontinuity. The change itself is then made in `whole.state`."""
        self.pacing.failure = self.advance_to(time)
        self.close(time)
        self.whole.restart()
        if self.quick is not None:
            self.quick.restart()

    cdef void empty(self, int strain) noexcept nogil:
        if self.biomasses[strain].role == STAND_IN:
            _empty(<Density>self.dense[strain], self.whole)
        self.biomasses[strain].role, self.whole.state[1 + strain] = ABSENT, 0

    cdef void overwrite(self, const double* record) noexcept nogil:
        """A record is the time, S, each strain's biomass, and the growth rates of individuals.

        A strain that is neither a biomass here nor a density is forecast from them.
        """
        cdef const double* amounts = record + 2
        cdef Biomass* biomass
        cdef int strain
        if not self.has_densities():  # then nothing on the way matters
            self.whole.settle(self.whole.progress.start)
            self.whole.progress.start = self.whole.progress.end = record[0]
        self.interrupt(record[0])
        self.whole.state[0] = record[1]
        for strain in range(self.strains):
            biomass = self.biomasses + strain
            if biomass.role == STAND_IN:
                _set_biomass(
                    <Density>self.dense[strain], self.whole, self.whole.state, amounts[strain]
                )
            elif amounts[strain] == 0:
                self.empty(strain)
            else:
                self.whole.state[1 + strain] = log(amounts[strain])
                if biomass.role != ITSELF:
                    forecast(biomass, record[1], amounts[self.strains + strain])

    cdef Outcome run_until(self, double until) noexcept nogil:
        cdef Outcome outcome = self.pacing.failure
        while outcome == FINE and self.whole.progress.end < until:
            outcome = self.advance(INFINITY) if self.budget > 0 else BUSY
        return PAUSED if outcome == FINE else outcome

    cdef Outcome advance_to(self, double time) noexcept nogil:
        cdef Outcome outcome = self.pacing.failure
        while outcome == FINE and self.whole.progress.end < time:
            outcome = self.advance(time)
        return outcome

    cdef Outcome advance(self, double horizon) noexcept nogil:
        """Take one step or one window, which ends by `horizon`."""
        cdef Outcome outcome = FINE
        cdef int strain
        self.budget -= 1000
        self.close(self.whole.progress.end)
        for strain in range(self.strains):
            if self.biomasses[strain].role == STAND_IN and outcome == FINE:
                outcome = self.tidy(strain)
        self.pacing.length = min(self.pacing.length, 1 / self.whole.fastest_rate())
        if outcome == FINE and not self.wants_window():
            outcome = self.whole.begin()  # which may find that S needs shorter steps
        if outcome != FINE:
            return outcome
        if self.wants_window():
            outcome = self.take_window(horizon)
        else:
            outcome = self.whole.finish(horizon)
            self.pacing.length = max(self.pacing.length, self.whole.progress.span)
        for strain in range(self.strains if outcome == FINE else 0):
            if self.biomasses[strain].role == STAND_IN:
                (<Density>self.dense[strain]).note_roughness(
                    end_of(self.whole), self.whole.progress.span
                )
        return outcome

    cdef bint wants_window(self) noexcept nogil:
        cdef double worth = WORTH * self.pacing.passes * self.whole.progress.substrate_step
        return worth < self.pacing.length and self.has_densities()

    cdef Outcome tidy(self, int strain) noexcept nogil:
        if (<Density>self.dense[strain]).amount(self.whole.state).mass < GONE:
            self.empty(strain)
            return FINE
        return _tidy(self, <Density>self.dense[strain])

    cdef double describe(self, bint over_step) noexcept nogil:
        """Give the stand-ins their densities' shapes: over the last step, or else as they are now.

        Return how much that changed their rates, in tolerances.
        """
        cdef double worst = 0, change
        cdef int strain
        for strain in range(self.strains):
            if self.biomasses[strain].role == STAND_IN:
                change = _describe(
                    self, <Density>self.dense[strain], self.biomasses + strain, over_step
                )
                worst = worst if change <= worst else change
        return worst / self.whole.progress.tolerance

    cdef Outcome take_window(self, double horizon) noexcept nogil:
        cdef Pacing* pacing = self.pacing
        cdef double start = self.whole.progress.start, span, error
        cdef Outcome outcome
        cdef Misfit misfit
        cdef int passes = 0
        if start < pacing.expected < horizon:
            horizon = pacing.expected
        self.describe(False)
        span = min(horizon - start, pacing.length)
        while span > 1e-300:
            outcome = self.follow_substrate(span)
            if outcome != FINE:
                return outcome
            span = self.window.ends[self.window.count[0]]
            misfit, error = self.drive_all(span), INFINITY
            if misfit.at_end <= 1:
                error = self.attempt_driven(span, end_of(self.whole)) / (1 + misfit.apparent)
            if error <= 1:
                self.whole.accept(span, horizon)
                self.window.interpolate(span, end_of(self.whole))
                if self.describe(True) <= 1:
                    pacing.length *= min(max(step_factor(error), 1), LENGTHENING)
                    pacing.passes, pacing.smooth = passes + 1, misfit.within <= 1
                    self.end_window()
                    return FINE
                self.whole.rewind()
                passes += 1
            if error > 1 or passes == MOST_PASSES:
                span, passes = span * (step_factor(error) if error > 1 else 0.5), 0
                # The fault may lie with a turn of the path, which the next window will not have.
                pacing.length = max(span, pacing.length / LENGTHENING ** 2)
        return STALLED

    cdef Outcome follow_substrate(self, double span) noexcept nogil:
        """Fill the window, up to this span or as far as parabolas can drive the densities."""
        cdef Outcome outcome = FINE
        cdef int strain, low = 1, high, middle
        for strain in range(self.strains):
            if self.biomasses[strain].role == STAND_IN:
                self.whole.state[1 + strain] = _log_biomass(
                    <Density>self.dense[strain], self.whole.state
                )
        self.quick.progress.start = self.window.count[0] = 0
        self.quick.rewind()
        memcpy(self.quick.state, self.whole.state, (1 + self.strains) * sizeof(double))
        self.quick.progress.step = self.whole.progress.substrate_step
        while outcome == FINE and self.quick.progress.end < span:
            outcome = self.quick.begin()
            if outcome == FINE:
                outcome = self.quick.finish(span)
            if outcome == FINE and not self.window.append(self.quick):
                break
        high = self.window.count[0]
        if high == 0:
            return outcome
        if self.drive_all(self.window.ends[high]).at_end > 1:
            while high - low > 1:
                middle = (low + high) // 2
                if self.drive_all(self.window.ends[middle]).at_end <= 1:
                    low = middle
                else:
                    high = middle
            self.window.count[0] = low
            self.quick.progress.step = self.window.ends[low] - self.window.ends[low - 1]
        return FINE

    cdef Misfit drive_all(self, double span) noexcept nogil:
        """Return the worst misfit, in tolerances."""
        cdef Misfit misfit, worst = Misfit(0, 0, 0)
        cdef double unit = 1 / self.whole.progress.tolerance
        cdef int strain
        for strain in range(self.strains):
            if self.biomasses[strain].role == STAND_IN:
                misfit = self.window.drive(<Density>self.dense[strain], span)
                worst.at_end = max(worst.at_end, unit * misfit.at_end)
                worst.within = max(worst.within, unit * misfit.within)
                worst.apparent = max(worst.apparent, unit * misfit.apparent)
        return worst

    cdef double attempt_driven(self, double span, double* end) noexcept nogil:
        """Return the error, in tolerances."""
        _set_driven(self, True)
        self.whole.method.prepare(0, self.whole.state)
        cdef double error = self.whole.method.attempt(span, self.whole.progress.tolerance, end)
        _set_driven(self, False)
        return error

    cdef void reconcile(self, double time, double* state) noexcept nogil:
        """S and the biomasses are the quick stepper's, so each density gains just what it took."""
        cdef int strain
        self.window.interpolate(time, state)
        for strain in range(self.strains):
            if self.biomasses[strain].role == STAND_IN:
                _set_biomass(<Density>self.dense[strain], self.whole, state, exp(state[1 + strain]))

    cdef void end_window(self) noexcept nogil:
        self.reconcile(INFINITY, end_of(self.whole))
        self.pacing.in_window = True
        self.quick.progress.watch_start -= self.whole.progress.span
        self.whole.progress.substrate_step = self.quick.progress.step
        self.whole.progress.step = min(self.whole.progress.substrate_step, self.pacing.length)


cdef Biomasses _biomasses(Continuum continuum, roles):
    cdef Biomasses population = Biomasses(1, continuum.strains, continuum.memory)
    population.all = continuum.biomasses
    for role in roles:
        population.moves[<int>role] = True
    return population


cdef Stepper _stepper(Continuum continuum, key, tuple populations):
    cdef Rodas method = Rodas(populations, continuum.plan)
    method.inputs = continuum.inputs
    return Stepper(method, continuum.plan, continuum.memory.part(key))


cdef inline double _log_biomass(Density density, const double* state) noexcept nogil:
    return log(density.amount(state).mass) + log(density.biomass_unit)


cdef inline void _set_biomass(
    Density density, Stepper whole, double* state, double biomass
) noexcept nogil:
    cdef double s = max(state[0], whole.state[0])
    density.grow_to(state, biomass / density.biomass_unit, s, whole.method.work)


cdef double _describe(
    Continuum continuum, Density density, Biomass* stand_in, bint over_step
) noexcept nogil:
    cdef double span = continuum.whole.progress.span, s = continuum.whole.state[0]
    cdef int node
    if density.keeps_shape or not over_step:
        density.write_shape(continuum.whole.state, continuum.shapes)
        return reshape(stand_in, continuum.shapes, 0, 0)
    s = max(s, end_of(continuum.whole)[0])
    for node in range(SHAPE):
        continuum.whole.interpolate_share(node / (SHAPE - 1.0), continuum.now)
        density.write_rows(
            continuum.now, s, continuum.whole.method.work,
            continuum.shapes + node * all_rows(stand_in),
        )
    cdef double change = reshape(stand_in, continuum.shapes, span, withdrawal_rate(continuum.inputs))
    # In a stiff vessel S feels the change at once, and the biomass over the span.
    return change * max(span, 0.1 / continuum.whole.fastest_rate()) / density.held.slack


cdef inline void _empty(Density density, Stepper whole) noexcept nogil:
    whole.resize(density, density.block.size)
    memset(whole.state + density.first, 0, density.size * sizeof(double))
    density.cohorts.roll.count = density.held.present = density.held.has_modes = False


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
    cdef Point at = Point(0, state[0], continuum.inputs, state)
    continuum.whole.resize(density, density.size + 2 * room)
    continuum.whole.resize(density, density.tidy(&at, state, continuum.whole.progress.tolerance))
    continuum.budget -= 600 * density.size + (
        8.0 * density.block.size * density.block.size * density.held.has_modes
    )
    return FINE


cdef inline void _set_driven(Continuum continuum, bint driven) noexcept nogil:
    cdef int strain
    continuum.whole.method.holds_substrate = driven
    continuum.lumped.moves[<int>ITSELF] = continuum.lumped.moves[<int>FORECAST] = not driven
    for strain in range(continuum.strains):
        if continuum.biomasses[strain].role == STAND_IN:
            (<Density>continuum.dense[strain]).driven = driven
