"""The stiff method of every model: a Rosenbrock one, so that no mesh, λ or uptake limits it."""

cimport cython
from libc.math cimport INFINITY, fabs, pow

from .border cimport eliminate, solve_stage
from .system cimport KEPT, Population, derivative_in, level_scale, stride_of

cdef enum:
    SCANS = 8  # looks along a step for a decision that has gone wrong

cdef double SHORTEST_HOP = 1e-11   # relative to S, and above the doubt in a jump's place
cdef double ERROR_CONSTANT = 4e-4  # the estimate, over z⁵ and the size of a transient e^z
cdef double LONGEST_STRIDE = 0.3
cdef double MOST_EXCESS = 4        # margins by which a step's decisions may be wrong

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


cdef double step_factor(double tolerances) noexcept nogil:
    """How much longer a step should be than one with this error."""
    return max(0.85 * pow(tolerances + 1e-30, -0.2), 0.2) if tolerances < INFINITY else 0.2


cdef inline double weigh(const double* weights, const double* stages, int count) noexcept nogil:
    cdef double total = 0
    cdef int stage
    for stage in range(count):
        total += weights[stage] * stages[stage]
    return total


cdef inline double take_stages(
    Rodas method, double h, bint hops, double tolerance, double* end, int n, int border
) noexcept nogil:
    """Return the largest excess of a decision. `end` becomes that of the embedded method."""
    cdef const double* start = method.start.state
    cdef const double* by_time = derivative_in(method, method.border)
    cdef const double* stages = method.stages
    cdef double* b = method.work
    cdef double inverse_h = 1 / h, worst = 0, time
    cdef int stage, i, size = method.size
    eliminate(method, inverse_h * (1 / GAMMA), n, border)
    for stage in range(STAGES):
        for i in range(size):
            end[i] = start[i] + weigh(ARGUMENTS[stage], stages + i * STAGES, stage)
            b[i] = method.first_slope[i]
        if stage:
            time = method.start.time + h * TIME_NODES[stage]
            method.slope(time, start[0] if hops else end[0], end, KEPT, b)
            if method.reacts and border:
                worst = max(worst, watch(method, tolerance))
        for i in range(size):
            b[i] += h * TIME_STAGES[stage] * by_time[i] + inverse_h * weigh(
                COUPLINGS[stage], stages + i * STAGES, stage
            )
        solve_stage(method, b, stage, n, border)
    return worst


cdef inline double leniency(Rodas method, int substance) noexcept nogil:
    """A level forgets an error as it relaxes, so those of many events do not add up."""
    if method.most_leniency == 1:
        return 1
    cdef double rate = fabs(derivative_in(method, substance)[substance])
    return min(1 + rate / (method.rate + method.flows[0].withdrawal + 1e-300), method.most_leniency)


cdef inline double whole_stride(Rodas method, double h, const double* end) noexcept nogil:
    """Of an attempt. The biomass is that of its last stage."""
    cdef double first = method.first_biomass, last = method.registers[method.substances]
    return max(
        stride_of(method, method.start.time, method.start.state, h, end),
        fabs(last - first) / (min(first, last) + method.widths[method.substances]),
    )


cdef inline double watch(Rodas method, double tolerance) noexcept nogil:
    """Keep the peaks of the rates that were just found, and return their decisions' excess."""
    cdef int i
    for i in range(method.strains * method.width):
        method.peaks[i] = max(method.peaks[i], method.rates[i])
    return method.excess(tolerance)


cdef double excess_at(Rodas method, double h, double share, double tolerance) noexcept nogil:
    cdef double* state = method.columns
    cdef double time = method.start.time + share * h
    cdef int i
    for i in range(method.size if method.weighs else method.substances):
        state[i] = interpolant(method.view + i, method.capacity, share)
    if method.starved:
        method.slope(time, state[0], state, KEPT, method.work)
    else:
        method.assess(time, state[0], state, KEPT)
    return method.excess(tolerance)


cdef double share_decided(
    Rodas method, double h, double tolerance, const double* end
) noexcept nogil:
    """The share of a step after which a decision has just changed, or 1 if none is far wrong."""
    cdef double low = 0, high = 0, found = 0, middle
    cdef int i
    for i in range(method.size):
        method.view[i], method.view[method.capacity + i] = method.start.state[i], end[i]
    method.write_corrections(method.view + 2 * method.capacity, method.capacity)
    while found <= MOST_EXCESS:
        if high == 1:
            return 1
        low, high = high, high + 1.0 / SCANS
        found = excess_at(method, h, high, tolerance)
    for _ in range(64):
        middle = 0.5 * (low + high)
        found = excess_at(method, h, middle, tolerance)
        if found < 0.3 * MOST_EXCESS:
            low = middle
        else:
            high = middle
            if found < 0.7 * MOST_EXCESS:
                break
    return high if high < 1 - 1e-12 else 1


@cython.final
cdef class Rodas(System):
    """Its owner sets `inputs`, and calls `reserve`. It keeps nothing from step to step."""

    def __init__(self, tuple populations, plan):
        self.memory, self.jumps, self.most_leniency = Memory(), plan.jumps, 1
        System.__init__(self, populations, plan, self.memory)
        self.corner = <double*>self.memory.scratch(self.border * (self.border + 2) * sizeof(double))
        self.peaks = <double*>self.memory.scratch(self.strains * self.width * sizeof(double))

    cdef int reserve(self, int capacity) except -1:
        """Make room for a state of this size."""
        cdef int count = self.vector_count() + self.border + 1 + STAGES + 2 + CORRECTIONS
        cdef size_t size = count * capacity * sizeof(double)
        self.columns = self.lay_out(<double*>self.memory.take_anew("vectors", size, 0), capacity)
        self.work = self.columns + self.border * capacity
        self.stages = self.work + capacity
        self.view = self.stages + STAGES * capacity
        return 0

    cdef double transient_step(self, double tolerance) noexcept nogil:
        """The step that follows the levels as they relax, or infinity if they have all but done so.

        A step can leap a fast transient and end well, but its interpolant is then wrong.
        """
        cdef double rate, felt, slope, step = INFINITY
        cdef int i
        for i in range(self.substances):
            rate, slope = fabs(derivative_in(self, i)[i]), fabs(self.first_slope[i])
            felt = tolerance * rate * level_scale(self, i, self.start.state[i], tolerance)
            felt *= leniency(self, i)
            if self.inputs.varies and rate > 0:  # a turn of the inputs starts one too
                slope += fabs(derivative_in(self, self.border)[i]) / rate
            if slope > felt > 0:
                step = min(step, 0.85 * pow(felt / (ERROR_CONSTANT * slope), 0.2) / rate)
        return step

    cdef bint meets_jump(self, double change) noexcept nogil:
        cdef double s = self.start.s
        cdef int i
        for i in range(self.jumps.shape[0] if change else 0):
            if min(s, s + change) <= self.jumps[i] <= max(s, s + change):
                return True
        return False

    cdef double attempt(self, double h, double tolerance, double* end) noexcept nogil:
        """Write the step's end, and return its error in tolerances. Then look at `share`."""
        cdef const double* start = self.start.state
        cdef double* b = self.work
        cdef double error = 0, part, worst
        cdef int i, n = self.substances, border = 0 if self.holds_levels else self.border
        self.share, self.crossed = 1, False
        # Stages on both sides of a jump could send S anywhere. So steps close in on it, and the
        # one that hops over keeps to the laws on the near side.
        cdef bint hops = self.meets_jump(h * self.first_slope[0])
        if hops and fabs(h * self.first_slope[0]) > max(tolerance, SHORTEST_HOP) * start[0]:
            return INFINITY
        for i in range(self.member_count):
            if not (<Population>self.members[i]).factor((1 / h) * (1 / GAMMA)):
                return INFINITY
        for i in range(self.strains * self.width if self.reacts else 0):
            self.peaks[i] = self.first_rates[i]
        if border == 1:  # the compiler unrolls the loops of the usual cases
            worst = take_stages(self, h, hops, tolerance, end, 1, 1)
        elif border == n == 3:
            worst = take_stages(self, h, hops, tolerance, end, 3, 3)
        else:
            worst = take_stages(self, h, hops, tolerance, end, n, border)
        # The last stage is the difference from the embedded method.
        for i in range(self.size):
            b[i] = self.stages[i * STAGES + STAGES - 1]
            end[i] += b[i]
        for i in range(n):
            part = fabs(b[i]) / level_scale(self, i, max(start[i], end[i] if i else 0), tolerance)
            part /= leniency(self, i)
            error = error if part <= error or error != error else part
        if self.program.values and border:
            part = tolerance * pow(whole_stride(self, h, end) / LONGEST_STRIDE, 5)
            error = error if part <= error or error != error else part
        self.level_error = error / tolerance
        for i in range(self.member_count):
            part = (<Population>self.members[i]).error(b, start, end)
            error = error if part <= error or error != error else part
        if self.reacts and border and error <= tolerance:
            if worst > MOST_EXCESS / 2:  # the last stage is all but the end
                self.share = share_decided(self, h, tolerance, end)
            self.crossed = self.share == 1 and worst > 0 and self.excess(tolerance) > 0
        return error / tolerance if error < INFINITY else INFINITY

    cdef void write_corrections(self, double* out, int stride) noexcept nogil:
        """Those of the last attempt, for `interpolant`."""
        cdef int i, k
        for i in range(self.size):
            for k in range(CORRECTIONS):
                out[k * stride + i] = weigh(INTERPOLANT[k], self.stages + i * STAGES, STAGES)
