"""The IDE's stepper: a Rosenbrock method, so that no mesh, λ or uptake limits the step."""

import numpy as np

from cpython.ref cimport PyObject
from libc.math cimport INFINITY, fabs, pow
from libc.string cimport memcpy

from .galerkin cimport MODES, Block
from ..status cimport BUSY, DEPLETED, FINE, OVERFLOWED, STALLED, Outcome
from ..tables cimport walk

cdef enum:
    STAGES = 8
    DENSE = 5  # vectors of the interpolant: both ends of the step, and three corrections
    WATCHED_STEPS = 1000
    MOST_FENCES = 6  # that one step may cross

# Rodas5P: G. Steinebach, BIT Numerical Mathematics 63, 27 (2023). Order 5, with an embedded
# method and an interpolant of order 4. It keeps linear invariants, such as total mass.
cdef double GAMMA = 0.21193756319429014
_LAST = [
    -7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
    0.030198172008377946,
]
_ARGUMENTS = [
    [],
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _LAST,
    [*_LAST, 1.0],
    [*_LAST, 1.0, 1.0],
]
_COUPLINGS = [
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627],
]
_INTERPOLANT = [
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
]
cdef double ARGUMENTS[STAGES][STAGES]
cdef double COUPLINGS[STAGES][STAGES]
cdef double INTERPOLANT[3][STAGES]
ARGUMENTS = [row + [0.0] * (STAGES - len(row)) for row in _ARGUMENTS]
COUPLINGS = [row + [0.0] * (STAGES - len(row)) for row in _COUPLINGS]
INTERPOLANT = _INTERPOLANT

cdef struct Progress:
    double start   # of the last step
    double span
    double end
    double step    # the next one to try
    double dilution
    double feed
    double watched  # the length of the steps since the last look for a stall
    long steps


cdef class GalerkinStepper:
    """The state is S, then each strain's modes.

    Steps ignore the times asked for, which are read off the interpolant.
    """

    cdef object system
    cdef list block_objects
    cdef PyObject** blocks
    cdef object block_addresses
    cdef int strains, size
    cdef bint has_jumps
    cdef public double tolerance
    cdef double small_substrate, rate
    cdef const double[::1] fences
    cdef const double[::1] biomass_units
    cdef Progress progress
    cdef double[:, ::1] dense, stages
    cdef double[::1] trial, column, now, escaped, rough
    cdef readonly Py_ssize_t filled

    def __init__(self, system, double tolerance, double time, double substrate):
        self.system, self.tolerance = system, tolerance
        self.small_substrate, self.fences = system.small_substrate, system.fences
        self.rate, self.biomass_units = system.rate, system.biomass_units
        self.has_jumps = system.has_jumps
        self.block_objects, self.size = [], 1
        for operators in system.strains:
            self.block_objects.append(Block(operators, self.size))
            self.size += (len(operators.edges) - 1) * MODES
        self.strains = len(self.block_objects)
        self.block_addresses = bytearray(self.strains * sizeof(PyObject*))
        self.blocks = <PyObject**><char*>self.block_addresses
        for strain in range(self.strains):
            self.blocks[strain] = <PyObject*>self.block_objects[strain]
        self.dense, self.stages = np.zeros((DENSE, self.size)), np.zeros((STAGES, self.size))
        self.trial, self.column, self.now = np.zeros((3, self.size))
        self.escaped = np.zeros(self.strains)
        self.rough = np.zeros(self.size // MODES)
        self.dense[0, 0] = self.dense[1, 0] = substrate
        self.progress.start = self.progress.end = time

    def __reduce__(self):
        arrays = [np.array(self.dense), np.array(self.escaped), np.array(self.rough)]
        return GalerkinStepper, (self.system, self.tolerance, 0.0, 0.0), (self.progress, *arrays)

    def __setstate__(self, state):
        self.progress = state[0]
        self.dense, self.escaped, self.rough = state[1].copy(), state[2].copy(), state[3].copy()

    @property
    def time(self):
        """The start of the last step: no earlier time can be looked at."""
        return self.progress.start

    @property
    def end(self):
        """The end of the last step: up to it, looking takes no new step."""
        return self.progress.end

    @property
    def steps(self):
        return self.progress.steps

    @property
    def roughness(self):
        """For each element, the time integral of its highest modes, relative to the strain."""
        return np.array(self.rough)

    def modes(self, double time, int strain):
        cdef Block block = self.block_objects[strain]
        self.interpolate(time, 0, self.size)
        return np.array(self.now[block.first:block.first + block.size]).reshape(-1, MODES)

    def set_inputs(self, double time, double dilution, double feed):
        self.settle(time)
        self.progress.dilution, self.progress.feed = dilution, feed

    def add(self, double time, int strain, const double[::1] modes):
        cdef Block block = self.block_objects[strain]
        cdef int i
        self.settle(time)
        for i in range(block.size):
            self.dense[0, block.first + i] += modes[i]
            self.dense[1, block.first + i] += modes[i]

    def clear(self, double time, int strain):
        cdef Block block = self.block_objects[strain]
        self.settle(time)
        self.dense[:2, block.first:block.first + block.size] = 0

    def add_substrate(self, double time, double change):
        self.settle(time)
        self.dense[0, 0] = self.dense[1, 0] = max(self.dense[1, 0] + change, 0)

    def record(self, const double[::1] times, double[:, ::1] rows):
        """Run through the times, and fill a row at each. `filled` says how many were.

        A row is S, then each strain's biomass, the counts, and the shares of biomass that
        have reached the top of the mesh.
        """
        cdef Outcome outcome = FINE
        cdef double work = 0
        self.filled = 0
        with nogil:
            while outcome == FINE and self.filled < times.shape[0]:
                if times[self.filled] <= self.progress.end:
                    self.report(times[self.filled], &rows[self.filled, 0])
                    self.filled += 1
                elif work > 2e7:
                    outcome = BUSY
                else:
                    outcome = self.try_step()
                    work += self.size * (self.size + 100.0)
        return outcome

    cdef void interpolate(self, double time, int low, int high) noexcept nogil:
        cdef double t = 1
        cdef int i
        if time < self.progress.end:
            t = (time - self.progress.start) / self.progress.span
        for i in range(low, high):
            self.now[i] = (1 - t) * self.dense[0, i] + t * (
                self.dense[1, i]
                + (1 - t) * (self.dense[2, i] + t * (self.dense[3, i] + t * self.dense[4, i]))
            )
        self.now[0] = max(self.now[0], 0)

    cdef double escape(self, int strain, double until) noexcept nogil:
        """The share of biomass that reached the top in the last step so far (Simpson's rule)."""
        cdef double start = self.progress.start, total = 0
        cdef int node, first = (<Block>self.blocks[strain]).first
        cdef int stop = first + (<Block>self.blocks[strain]).size
        for node in range(3):
            self.interpolate(start + 0.5 * node * (until - start), 0, 1)
            self.interpolate(start + 0.5 * node * (until - start), stop - MODES, stop)
            total += (4 if node == 1 else 1) * (<Block>self.blocks[strain]).escape_rate(
                self.now[0], &self.now[stop - MODES]
            )
        return total * (until - start) / 6 / (
            fabs((<Block>self.blocks[strain]).mass(&self.dense[0, first])) + 1e-280
        )

    cdef void report(self, double time, double* row) noexcept nogil:
        cdef const double* u
        cdef int strain
        for strain in range(self.strains):
            row[1 + 2 * self.strains + strain] = self.escaped[strain] + self.escape(strain, time)
        self.interpolate(time, 0, self.size)
        row[0] = self.now[0]
        for strain in range(self.strains):
            u = &self.now[(<Block>self.blocks[strain]).first]
            row[1 + strain] = (<Block>self.blocks[strain]).mass(u) * self.biomass_units[strain]
            row[1 + self.strains + strain] = (<Block>self.blocks[strain]).count(u)

    cdef void settle(self, double time) noexcept nogil:
        """End the last step at this time, since what follows is about to change."""
        cdef int strain
        for strain in range(self.strains):
            self.escaped[strain] += self.escape(strain, time)
        self.interpolate(time, 0, self.size)
        memcpy(&self.dense[0, 0], &self.now[0], self.size * sizeof(double))
        memcpy(&self.dense[1, 0], &self.now[0], self.size * sizeof(double))
        self.progress.start = self.progress.end = time
        # A step far longer than a generation damps growth, and its error estimate with it.
        if self.progress.step * self.rate > 1:
            self.progress.step = 1 / self.rate

    cdef void slope(self, const double* state, bint in_substrate, double* out) noexcept nogil:
        """The state's rate of change, or the derivative of that in S."""
        cdef double dilution = self.progress.dilution
        cdef int strain, first
        out[0] = -dilution if in_substrate else dilution * (self.progress.feed - state[0])
        for strain in range(self.strains):
            first = (<Block>self.blocks[strain]).first
            out[0] -= (<Block>self.blocks[strain]).apply(
                max(state[0], 0), in_substrate, 0 if in_substrate else dilution,
                state + first, out + first,
            )

    cdef double solve_blocks(self, double* b) noexcept nogil:
        cdef double used = 0
        cdef int strain
        for strain in range(self.strains):
            used += (<Block>self.blocks[strain]).solve(b + (<Block>self.blocks[strain]).first)
        return used

    cdef double take_stages(self, double h) noexcept nogil:
        """Leave the step's end in `trial`, and return its error in tolerances."""
        cdef const double* state = &self.dense[1, 0]
        cdef double* trial = &self.trial[0]
        cdef double* column = &self.column[0]
        cdef double* stage
        cdef double shift = 1 / (GAMMA * h), error, part
        cdef int strain, number, earlier, i, size = self.size
        for strain in range(self.strains):
            if not (<Block>self.blocks[strain]).factor(state[0], self.progress.dilution, shift):
                return INFINITY
        # S borders the strains' blocks, and is eliminated last.
        self.slope(state, True, column)
        cdef double corner = shift - column[0] + self.solve_blocks(column)
        for number in range(STAGES):
            stage = &self.stages[number, 0]
            memcpy(trial, state, size * sizeof(double))
            for earlier in range(number):
                for i in range(size):
                    trial[i] += ARGUMENTS[number][earlier] * self.stages[earlier, i]
            self.slope(trial, False, stage)
            for earlier in range(number):
                part = COUPLINGS[number][earlier] / h
                for i in range(size):
                    stage[i] += part * self.stages[earlier, i]
            stage[0] = (stage[0] - self.solve_blocks(stage)) / corner
            for i in range(1, size):
                stage[i] += stage[0] * column[i]
        for i in range(size):
            trial[i] += stage[i]
        error = fabs(stage[0]) / (state[0] + self.small_substrate)
        for strain in range(self.strains):
            i = (<Block>self.blocks[strain]).first
            part = (<Block>self.blocks[strain]).distance(stage + i, state + i)
            error = part if not part <= error else error
        return error / self.tolerance if error < INFINITY else INFINITY

    cdef Outcome try_step(self) noexcept nogil:
        cdef Progress* progress = &self.progress
        cdef double s = self.dense[1, 0], nothing = 1e-3 * self.tolerance * self.small_substrate
        cdef double rate = max(self.rate, progress.dilution)
        cdef int strain, first, fence, pieces = self.fences.shape[0] - 1
        for strain in range(self.strains):
            first = (<Block>self.blocks[strain]).first
            (<Block>self.blocks[strain]).idle = (
                (<Block>self.blocks[strain]).count(&self.dense[1, first]) == 0
            )
        if s <= nothing:
            self.dense[1, 0] = 0
            self.slope(&self.dense[1, 0], False, &self.trial[0])
            self.dense[1, 0] = s
            if self.trial[0] < 0:
                return DEPLETED
        if progress.step == 0:
            progress.step = 1e-3 / rate if rate > 0 else 1
        cdef double h = progress.step, error = self.take_stages(h)
        progress.step = min(h * min(max(0.85 * pow(error + 1e-30, -0.2), 0.2), 5), 1e300)
        if not error <= 1:
            return FINE if h > 1e-300 else STALLED
        if self.trial[0] < -nothing:
            progress.step = max(h * s / (s - self.trial[0]), 1e-3 * h)
            return FINE
        fence = walk(&self.fences[0], pieces, 0, s)
        if (
            fabs(walk(&self.fences[0], pieces, fence, self.trial[0]) - fence) > MOST_FENCES
            and fabs(self.trial[0] - s) > 100 * self.tolerance * s
        ):
            progress.step = 0.5 * h
            return FINE
        for strain in range(self.strains):
            if not (<Block>self.blocks[strain]).count(
                &self.trial[(<Block>self.blocks[strain]).first]
            ) < 1e280:
                return OVERFLOWED
        if progress.steps % WATCHED_STEPS == WATCHED_STEPS - 1:
            if rate * progress.watched < 1 and self.has_jumps:
                return STALLED
            progress.watched = 0
        progress.watched += h
        self.accept(h)
        return FINE

    cdef void accept(self, double h) noexcept nogil:
        cdef int strain, i, k, number
        for strain in range(self.strains):
            self.escaped[strain] += self.escape(strain, self.progress.end)
            self.note_roughness(strain, h)
        self.trial[0] = max(self.trial[0], 0)
        for i in range(self.size):
            self.dense[0, i] = self.dense[1, i]
            # Subnormal numbers are slow on many processors.
            self.dense[1, i] = self.trial[i] if fabs(self.trial[i]) > 1e-290 else 0
        for k in range(3):
            for i in range(self.size):
                self.dense[2 + k, i] = 0
            for number in range(STAGES):
                for i in range(self.size):
                    self.dense[2 + k, i] += INTERPOLANT[k][number] * self.stages[number, i]
        self.progress.start, self.progress.span = self.progress.end, h
        self.progress.end += h
        self.progress.steps += 1

    cdef void note_roughness(self, int strain, double h) noexcept nogil:
        cdef int element, at, first = (<Block>self.blocks[strain]).first
        cdef const double* u = &self.trial[first]
        cdef double count = fabs((<Block>self.blocks[strain]).count(u)) + 1e-280
        cdef double mass = fabs((<Block>self.blocks[strain]).mass(u)) + 1e-280
        for element in range((<Block>self.blocks[strain]).elements):
            at = (element + 1) * MODES
            self.rough[first // MODES + element] += h * (fabs(u[at - 1]) + fabs(u[at - 2])) * (
                1 / count + (<Block>self.blocks[strain]).edges[element + 1] / mass
            )
