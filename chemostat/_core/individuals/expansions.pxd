# The polynomials C of remap.pyx on each bin, and the masses that follow from them.

from libc.math cimport INFINITY, fabs, pow
from libc.string cimport memcpy, memset

from .bins cimport Bin
from .labels cimport LIGHTEST, add_weights, sum_gains, sum_powers
from .remap cimport Remap
from ..tables cimport ORDER, Table, expand_at, walk
from ..vessel.consumers cimport CUBE, DRIFT, INTEGRALS, LINEAR, SQUARE, Consumer, Vessel

cdef extern from *:
    """
    #define CHEMOSTAT_SERIES_TOLERANCE 1e-7
    #define CHEMOSTAT_CUBIC_TOLERANCE 2e-8
    """
    # On the last term kept, which is far above the first dropped.
    const double SERIES_TOLERANCE "CHEMOSTAT_SERIES_TOLERANCE"
    const double CUBIC_TOLERANCE "CHEMOSTAT_CUBIC_TOLERANCE"


cdef inline double local(const Remap* remap, int index, double label) noexcept nogil:
    return (label - remap.centres[index]) * remap.scales[index]


cdef inline double* series_of(const Remap* remap, Py_ssize_t index) noexcept nogil:
    return remap.series + index * (2 * INTEGRALS * ORDER)


cdef inline double size_of(const double* c) noexcept nogil:
    cdef double total = 0
    cdef int power
    for power in range(ORDER):
        total += fabs(c[power])
    return total


cdef inline void multiply(const double* a, const double* b, double* out) noexcept nogil:
    cdef double total[ORDER]
    cdef int i, j
    for i in range(ORDER):
        total[i] = a[0] * b[i]
        for j in range(1, i + 1):
            total[i] += a[j] * b[i - j]
    memcpy(out, total, sizeof(total))


cdef inline void differentiate(const double* c, double factor, double* out) noexcept nogil:
    cdef int power
    for power in range(1, ORDER):
        out[power - 1] = factor * power * c[power]
    out[ORDER - 1] = 0


cdef inline void follow(const double* path, double scale, double* series, int terms) noexcept nogil:
    """Extend a function of mass to its power series in the clock, along the path."""
    cdef double derivative[ORDER]
    cdef int power
    for power in range(1, terms):
        differentiate(series + (power - 1) * ORDER, scale / power, derivative)
        multiply(path, derivative, series + power * ORDER)


cdef inline double expand(Remap* remap, Consumer* consumer, int index) noexcept nogil:
    """Work out a bin's polynomials C. Return the reading of the clock up to which they hold."""
    cdef int[5] starts = [0, LINEAR, SQUARE, CUBE, DRIFT]
    cdef int degree, factor, power, term, rank = consumer.speeds.rank
    cdef const double* growth = remap.growth + index * rank * ORDER
    cdef double* series = series_of(remap, index)
    cdef double* first
    cdef double path_slope[ORDER]
    cdef double mass = max(remap.edges[index + 1], 1e-3 * remap.typical_mass)
    for degree in range(1 if rank == 1 else 4):
        first = series + starts[degree] * ORDER
        memset(first, 0, ORDER * sizeof(double))
        for factor in range(rank):
            for power in range(ORDER):
                first[power] += remap.taylor[factor][degree] * growth[factor * ORDER + power]
        follow(series, remap.scales[index], first, starts[degree + 1] - starts[degree])
    differentiate(series, remap.scales[index], path_slope)
    for degree in range(0 if rank == 1 else 2):
        first = series + starts[1 + degree] * ORDER
        multiply(path_slope, first, series + (DRIFT + degree) * ORDER)
        consumer.sensitivity[degree] = max(consumer.sensitivity[degree], size_of(first) / mass)
    first = series + INTEGRALS * ORDER
    for term in range(consumer.integrals):
        for power in range(ORDER):
            first[power * INTEGRALS + term] = series[term * ORDER + power]

    cdef double fastest = size_of(series)
    remap.expansions[index].window = remap.window
    remap.expansions[index].speed = fastest
    if fastest == 0:
        return INFINITY
    return min(
        remap.travel[index] / fastest,
        (0.2 if rank == 1 else 0.05) / (size_of(path_slope) + LIGHTEST),
        pow(
            SERIES_TOLERANCE * fastest / (size_of(series + (LINEAR - 1) * ORDER) + LIGHTEST),
            1.0 / (LINEAR - 1),
        ),
    )


cdef inline void fit_cubics(Remap* remap, const Vessel* vessel, Consumer* consumer) noexcept nogil:
    """Expand the factors of the substrate about the present S, as far as a cubic holds."""
    cdef const Table* table = &consumer.speeds
    cdef double s = vessel.state[0], size = 0, quartic = 0, power_of_reach
    cdef int piece = walk(table.edges, table.pieces, consumer.piece, s)
    cdef int fence = walk(vessel.fences, vessel.fence_count - 1, vessel.fence, s)
    cdef int factor, i
    for factor in range(table.rank):
        quartic += expand_at(table, piece, factor, s, remap.taylor[factor])
        size += fabs(remap.taylor[factor][0]) + 0.1 * fabs(remap.taylor[factor][1])
    # In widths of the piece. The fences keep it from crossing a kink by any distance that matters.
    cdef double reach = min(pow(CUBIC_TOLERANCE * size / (quartic + LIGHTEST), 0.25), 0.25)
    cdef double width = (vessel.fences[fence + 1] - vessel.fences[fence]) * table.scales[piece]
    reach = min(reach, 0.25 * width) if size > 0 else 0.25 * min(width, 1)
    reach = max(reach, 1e-12 * (s + vessel.small_substrate) * table.scales[piece])
    consumer.level, consumer.inverse_reach = s, table.scales[piece] / reach
    for factor in range(table.rank):
        power_of_reach = 1 / consumer.rate
        for i in range(4):
            remap.taylor[factor][i] *= power_of_reach
            power_of_reach *= reach


cdef inline void gain(
    const Remap* remap, const Consumer* consumer, const double* state, int index, double* out
) noexcept nogil:
    """The mass gained in this window, as a polynomial on the bin."""
    sum_gains(series_of(remap, index), state + consumer.first, consumer.integrals, out)


cdef inline void count_in(
    const Remap* remap, Consumer* consumer, int index, const double* powers
) noexcept nogil:
    """Add cells to the total mass, given the sums of the powers of their local labels."""
    cdef const double* by_power = series_of(remap, index) + INTEGRALS * ORDER
    add_weights(by_power, powers, consumer.integrals, consumer.weights)


cdef inline void count_one(
    const Remap* remap, Consumer* consumer, int index, double label, double sign
) noexcept nogil:
    cdef double u = local(remap, index, label), u2 = u * u, u4 = sign * (u2 * u2)
    cdef double[ORDER] powers = [
        sign, sign * u, sign * u2, sign * u2 * u, u4, u4 * u, u4 * u2, u4 * (u2 * u)
    ]
    consumer.mass[0] += sign * label
    count_in(remap, consumer, index, powers)


cdef inline void count_bin(const Remap* remap, Consumer* consumer, int index) noexcept nogil:
    cdef const Bin* bin = remap.bins.all + index
    cdef double sums[ORDER]
    sum_powers(bin.labels, bin.count, remap.centres[index], remap.scales[index], sums)
    consumer.mass[0] += sums[0]
    sums[0] = bin.count
    count_in(remap, consumer, index, sums)
