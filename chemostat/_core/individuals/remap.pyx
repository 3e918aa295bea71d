"""Cells under any growth law, ρ = Σ f_k(s) g_k(x), moved once in each window.

A cell's label is its mass at the window's start, or what that would have been if it is born
later. Let a be the strain's clock: time, or ∫ f(S) dt if there is only one term. Within a
window, S stays so near its first value that each f_k is a cubic in the scaled difference σ.
Following a cell along the path that it would take at σ = 0, in powers of a, gives

    mass = label + Σ_jm C_jm(label) I_jm,    with I_jm = ∫ σ^j a^m da.

Two more terms, ∫ I_10 da and ∫ I_20 da, correct for its drift from that path.
The integrals I are shared by all cells and integrated with S. Each C is a polynomial on a bin,
so total uptake is a short sum that an event updates. A window holds events in proportion to
the population, so moving every cell at its end costs the same for each event at any size.

Where growth has a jump or a kink in mass there is a barrier. The bins below it are heaps,
and the integrator stops when the leading cell arrives, to hand it to the next bin.
"""

from libc.math cimport INFINITY, fabs, pow
from libc.string cimport memcpy, memset

from .bins cimport Bin, id_of, narrow, pull, push, trim
from ..quads cimport Quad, part, plus, plus_scaled, quad, scaled, times
from ..status cimport FINE, NO_MEMORY, OUTGROWN
from ..tables cimport ORDER, Table, expand_at, last_below, polynomial, polynomial_slope, walk
from ..vessel.consumers cimport CUBE, DRIFT, INTEGRALS, LINEAR, SQUARE, clock_speed
from ..vessel.limits cimport at_barrier, window_is_over

cdef double SERIES_TOLERANCE = 1e-7  # on the last term kept, which is far above the first dropped
cdef double CUBIC_TOLERANCE = 2e-8
cdef double WALL = 1 + 1e-9          # so that a cell may rest at m_max

cdef extern from "clones.h":
    """
    #define CHEMOSTAT_LIGHTEST 1e-300
    CHEMOSTAT_HOT static void sum_gains(const double*, const double*, int, double*);
    CHEMOSTAT_HOT static void add_weights(const double*, const double*, int, double*);
    CHEMOSTAT_HOT static void grow_all(const double*, double, double, double*, Py_ssize_t);
    CHEMOSTAT_HOT static void sum_powers(const double*, Py_ssize_t, double, double, double*);
    """
    const double LIGHTEST "CHEMOSTAT_LIGHTEST"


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


cdef inline void combine(
    const double* rows, int stride, const double* factors, int count, Quad* total
) noexcept nogil:
    """Add to two quads an even number of rows, each times its factor."""
    cdef Quad sums[2][2]  # two of each halve the latency
    cdef int i, j
    for j in range(4):
        sums[j // 2][j % 2] = scaled(factors[j // 2], (<const Quad*>(rows + j // 2 * stride))[j % 2])
    for i in range(2, count):
        for j in range(2):
            sums[i % 2][j] = plus_scaled(
                sums[i % 2][j], factors[i], (<const Quad*>(rows + i * stride))[j]
            )
    for j in range(2):
        total[j] = plus(total[j], plus(sums[0][j], sums[1][j]))


cdef void sum_gains "sum_gains"(
    const double* series, const double* integrals, int terms, double* out
) noexcept nogil:
    cdef Quad* total = <Quad*>out
    total[0] = total[1] = quad(0, 0, 0, 0)
    if terms == INTEGRALS:
        combine(series, ORDER, integrals, INTEGRALS, total)
    else:
        combine(series, ORDER, integrals, LINEAR, total)


cdef void add_weights "add_weights"(
    const double* by_power, const double* powers, int terms, double* weights
) noexcept nogil:
    combine(by_power, INTEGRALS, powers, ORDER, <Quad*>weights)
    if terms == INTEGRALS:
        combine(by_power + 8, INTEGRALS, powers, ORDER, <Quad*>weights + 2)


cdef inline void gain(
    const Remap* remap, const Consumer* consumer, const double* state, int index, double* out
) noexcept nogil:
    """The mass gained in this window, as a polynomial on the bin."""
    sum_gains(series_of(remap, index), state + consumer.first, consumer.integrals, out)


cdef inline double grown(const double* c, double u, double label) noexcept nogil:
    """`u` is the local label. With no pairs in it, a loop of these can use vectors."""
    cdef double u2 = u * u
    cdef double gained = (c[0] + u * c[1]) + u2 * (c[2] + u * c[3]) + (u2 * u2) * (
        (c[4] + u * c[5]) + u2 * (c[6] + u * c[7])
    )
    return min(1.0, max(LIGHTEST, label + max(0.0, gained)))


cdef void grow_all "grow_all"(
    const double* gains, double centre, double scale, double* labels, Py_ssize_t count
) noexcept nogil:
    cdef double c[ORDER]
    cdef Py_ssize_t slot
    memcpy(c, gains, sizeof(c))
    for slot in range(count):
        labels[slot] = grown(c, (labels[slot] - centre) * scale, labels[slot])


cdef void sum_powers "sum_powers"(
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


cdef double remap_mass(
    const Remap* remap, const Consumer* consumer, const double* state, int index, double label
) noexcept nogil:
    cdef double c[ORDER]
    gain(remap, consumer, state, index, c)
    return grown(c, local(remap, index, label), label)


cdef inline void follow(const double* path, double scale, double* series, int terms) noexcept nogil:
    """Extend a function of mass to its power series in the clock, along the path."""
    cdef double derivative[ORDER]
    cdef int power
    for power in range(1, terms):
        differentiate(series + (power - 1) * ORDER, scale / power, derivative)
        multiply(path, derivative, series + power * ORDER)


cdef double expand(Remap* remap, Consumer* consumer, int index) noexcept nogil:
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


cdef void fit_cubics(Remap* remap, const Vessel* vessel, Consumer* consumer) noexcept nogil:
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


cdef inline void end_window_by(Consumer* consumer, double clock) noexcept nogil:
    consumer.clock_hard = min(consumer.clock_hard, clock)
    consumer.clock_soft = 0.8 * consumer.clock_hard


cdef inline double bound_until(
    const Remap* remap, const Consumer* consumer, int index, double clock, double dilution
) noexcept nogil:
    cdef const double* bounds = remap.bounds + consumer.band * remap.bins.size
    cdef double bound = bounds[index] + dilution * remap.withdrawal_bounds[index]
    cdef double farthest = remap.edges[index + 1] * (1 + 2e-4 * (consumer.speeds.rank > 1))
    farthest += 1.01 * remap.expansions[index].speed * clock
    while index + 1 < remap.bins.size and remap.edges[index + 1] < farthest:
        index += 1
        bound = max(bound, bounds[index] + dilution * remap.withdrawal_bounds[index])
    return bound


cdef double remap_ceiling(
    const Remap* remap, const Consumer* consumer, int index, double dilution
) noexcept nogil:
    """A bound over all the masses that the bin's cells can reach in this window."""
    return bound_until(remap, consumer, index, consumer.clock_hard, dilution)


cdef double thrifty_end(
    const Remap* remap, const Consumer* consumer, double s, int low, int high, double clock
) noexcept nogil:
    """Shorten a window until proposals that only a longer one needs cost less than its end."""
    cdef double pace = clock_speed(consumer, s)
    cdef double wasted, cells
    cdef int index
    for _ in range(50):
        wasted = cells = 0
        for index in range(low, high):
            if remap.bins.all[index].count:
                cells += remap.bins.all[index].count
                wasted += remap.bins.all[index].count * max(
                    bound_until(remap, consumer, index, clock, 0)
                    - 3 * bound_until(remap, consumer, index, 0, 0), 0
                )
        if wasted * clock <= (0.1 * cells + 100) * pace:
            break
        clock *= 0.5
    return clock


cdef inline void swap(Bin* bin, int64_t i, int64_t j) noexcept nogil:
    bin.labels[i], bin.labels[j] = bin.labels[j], bin.labels[i]
    if bin.ids != NULL:
        bin.ids[i], bin.ids[j] = bin.ids[j], bin.ids[i]


cdef void sift_up(Bin* bin, int64_t slot) noexcept nogil:
    while slot > 0 and bin.labels[slot] > bin.labels[(slot - 1) // 2]:
        swap(bin, slot, (slot - 1) // 2)
        slot = (slot - 1) // 2


cdef void sift_down(Bin* bin, int64_t slot) noexcept nogil:
    cdef int64_t child
    while 2 * slot + 1 < bin.count:
        child = 2 * slot + 1
        child += child + 1 < bin.count and bin.labels[child + 1] > bin.labels[child]
        if bin.labels[slot] >= bin.labels[child]:
            return
        swap(bin, slot, child)
        slot = child


cdef void watch_leader(Remap* remap, Consumer* consumer, int index) noexcept nogil:
    """Tell the integrator how far the bin's heaviest cell is from the barrier, relative to it."""
    cdef int term, barrier = remap.expansions[index].barrier
    cdef const Bin* bin = remap.bins.all + index
    cdef const double* series = series_of(remap, index)
    cdef double mass = remap.barriers[index]
    if bin.count == 0:
        consumer.room[barrier] = INFINITY
        return
    consumer.room[barrier] = (WALL if mass == 1 else 1) - bin.labels[0] / mass
    for term in range(consumer.integrals):
        consumer.leaders[barrier * consumer.integrals + term] = polynomial(
            series + term * ORDER, local(remap, index, bin.labels[0])
        ) / mass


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


cdef void count_bin(const Remap* remap, Consumer* consumer, int index) noexcept nogil:
    cdef const Bin* bin = remap.bins.all + index
    cdef double sums[ORDER]
    sum_powers(bin.labels, bin.count, remap.centres[index], remap.scales[index], sums)
    consumer.mass[0] += sums[0]
    sums[0] = bin.count
    count_in(remap, consumer, index, sums)


cdef bint move_cells(Remap* remap, const Consumer* consumer, const double* state) noexcept nogil:
    """Make each label the present mass. From the top down, so that no cell moves twice."""
    cdef Bins* bins = &remap.bins
    cdef Bin* bin
    cdef double c[ORDER]
    cdef double mass, top
    cdef const double* labels
    cdef int64_t slot
    cdef int index
    for index in range(bins.high - 1, bins.low - 1, -1):
        bin = bins.all + index
        if bin.count == 0:
            continue
        gain(remap, consumer, state, index, c)
        grow_all(c, remap.centres[index], remap.scales[index], bin.labels, bin.count)
        top = remap.edges[index + 1] if index + 1 < bins.size else INFINITY
        labels = bin.labels
        for slot in range(bin.count - 1, -1, -1):
            mass = labels[slot]
            if mass >= top:
                if not push(
                    bins, walk(remap.edges, bins.size, index + 1, mass), mass, id_of(bin, slot)
                ):
                    return False
                pull(bin, slot)
        trim(bin, bins.keeps_ids)
    return True


cdef void open_remap(Remap* remap, Vessel* vessel, int strain) noexcept nogil:
    """Start a window. Every label must be its cell's present mass."""
    cdef Consumer* consumer = vessel.consumers + strain
    cdef Bin* bin
    cdef int index, rank = consumer.speeds.rank
    cdef int64_t slot
    cdef double end = 1e30
    if consumer.integrals == 0:
        consumer.first, consumer.integrals = vessel.size, LINEAR if rank == 1 else INTEGRALS
        vessel.size += consumer.integrals
    remap.window += 1
    vessel.state[consumer.clock] = 0
    memset(vessel.state + consumer.first, 0, consumer.integrals * sizeof(double))
    memset(consumer.weights, 0, consumer.integrals * sizeof(double))
    memset(consumer.mass, 0, sizeof(consumer.mass))
    consumer.sensitivity[0] = consumer.sensitivity[1] = 0
    if rank == 1:
        remap.taylor[0][0] = 1
    else:
        fit_cubics(remap, vessel, consumer)
    if remap.resting:
        memset(remap.taylor, 0, rank * sizeof(remap.taylor[0]))
    for index in range(consumer.barriers):
        consumer.room[index] = INFINITY
    narrow(&remap.bins)
    for index in range(remap.bins.low, remap.bins.high):
        bin = remap.bins.all + index
        if bin.count:
            end = min(end, expand(remap, consumer, index))
            count_bin(remap, consumer, index)
            if remap.expansions[index].barrier >= 0:
                for slot in range(bin.count // 2 - 1, -1, -1):
                    sift_down(bin, slot)
                watch_leader(remap, consumer, index)
    consumer.clock_hard = INFINITY
    end_window_by(
        consumer,
        thrifty_end(remap, consumer, vessel.state[0], remap.bins.low, remap.bins.high, end),
    )


cdef bint is_at_rest(
    const Remap* remap, const Consumer* consumer, const double* state, double nothing
) noexcept nogil:
    cdef const Bin* bin
    cdef double c[ORDER]
    cdef double label
    cdef int64_t slot
    cdef int index
    for index in range(remap.bins.low, remap.bins.high):
        bin = remap.bins.all + index
        if bin.count:
            gain(remap, consumer, state, index, c)
        for slot in range(bin.count):
            label = bin.labels[slot]
            if grown(c, local(remap, index, label), label) > label * (1 + nothing):
                return False
    return True


cdef bint next_window(Remap* remap, Vessel* vessel, int strain, bint may_rest) noexcept nogil:
    cdef const Consumer* consumer = vessel.consumers + strain
    cdef double clock = vessel.state[consumer.clock]
    remap.resting = may_rest and clock >= consumer.clock_soft and is_at_rest(
        remap, consumer, vessel.state, 1e-12 * clock * consumer.clock_unit
    )
    if not move_cells(remap, consumer, vessel.state):
        return False
    open_remap(remap, vessel, strain)
    return True


cdef int remap_insert(
    Remap* remap, Vessel* vessel, int strain, double mass, int64_t cell
) noexcept nogil:
    """Return the bin, or -1 if there is no memory."""
    cdef Consumer* consumer = vessel.consumers + strain
    cdef int index = last_below(remap.edges, remap.bins.size, mass)
    cdef Bin* bin = remap.bins.all + index
    cdef double c[ORDER]
    cdef double label = mass, end, u, miss
    if remap.resting:
        vessel.due = True
        if not next_window(remap, vessel, strain, False):
            return -1
    if remap.expansions[index].window != remap.window:
        end_window_by(consumer, expand(remap, consumer, index))
        if window_is_over(vessel, strain, vessel.state):
            if not next_window(remap, vessel, strain, False):
                return -1
            end_window_by(consumer, expand(remap, consumer, index))
        vessel.due = True
    gain(remap, consumer, vessel.state, index, c)
    for _ in range(8):
        u = local(remap, index, label)
        miss = label + polynomial(c, u) - mass
        label -= miss / (1 + polynomial_slope(c, u) * remap.scales[index])
        # Newton's step has squared that.
        if fabs(miss) < 1e-7 * mass or fabs(miss) * remap.scales[index] < 3e-6:
            break
    if not push(&remap.bins, index, label, cell):
        return -1
    count_one(remap, consumer, index, label, 1)
    if bin.count == 1:
        end = thrifty_end(remap, consumer, vessel.state[0], index, index + 1, consumer.clock_hard)
        if end < consumer.clock_hard:
            end_window_by(consumer, end)
            vessel.due = True
    if remap.expansions[index].barrier >= 0:
        sift_up(bin, bin.count - 1)
        if bin.labels[0] == label:
            watch_leader(remap, consumer, index)
            vessel.due |= has_arrived(remap, consumer, vessel.state, index)
    return index


cdef void remap_remove(Remap* remap, Consumer* consumer, int index, int64_t slot) noexcept nogil:
    cdef Bin* bin = remap.bins.all + index
    count_one(remap, consumer, index, bin.labels[slot], -1)
    pull(bin, slot)
    if remap.expansions[index].barrier >= 0:
        if slot < bin.count:
            sift_up(bin, slot)
            sift_down(bin, slot)
        if slot == 0:
            watch_leader(remap, consumer, index)


cdef inline bint has_arrived(
    const Remap* remap, const Consumer* consumer, const double* state, int index
) noexcept nogil:
    cdef int barrier = remap.expansions[index].barrier
    return barrier >= 0 and at_barrier(consumer, barrier, state)


cdef Outcome remap_renew(Remap* remap, Vessel* vessel, int strain) noexcept nogil:
    """Hand on the cells that have reached a barrier, and end the window if it is over."""
    cdef Consumer* consumer = vessel.consumers + strain
    cdef Bin* bin
    cdef double mass
    cdef int64_t cell
    cdef int index
    while True:
        index = remap.bins.low if consumer.barriers else remap.bins.high
        while index < remap.bins.high and not has_arrived(remap, consumer, vessel.state, index):
            index += 1
        if index < remap.bins.high:
            if remap.barriers[index] == 1:
                return OUTGROWN
            bin = remap.bins.all + index
            mass = remap_mass(remap, consumer, vessel.state, index, bin.labels[0])
            cell = id_of(bin, 0)
            remap_remove(remap, consumer, index, 0)
            if remap_insert(remap, vessel, strain, max(mass, remap.barriers[index]), cell) < 0:
                return NO_MEMORY
        elif not window_is_over(vessel, strain, vessel.state):
            return FINE
        elif not next_window(remap, vessel, strain, not remap.resting):
            return NO_MEMORY
