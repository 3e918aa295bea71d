"""The stiff method of every model: a Rosenbrock one, so that no mesh, λ or uptake limits it."""

cimport cython
from libc.math cimport INFINITY, fabs, pow

from ..status cimport FINE
from .balance cimport substrate_drift, substrate_jacobian, substrate_slope
from .inputs cimport expand_flows, flows_at

cdef enum:
    STAGES = 8

cdef double SHORTEST_HOP = 1e-11   # relative to S, and above the doubt in a jump's place
cdef double ERROR_CONSTANT = 4e-4  # the estimate, over z⁵ and the size of a transient e^z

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
cdef double INTERPOLANT[CORRECTIONS][STAGES]
ARGUMENTS = [row + [0.0] * (STAGES - len(row)) for row in _ARGUMENTS]
COUPLINGS = [row + [0.0] * (STAGES - len(row)) for row in _COUPLINGS]
INTERPOLANT = _INTERPOLANT

# Time is one more unknown, whose stages are the same in every step.
cdef double TIME_STAGES[STAGES]
cdef double TIME_NODES[STAGES]
for _stage in range(STAGES):
    TIME_STAGES[_stage] = GAMMA
    for _earlier in range(_stage):
        TIME_STAGES[_stage] += GAMMA * COUPLINGS[_stage][_earlier] * TIME_STAGES[_earlier]
        TIME_NODES[_stage] += ARGUMENTS[_stage][_earlier] * TIME_STAGES[_earlier]


cdef class Population:
    """One with no unknowns, which takes nothing. The .pxd says what a subclass writes."""

    cdef double slope(self, const Point* at, double* out) noexcept nogil:
        return 0

    cdef void differentiate(self, const Point* at, Derivatives* out) noexcept nogil:
        return

    cdef bint factor(self, double shift) noexcept nogil:
        return True

    cdef double solve(self, double* b) noexcept nogil:
        return 0

    cdef double error(
        self, const double* error, const double* start, const double* end
    ) noexcept nogil:
        return 0

    cdef Outcome check(self, const double* state) noexcept nogil:
        return FINE


cdef double step_factor(double tolerances) noexcept nogil:
    """How much longer a step should be than one with this error."""
    return max(0.85 * pow(tolerances + 1e-30, -0.2), 0.2) if tolerances < INFINITY else 0.2


cdef inline double weigh(const double* weights, const double* stages, int count) noexcept nogil:
    cdef double total = 0
    cdef int stage
    for stage in range(count):
        total += weights[stage] * stages[stage]
    return total


cdef inline double solve_all(Rodas method, double* b) noexcept nogil:
    cdef double uptake = 0
    cdef int member
    for member in range(method.member_count):
        uptake += (<Population>method.members[member]).solve(b)
    return uptake * method.flows[0].crowding


@cython.final
cdef class Rodas:
    """Its owner sets `inputs`, and calls `reserve`. It keeps nothing from step to step."""

    def __init__(self, tuple populations, scales):
        self.populations, self.member_count = populations, len(populations)
        self.small_substrate, self.jumps = scales.small_substrate, scales.jumps
        self.memory = Memory()
        self.members = <PyObject**>self.memory.scratch(self.member_count * sizeof(PyObject*))
        for member in range(self.member_count):
            self.members[member] = <PyObject*>self.populations[member]

    cdef int reserve(self, int capacity) except -1:
        """Make room for a state of this size."""
        cdef size_t size = capacity * sizeof(double)
        cdef double* vectors = <double*>self.memory.take_anew("vectors", (5 + STAGES) * size, 0)
        self.first_slope, self.column = vectors, vectors + capacity
        self.derivatives.by_substrate = vectors + 2 * capacity
        self.derivatives.by_time = vectors + 3 * capacity
        self.work, self.stages = vectors + 4 * capacity, vectors + 5 * capacity
        return 0

    cdef double slope(self, double time, double s, const double* state, double* out) noexcept nogil:
        """Return the uptake. The laws are taken at `s`."""
        cdef Flows flows = flows_at(self.inputs, self.epoch + time)
        cdef Point at = Point(time, max(s, 0), &flows, state)
        cdef double uptake = 0
        cdef int member
        for member in range(self.member_count):
            uptake += (<Population>self.members[member]).slope(&at, out)
        out[0] = 0 if self.holds_substrate else substrate_slope(&flows, state[0], uptake)
        return uptake

    cdef void prepare(self, double time, const double* state) noexcept nogil:
        """Linearise at the start of a step. `state` must stay as it is through the attempts."""
        cdef int member
        expand_flows(self.inputs, self.epoch + time, 2, self.flows)
        self.start = Point(time, max(state[0], 0), &self.flows[0], state)
        self.derivatives.uptake_by_substrate = self.derivatives.uptake_by_time = 0
        self.size = 1
        for member in range(self.member_count):
            (<Population>self.members[member]).differentiate(&self.start, &self.derivatives)
            self.size += (<Population>self.members[member]).size
        cdef double uptake = self.slope(time, state[0], state, self.first_slope)
        self.derivatives.by_time[0] = (
            substrate_drift(self.flows, state[0], uptake)
            - self.flows[0].crowding * self.derivatives.uptake_by_time
        )

    cdef double transient_step(self, double tolerance) noexcept nogil:
        """The step that follows S as it relaxes, or infinity if it has all but done so.

        A step can leap a fast transient and end well, but its interpolant is then wrong.
        """
        cdef double rate = fabs(
            substrate_jacobian(self.flows, self.derivatives.uptake_by_substrate)
        )
        cdef double felt = tolerance * rate * (self.start.s + self.small_substrate)
        cdef double slope = fabs(self.first_slope[0])
        if self.inputs.varies and rate > 0:  # a turn of the inputs starts one too
            slope += fabs(self.derivatives.by_time[0]) / rate
        if not slope > felt > 0:
            return INFINITY
        return 0.85 * pow(felt / (ERROR_CONSTANT * slope), 0.2) / rate

    cdef bint meets_jump(self, double change) noexcept nogil:
        cdef double s = self.start.s
        cdef int i
        for i in range(self.jumps.shape[0] if change else 0):
            if min(s, s + change) <= self.jumps[i] <= max(s, s + change):
                return True
        return False

    cdef double attempt(self, double h, double tolerance, double* end) noexcept nogil:
        """Write the step's end, and return its error in tolerances."""
        cdef const double* start = self.start.state
        cdef const double* by_time = self.derivatives.by_time
        cdef double* b = self.work
        cdef double* column = self.column
        cdef double* stages = self.stages
        cdef double inverse_h = 1 / h, shift = inverse_h * (1 / GAMMA), rise = 0, error, part
        cdef int member, stage, i, size = self.size
        # Stages on both sides of a jump could send S anywhere. So steps close in on it, and the
        # one that hops over keeps to the laws on the near side.
        cdef bint hops = self.meets_jump(h * self.first_slope[0])
        if hops and fabs(h * self.first_slope[0]) > max(tolerance, SHORTEST_HOP) * start[0]:
            return INFINITY
        for member in range(self.member_count):
            if not (<Population>self.members[member]).factor(shift):
                return INFINITY
        # S borders the populations' blocks, and is eliminated last.
        for i in range(1, size):
            column[i] = self.derivatives.by_substrate[i]
        cdef double inverse_corner = 0 if self.holds_substrate else 1 / (
            shift + solve_all(self, column)
            - substrate_jacobian(self.flows, self.derivatives.uptake_by_substrate)
        )
        for stage in range(STAGES):
            for i in range(size):
                end[i] = start[i] + weigh(ARGUMENTS[stage], stages + i * STAGES, stage)
                b[i] = self.first_slope[i]
            if stage:
                self.slope(
                    self.start.time + h * TIME_NODES[stage], start[0] if hops else end[0], end, b
                )
            for i in range(size):
                b[i] += h * TIME_STAGES[stage] * by_time[i] + inverse_h * weigh(
                    COUPLINGS[stage], stages + i * STAGES, stage
                )
            rise = stages[stage] = (b[0] - solve_all(self, b)) * inverse_corner
            for i in range(1, size):
                stages[i * STAGES + stage] = b[i] + rise * column[i]
        # The last stage is the difference from the embedded method.
        for i in range(size):
            b[i] = stages[i * STAGES + STAGES - 1]
            end[i] += b[i]
        error = fabs(rise) / (self.start.s + self.small_substrate)
        self.substrate_error = error / tolerance
        for member in range(self.member_count):
            part = (<Population>self.members[member]).error(b, start, end)
            error = error if part <= error or error != error else part
        return error / tolerance if error < INFINITY else INFINITY

    cdef void write_corrections(self, double* out, int stride) noexcept nogil:
        """Those of the last attempt, for `interpolant`."""
        cdef int i, k
        for i in range(self.size):
            for k in range(CORRECTIONS):
                out[k * stride + i] = weigh(INTERPOLANT[k], self.stages + i * STAGES, STAGES)
