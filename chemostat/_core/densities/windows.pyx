"""Long steps for densities, while the substrate needs short ones.

Mostly one stepper moves the whole vessel. But a density's step is costly, and a stiff substrate
needs a burst of short steps after each change, or as it runs out. Then time goes in windows. A
quick stepper follows the substrate, with a biomass standing in for each density, and the densities
cross the window in one step, driven by what it found. If their shapes turn out other than the
stand-ins assumed, that is repeated. Under exponential growth they never do.
"""

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy

from ..memory cimport Memory
from ..status cimport FINE, STALLED
from ..vessel.biomass cimport (
    FORECAST, ITSELF, SHAPE, STAND_IN, all_rows, amount_of, logarithm_of, reshape, shape_rows,
)
from ..vessel.inputs cimport flows_at
from ..vessel.rodas cimport Rodas, step_factor
from ..vessel.routes cimport Route
from ..vessel.stepper cimport end_of

cdef double QUICK_STRICTNESS = 100  # on stand-ins, which the total of mass is only as true as
cdef double WORTH = 2               # the steps that each pass over a window must save
cdef double FIRST_WINDOW = 0.1      # in units of the fastest rate; none is longer than 1
cdef double LENGTHENING = 1.5       # at most, from one window to the next
cdef int MOST_PASSES = 3            # over a window, before it is shortened
cdef double AT_END = 1e-6           # a share of a window, in which no look can differ from its end
cdef double YOUNG = 1e-3            # of its cushion: a density with less has no shape to go by
cdef double RHYTHM = 1e-9           # how far apart two intervals may be, and be the same


@cython.final
cdef class Windows:
    def __init__(self, plan, Stepper whole, Biomasses lumped, list densities, Memory memory):
        """`lumped` and `densities`, by strain or None, are the populations of `whole`."""
        cdef int strain, rows = 0
        self.whole, self.lumped, self.strains = whole, lumped, lumped.size
        self.biomasses, self.pacing = lumped.all, <Pacing*>memory.take("pacing", sizeof(Pacing))
        self.dense = <PyObject**>memory.scratch(self.strains * sizeof(PyObject*))
        for strain in range(self.strains):
            self.dense[strain] = <PyObject*>densities[strain]
            rows = max(rows, all_rows(self.biomasses + strain))
        if memory.is_new:
            self.pacing.passes, self.pacing.changed = MOST_PASSES + 1, whole.progress.start
            self.pacing.length = min(FIRST_WINDOW / whole.growth_rate, 1e300)
        if not plan.densities:
            return
        cdef Biomasses stand_ins = Biomasses(lumped.first, self.strains, plan.network, memory)
        stand_ins.all, stand_ins.strictness = self.biomasses, QUICK_STRICTNESS
        for role in (ITSELF, FORECAST, STAND_IN):
            stand_ins.moves[<int>role] = True
        self.quick = Stepper(Rodas((stand_ins,), plan), plan, memory.part("quick"))
        self.quick.method.inputs = whole.method.inputs
        self.quick.progress.tolerance = whole.progress.tolerance
        self.path = Path(self.quick.method, memory.part("path"))
        self.shapes = <double*>memory.scratch((SHAPE + 1) * rows * sizeof(double))
        self.weights = self.shapes + SHAPE * rows

    cdef void note_change(self, double time) noexcept nogil:
        """Of the inputs. A window that ends at the next one saves a step."""
        if time > self.pacing.changed:
            self.pacing.expected = time + (1 + RHYTHM) * (time - self.pacing.changed)
            self.pacing.changed = time

    cdef void settle(self, double time, double* work) noexcept nogil:
        """`Stepper.settle`, for a step or a window."""
        if self.pacing.in_window:
            self.look(time, work)
        self.whole.settle(time)
        if self.pacing.in_window:
            memcpy(self.whole.state, work, self.whole.size() * sizeof(double))
        self.pacing.in_window = False

    cdef void restart(self) noexcept nogil:
        self.whole.restart()
        if self.quick is not None:
            self.quick.restart()

    cdef void glance(self, double time, double* out) noexcept nogil:
        """Write the interpolant at a time in the last step or window."""
        self.whole.interpolate(time, out)
        if self.pacing.in_window and time < self.whole.progress.end:
            self.path.interpolate(time - self.whole.progress.start, out)

    cdef void look(self, double time, double* out) noexcept nogil:
        """The same, but true to the tolerance. It leaves the path as it is."""
        cdef double span = time - self.whole.progress.start
        self.glance(time, out)
        if self.pacing.in_window and span > 0:
            if not self.pacing.smooth and span < (1 - AT_END) * self.whole.progress.span:
                self.drive_all(span)
                self.attempt_driven(span, out)
            if time < self.whole.progress.end:
                self.reconcile(span, out)

    cdef bint has_densities(self) noexcept nogil:
        cdef int strain
        for strain in range(self.strains):
            if self.biomasses[strain].role == STAND_IN:
                return True
        return False

    cdef bint is_wanted(self) noexcept nogil:
        self.pacing.length = min(self.pacing.length, 1 / self.whole.fastest_rate())
        cdef double worth = WORTH * self.pacing.passes * self.whole.progress.level_step
        cdef int strain
        if not worth < self.pacing.length:
            return False
        for strain in range(self.strains if self.lumped.routes.count else 0):
            if self.biomasses[strain].role == STAND_IN and (
                _is_young(<Density>self.dense[strain], self.whole.state)
            ):
                return False
        return self.has_densities()

    cdef void stand_in(self) noexcept nogil:
        """Give the stand-ins their densities' present shapes and biomasses."""
        cdef int strain
        self.describe(False)
        for strain in range(self.strains):
            if self.biomasses[strain].role == STAND_IN:
                self.whole.state[self.lumped.first + strain] = _log_biomass(
                    <Density>self.dense[strain], self.biomasses + strain, self.whole.state
                )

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

    cdef Outcome take(self, double horizon) noexcept nogil:
        """Take one, which ends by `horizon`."""
        cdef Pacing* pacing = self.pacing
        cdef double start = self.whole.progress.start, span, error
        cdef Outcome outcome
        cdef Misfit misfit
        cdef int passes = 0
        if start < pacing.expected < horizon:
            horizon = pacing.expected
        self.stand_in()
        span = min(horizon - start, pacing.length)
        while span > 1e-300:
            outcome = self.follow_levels(span)
            if outcome != FINE:
                return outcome
            span = self.path.ends[self.path.count[0]]
            misfit, error = self.drive_all(span), INFINITY
            if misfit.at_end <= 1:
                error = self.attempt_driven(span, end_of(self.whole)) / (1 + misfit.apparent)
            if error <= 1:
                self.whole.accept(span, horizon)
                self.path.interpolate(span, end_of(self.whole))
                if self.describe(True) <= 1:
                    pacing.length *= min(max(step_factor(error), 1), LENGTHENING)
                    pacing.passes, pacing.smooth = passes + 1, misfit.within <= 1
                    self.end()
                    return FINE
                self.whole.rewind()
                passes += 1
            if error > 1 or passes == MOST_PASSES:
                span, passes = span * (step_factor(error) if error > 1 else 0.5), 0
                # The fault may lie with a turn of the path, which the next window will not have.
                pacing.length = max(span, pacing.length / LENGTHENING ** 2)
        return STALLED

    cdef Outcome follow_levels(self, double span) noexcept nogil:
        """Fill the window, up to this span or as far as parabolas can drive the densities."""
        cdef Outcome outcome = FINE
        cdef int low = 1, high, middle
        self.quick.progress.start = self.path.count[0] = 0
        self.quick.method.epoch = self.whole.progress.start
        self.quick.rewind()
        memcpy(self.quick.state, self.whole.state, self.path.size * sizeof(double))
        self.quick.progress.step = self.whole.progress.level_step
        while outcome == FINE and self.quick.progress.end < span:
            outcome = self.quick.begin()
            if outcome == FINE:
                outcome = self.quick.finish(span)
            if outcome == FINE and not self.path.append(self.quick):
                break
        high = self.path.count[0]
        if high == 0:
            return outcome
        if self.drive_all(self.path.ends[high]).at_end > 1:
            while high - low > 1:
                middle = (low + high) // 2
                if self.drive_all(self.path.ends[middle]).at_end <= 1:
                    low = middle
                else:
                    high = middle
            self.path.count[0] = low
            self.quick.progress.step = self.path.ends[low] - self.path.ends[low - 1]
        return FINE

    cdef Misfit drive_all(self, double span) noexcept nogil:
        """Return the worst misfit, in tolerances."""
        cdef Misfit misfit, worst = Misfit(0, 0, 0)
        cdef double unit = 1 / self.whole.progress.tolerance
        cdef int strain
        self.quick.method.epoch = self.whole.progress.start
        self.path.lay_nodes(span)
        for strain in range(self.strains):
            if self.biomasses[strain].role == STAND_IN:
                misfit = self.path.drive(<Density>self.dense[strain], span)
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
        """The levels and biomasses are the quick stepper's, so a density gains what it took."""
        cdef double biomass
        cdef int strain
        self.path.interpolate(time, state)
        for strain in range(self.strains):
            if self.biomasses[strain].role == STAND_IN:
                biomass = amount_of(self.biomasses + strain, state[self.lumped.first + strain])
                set_biomass(<Density>self.dense[strain], self.whole, state, biomass)

    cdef void end(self) noexcept nogil:
        self.reconcile(INFINITY, end_of(self.whole))
        self.pacing.in_window = True
        self.quick.progress.watch_start -= self.whole.progress.span
        self.whole.progress.level_step = self.quick.progress.step
        self.whole.progress.step = min(self.whole.progress.level_step, self.pacing.length)


cdef inline double _log_biomass(
    Density density, const Biomass* stand_in, const double* state
) noexcept nogil:
    if stand_in.cushioned:
        return logarithm_of(stand_in, max(density.mass(state), 0) * density.biomass_unit)
    return log(density.mass(state)) + log(density.biomass_unit)


cdef inline bint _is_young(Density density, const double* state) noexcept nogil:
    return density.mass(state) <= YOUNG * density.held.cushion


cdef void _weigh_rows(Windows windows, const Biomass* stand_in) noexcept nogil:
    """By the most that a change in each shape factor does to a rate."""
    cdef const double* logarithms = end_of(windows.whole) + windows.lumped.first
    cdef const Route* route
    cdef double lever
    cdef int i, row, first, last = shape_rows(stand_in) - 1
    memcpy(windows.weights, stand_in.peaks, last * sizeof(double))
    for i in range(windows.lumped.routes.count):
        route = windows.lumped.routes.all + i
        if route.source == stand_in.strain and windows.biomasses[route.target].role == STAND_IN:
            # A flow that is nothing to the source may be all that a rare target gets.
            lever = route.part * exp(logarithms[route.source] - logarithms[route.target])
            first = stand_in.growth.rank + route.first
            for row in range(first, first + route.factors):
                windows.weights[row] += lever * stand_in.peaks[row]
    windows.weights[last] = flows_at(
        windows.whole.method.inputs, windows.whole.progress.end
    ).withdrawal


cdef double _describe(
    Windows windows, Density density, Biomass* stand_in, bint over_step
) noexcept nogil:
    cdef double span = windows.whole.progress.span, s = windows.whole.state[0]
    cdef double* state = windows.whole.method.columns  # both are free between steps
    cdef double* work = windows.whole.method.work
    cdef double* rows
    cdef int node
    if not density.mass(windows.whole.state) > 0:
        memcpy(windows.shapes, stand_in.usual, shape_rows(stand_in) * sizeof(double))
        return reshape(stand_in, windows.shapes, 0, NULL)
    if density.keeps_shape or not over_step:
        density.write_shape(windows.whole.state, windows.shapes)
        return reshape(stand_in, windows.shapes, 0, NULL)
    s = max(s, end_of(windows.whole)[0])
    for node in range(SHAPE):
        windows.whole.interpolate_share(node / (SHAPE - 1.0), state)
        rows = windows.shapes + node * all_rows(stand_in)
        rows[all_rows(stand_in) - 1] = _log_biomass(density, stand_in, state)
        density.write_rows(state, s, work, rows)
    _weigh_rows(windows, stand_in)
    cdef double change = reshape(stand_in, windows.shapes, span, windows.weights)
    # In a stiff vessel S feels the change at once, and the biomass over the span.
    return change * max(span, 0.1 / windows.whole.fastest_rate()) / density.held.slack


cdef inline void _set_driven(Windows windows, bint driven) noexcept nogil:
    cdef int strain
    windows.whole.method.holds_levels = driven
    windows.whole.method.epoch = windows.whole.progress.start if driven else 0
    windows.lumped.moves[<int>ITSELF] = windows.lumped.moves[<int>FORECAST] = not driven
    for strain in range(windows.strains):
        if windows.biomasses[strain].role == STAND_IN:
            (<Density>windows.dense[strain]).driven = driven
