# The arithmetic of remap.pyx that is worth vector registers.

from libc.string cimport memcpy

from ..quads cimport Quad, part, plus, plus_scaled, quad, scaled, times
from ..tables cimport ORDER
from ..vessel.consumers cimport INTEGRALS, LINEAR

cdef extern from "clones.h":
    """
    #define CHEMOSTAT_LIGHTEST 1e-300
    CHEMOSTAT_HOT static void sum_gains(const double*, const double*, int, double*);
    CHEMOSTAT_HOT static void add_weights(const double*, const double*, int, double*);
    CHEMOSTAT_HOT static void grow_all(const double*, double, double, double*, Py_ssize_t);
    CHEMOSTAT_HOT static void sum_powers(const double*, Py_ssize_t, double, double, double*);
    """
    const double LIGHTEST "CHEMOSTAT_LIGHTEST"


cdef inline void combine(
    const double* rows, int stride, const double* factors, int count, Quad* total
) noexcept nogil:
    """Add to two quads some rows, each times its factor."""
    cdef Quad sums[2][2]  # two of each halve the latency
    cdef int i, j
    for i in range(2):
        for j in range(2):
            sums[i][j] = scaled(factors[i], (<const Quad*>(rows + i * stride))[j])
    for i in range(2, count):
        for j in range(2):
            sums[i % 2][j] = plus_scaled(
                sums[i % 2][j], factors[i], (<const Quad*>(rows + i * stride))[j]
            )
    for j in range(2):
        total[j] = plus(total[j], plus(sums[0][j], sums[1][j]))


cdef inline void sum_gains "sum_gains"(
    const double* series, const double* integrals, int terms, double* out
) noexcept nogil:
    cdef Quad* total = <Quad*>out
    total[0] = total[1] = quad(0, 0, 0, 0)
    if terms == INTEGRALS:
        combine(series, ORDER, integrals, INTEGRALS, total)
    else:
        combine(series, ORDER, integrals, LINEAR, total)


cdef inline void add_weights "add_weights"(
    const double* by_power, const double* powers, int terms, double* weights
) noexcept nogil:
    combine(by_power, INTEGRALS, powers, ORDER, <Quad*>weights)
    if terms == INTEGRALS:
        combine(by_power + 8, INTEGRALS, powers, ORDER, <Quad*>weights + 2)


cdef inline double grown(const double* c, double u, double label) noexcept nogil:
    """`u` is the local label. With no pairs in it, a loop of these can use vectors."""
    cdef double u2 = u * u
    cdef double gained = (c[0] + u * c[1]) + u2 * (c[2] + u * c[3]) + (u2 * u2) * (
        (c[4] + u * c[5]) + u2 * (c[6] + u * c[7])
    )
    return min(1.0, max(LIGHTEST, label + max(0.0, gained)))


cdef inline void grow_all "grow_all"(
    const double* gains, double centre, double scale, double* labels, Py_ssize_t count
) noexcept nogil:
    cdef double c[ORDER]
    cdef Py_ssize_t slot
    memcpy(c, gains, sizeof(c))
    for slot in range(count):
        labels[slot] = grown(c, (labels[slot] - centre) * scale, labels[slot])


cdef inline void sum_powers "sum_powers"(
    const double* labels, Py_ssize_t count, double centre, double scale, double* out
) noexcept nogil:
    """Of the local labels. In place of the first, which is the count, is the sum of the labels."""
    cdef double last[4]
    cdef Quad sums[ORDER]
    cdef Quad u, u2, u4, four, shift = quad(-centre, -centre, -centre, -centre)
    cdef Py_ssize_t i, start = 0
    for i in range(ORDER):
        sums[i] = quad(0, 0, 0, 0)
    for i in range(4):  # labels at the centre fill the last quad, and add to no power
        last[i] = labels[count - 1 - i] if i < count & 3 else centre
    four = (<Quad*>last)[0]
    while True:
        u = scaled(scale, plus(four, shift))
        u2 = times(u, u)
        u4 = times(u2, u2)
        sums[1], sums[2] = plus(sums[1], u), plus(sums[2], u2)
        sums[3], sums[4] = plus(sums[3], times(u2, u)), plus(sums[4], u4)
        sums[5], sums[6] = plus(sums[5], times(u4, u)), plus(sums[6], times(u4, u2))
        sums[7] = plus(sums[7], times(u4, times(u2, u)))
        if start + 4 > count:
            break
        four, start = (<const Quad*>(labels + start))[0], start + 4
        sums[0] = plus(sums[0], four)
    for i in range(ORDER):
        out[i] = (part(sums[i], 0) + part(sums[i], 1)) + (part(sums[i], 2) + part(sums[i], 3))
    for i in range(count & 3):
        out[0] += last[i]
