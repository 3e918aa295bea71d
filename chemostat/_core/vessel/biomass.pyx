"""The biomasses of all strains, as a population of the stepper. See biomass.pxd."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from ..status cimport FINE, OVERFLOWED, Outcome
from .routes cimport routes_of
from .system cimport DEMANDS, Direction, Load

# A run ends with the first step that passes the one. None may pass the other.
cdef double LARGEST_LOG = 620, UNSAFE_LOG = 650
cdef double LEAST_FLOW = 1e-15  # of a route's peak: the cushion for a rate that is 0 for now

cdef double FIT[SHAPE][SHAPE]  # from evenly spaced values to powers
FIT = np.linalg.inv(np.vander(np.linspace(0, 1, SHAPE), increasing=True)).tolist()


cdef void forecast(Biomass* biomass, double s, double growth) noexcept nogil:
    """Make it typical cells whose tables give this growth, if any do."""
    cdef Point at = Point(0, s, NULL, NULL, NULL, 0)
    cdef int row
    biomass.role, biomass.varies, biomass.cells_per_biomass = FORECAST, False, 0
    biomass.cushioned = False
    for row in range(shape_rows(biomass)):
        biomass.shape[row * SHAPE] = biomass.usual[row]
    cdef double ratio = growth / mean_rate(
        biomass, &biomass.growth, 0, biomass.growth.rank, &at, 0, VALUE
    )
    for row in range(biomass.growth.rank if 0 <= ratio < INFINITY else 0):
        biomass.shape[row * SHAPE] *= ratio


cdef double reshape(
    Biomass* biomass, const double* samples, double span, const double* weights
) noexcept nogil:
    """Fit all the rows to `samples`, [node, row], spaced evenly from time 0 to `span`.

    With a span of 0 there is one node, and only its factors count. Return the sum of the factors'
    largest changes, each with its weight.
    """
    cdef int row, node, power, rows = shape_rows(biomass), stride = all_rows(biomass)
    cdef int nodes = SHAPE if span else 1
    cdef const double* sample
    cdef double rise, change = 0, worst
    cdef double* c
    for row in range(rows if span else 0):
        worst = 0
        for node in range(nodes):
            sample = samples + node * stride
            rise = sample[row] - shape_at(
                biomass, row, span * node / (SHAPE - 1), sample[stride - 1], VALUE
            )
            worst = worst if fabs(rise) <= worst else fabs(rise)
        change += worst * weights[row]
    for row in range(stride):
        c = biomass.shape + row * SHAPE
        for power in range(SHAPE):
            c[power] = 0 if power else samples[row]
        for node in range(1, nodes):
            for power in range(1, SHAPE):
                c[power] += FIT[power][node] * (samples[node * stride + row] - samples[row])
    biomass.varies, biomass.start, biomass.inverse_span = span > 0, 0, 1 / span if span else 0
    return change


cdef void copy_biomass(Biomass* target, const Biomass* source, double start) noexcept nogil:
    """For one of the same strain, in a vessel where the source's time 0 is `start`."""
    memcpy(target.shape, source.shape, all_rows(source) * SHAPE * sizeof(double))
    target.role, target.varies = source.role, source.varies
    target.start, target.inverse_span = start, source.inverse_span
    target.cells_per_biomass = source.cells_per_biomass
    target.cushioned, target.cushion = source.cushioned, source.cushion


cdef inline bint carries(Biomasses biomasses, const Route* route) noexcept nogil:
    cdef const Biomass* source = biomasses.all + route.source
    cdef const Biomass* target = biomasses.all + route.target
    return is_whole(source) and is_whole(target) and biomasses.moves[<int>target.role]


cdef void add_inflows(Biomasses biomasses, const Point* at, double* slopes) noexcept nogil:
    cdef const double* logarithms = at.state + biomasses.first
    cdef const Route* route
    cdef const Biomass* source
    cdef double own
    cdef int i
    for i in range(biomasses.routes.count):
        route = biomasses.routes.all + i
        if carries(biomasses, route):
            source, own = biomasses.all + route.source, logarithms[route.source]
            slopes[route.target] += flow_of(route, source, at, own, VALUE) * (
                real_share(source, own) * exp(min(own - logarithms[route.target], 700))
            )


cdef void differentiate_inflows(Biomasses biomasses, const Point* at) noexcept nogil:
    cdef const double* logarithms = at.state + biomasses.first
    cdef const Route* route
    cdef const Biomass* source
    cdef Inflow* inflow
    cdef double own, ratio, real, flow
    cdef int i
    memset(biomasses.inflows, 0, biomasses.routes.count * sizeof(Inflow))
    for i in range(biomasses.routes.count):
        route, inflow = biomasses.routes.all + i, biomasses.inflows + i
        if not carries(biomasses, route):
            continue
        source, own = biomasses.all + route.source, logarithms[route.source]
        ratio = exp(min(own - logarithms[route.target], 700))
        real = ratio * biomasses.slopes[route.source].real
        flow = flow_of(route, source, at, own, VALUE)
        inflow.by_substrate = real * flow_of(route, source, at, own, BY_SUBSTRATE)
        inflow.by_source = ratio * flow
        if source.varies:
            inflow.by_time = real * flow_of(route, source, at, own, BY_TIME)
            inflow.by_source += real * flow_of(route, source, at, own, BY_UNKNOWN)
        if route.first == OF_GROWTH:
            inflow.by_speed = real * route.part * biomasses.slopes[route.source].growth
        biomasses.slopes[route.target].own -= real * flow


cdef void decompose(double* matrix, int size) noexcept nogil:
    """Into L and U, with U's diagonal inverted. It is dominant, so no pivots are needed."""
    cdef double ratio
    cdef int k, i, j
    for k in range(size):
        matrix[k * size + k] = 1 / matrix[k * size + k]
        for i in range(k + 1, size):
            if matrix[i * size + k]:
                matrix[i * size + k] = ratio = matrix[i * size + k] * matrix[k * size + k]
                for j in range(k + 1, size):
                    matrix[i * size + j] -= ratio * matrix[k * size + j]


cdef void list_entries(const double* matrix, int size, int* columns) noexcept nogil:
    """Those that are not 0, row by row: few, where strains are many. The diagonal's is there."""
    cdef int i, j, listed = 0
    for i in range(size):
        for j in range(size):
            columns[listed] = j
            listed += matrix[i * size + j] != 0 or i == j
        columns[size * size + i + 1] = listed


cdef void substitute(const double* matrix, const int* columns, int size, double* b) noexcept nogil:
    cdef const int* starts = columns + size * size
    cdef int i, k
    for i in range(size):
        k = starts[i]
        while columns[k] < i:
            b[i], k = b[i] - matrix[i * size + columns[k]] * b[columns[k]], k + 1
    for i in range(size - 1, -1, -1):
        k = starts[i + 1] - 1
        while columns[k] > i:
            b[i], k = b[i] - matrix[i * size + columns[k]] * b[columns[k]], k - 1
        b[i] *= matrix[i * size + i]


@cython.final
cdef class Biomasses(Population):
    """Its owner sets `all` and `moves`. Those that do not move keep their values."""

    def __init__(self, int first, int strains, network, Memory memory):
        self.first, self.size, self.strictness = first, strains, 1
        self.slopes = <Slopes*>memory.scratch(strains * sizeof(Slopes))
        if strains and len(network.table):
            self.routes = routes_of(network.table)
            self.usual_cells = doubles(network.cells_per_biomass)
            self.inflows = <Inflow*>memory.scratch(self.routes.count * sizeof(Inflow))
            self.matrix = <double*>memory.scratch(strains * (strains + 2) * sizeof(double))
            self.columns = <int*>memory.scratch((strains * (strains + 1) + 1) * sizeof(int))
            self.bare = self.matrix + strains * strains

    cdef void cushion(
        self, const Point* at, double* logarithms, double time, double share, bint opens
    ) noexcept nogil:
        """Give each strain that is fed this share of what would flow into it in this time.

        If it `opens`, an absent strain that is fed becomes what its source is, with no cells.
        """
        cdef double* bare = self.bare  # the logarithms without cushions
        cdef double* cushions = bare + self.size
        cdef const Route* route
        cdef Biomass* source
        cdef Biomass* biomass
        cdef double offered
        cdef bint changed = True
        cdef int i
        for i in range(self.size):
            bare[i] = cushions[i] = -INFINITY
            if is_whole(self.all + i):
                bare[i] = logarithms[i] + log(max(real_share(self.all + i, logarithms[i]), 0))
        while changed:
            changed = False
            for i in range(self.routes.count):
                route = self.routes.all + i
                source, biomass = self.all + route.source, self.all + route.target
                if not (is_whole(biomass) or opens) or not is_whole(source):
                    continue
                offered = flow_of(route, source, at, logarithms[route.source], VALUE)
                offered = share * min(time * max(offered, LEAST_FLOW * route.peak), 0.5)
                offered = log(offered) + max(bare[route.source], cushions[route.source])
                if offered > cushions[route.target]:
                    cushions[route.target], changed = offered, True
                    if biomass.role == ABSENT:
                        biomass.role = source.role
                        biomass.cells_per_biomass = self.usual_cells[route.target]
        for i in range(self.size):
            biomass = self.all + i
            biomass.cushioned, biomass.cushion = cushions[i] > -INFINITY, cushions[i]
            if biomass.cushioned:
                logarithms[i] = sum_of_logarithms(bare[i], cushions[i])
            elif bare[i] > -INFINITY:
                logarithms[i] = bare[i]
            elif biomass.role == ITSELF:
                biomass.role, logarithms[i] = ABSENT, 0

    cdef void weigh(self, const double* state, Load* loads) noexcept nogil:
        cdef int i
        for i in range(self.size):
            if self.moves[<int>self.all[i].role]:
                loads[i].biomass += amount_of(self.all + i, state[self.first + i])

    cdef void slope(self, const Point* at, double* out, Load* loads) noexcept nogil:
        cdef const double* logarithms = at.state + self.first
        cdef Rates rates
        cdef int i
        for i in range(self.size):
            out[self.first + i] = 0
            if self.moves[<int>self.all[i].role]:
                rates = rates_of(self.all + i, at, logarithms[i], VALUE)
                out[self.first + i] = rates.net * real_share(self.all + i, logarithms[i])
                loads[i].gain += rates.growth * amount_of(self.all + i, logarithms[i])
        if self.routes.count:
            add_inflows(self, at, out + self.first)

    cdef void differentiate(self, const Point* at) noexcept nogil:
        cdef const Biomass* biomass
        cdef Slopes* own
        cdef Rates rates
        cdef double logarithm
        cdef int i
        memset(self.slopes, 0, self.size * sizeof(Slopes))
        for i in range(self.size):
            biomass, own, logarithm = self.all + i, self.slopes + i, at.state[self.first + i]
            if not self.moves[<int>biomass.role]:
                continue
            own.amount, own.real = amount_of(biomass, logarithm), real_share(biomass, logarithm)
            rates = rates_of(biomass, at, logarithm, VALUE)
            own.growth = rates.growth
            own.by_substrate = rates_of(biomass, at, logarithm, BY_SUBSTRATE)
            if biomass.varies or at.flows[1].withdrawal:
                own.by_time = rates_of(biomass, at, logarithm, BY_TIME)
                own.by_unknown = rates_of(biomass, at, logarithm, BY_UNKNOWN)
            own.gain = (own.growth + own.by_unknown.growth) * own.amount
            own.own, own.padded = own.by_unknown.net, own.amount
            if biomass.cushioned:
                own.padded += exp(biomass.cushion)
                own.gain += own.growth * exp(biomass.cushion)
                own.own = own.own * own.real + rates.net * (1 - own.real)
            own.uptake = own.gain * at.rates[i * at.width + DEMANDS]
        if self.routes.count:
            differentiate_inflows(self, at)

    cdef void vary(
        self, const Point* at, const Direction* along, double* out, Load* loads
    ) noexcept nogil:
        cdef const Slopes* own
        cdef const double* rises
        cdef const Route* route
        cdef const Inflow* inflow
        cdef Rates rates
        cdef int i
        for i in range(self.size):
            own, rises = self.slopes + i, along.rates + i * at.width
            rates = own.by_substrate if along.substrate else own.by_time
            if not (along.substrate or along.time):
                rates = Rates(0, 0)
            out[self.first + i] = own.real * (
                rates.net + rises[SPEED] * own.growth * self.all[i].kept - rises[DYING]
            )
            loads[i].gain += own.amount * rates.growth
        for i in range(self.routes.count):
            route, inflow = self.routes.all + i, self.inflows + i
            out[self.first + route.target] += (
                along.substrate * inflow.by_substrate + along.time * inflow.by_time
                + along.rates[route.source * at.width + SPEED] * inflow.by_speed
            )

    cdef bint factor(self, double shift) noexcept nogil:
        cdef const Route* route
        cdef int i, size = self.size
        if not self.routes.count:
            for i in range(size):
                self.slopes[i].inverse = 1 / (shift - self.slopes[i].own)
            return True
        memset(self.matrix, 0, size * size * sizeof(double))
        for i in range(size):
            self.matrix[i * size + i], self.slopes[i].inverse = shift - self.slopes[i].own, 1
        for i in range(self.routes.count):
            route = self.routes.all + i
            self.matrix[route.target * size + route.source] -= self.inflows[i].by_source
        decompose(self.matrix, size)
        list_entries(self.matrix, size, self.columns)
        return True

    cdef double solve(self, double* b, Load* loads) noexcept nogil:
        cdef const Slopes* own
        cdef double change, uptake = 0
        cdef int i
        if self.routes.count:
            substitute(self.matrix, self.columns, self.size, b + self.first)
        for i in range(self.size):
            own = self.slopes + i
            b[self.first + i] = change = b[self.first + i] * own.inverse
            if loads == NULL:
                uptake += own.uptake * change
            else:
                loads[i].gain += own.gain * change
                loads[i].biomass += own.padded * change
        return uptake

    cdef double error(
        self, const double* error, const double* start, const double* end
    ) noexcept nogil:
        cdef double worst = 0
        cdef int i
        for i in range(self.first, self.first + self.size):
            # The logarithm of a strain that is long gone has few digits left.
            worst = max(worst, fabs(error[i]) / max(-1e-3 * end[i], 1))
            if not end[i] < UNSAFE_LOG:
                return INFINITY
        return worst * self.strictness

    cdef Outcome check(self, const double* state) noexcept nogil:
        cdef int i
        for i in range(self.first, self.first + self.size):
            if state[i] > LARGEST_LOG:
                return OVERFLOWED
        return FINE
