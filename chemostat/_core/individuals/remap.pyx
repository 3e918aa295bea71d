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

from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from .barriers cimport has_arrived, sift_down, sift_up, watch_leader
from .bins cimport Bin, id_of, narrow, pull, push, trim
from .expansions cimport count_bin, count_one, expand, fit_cubics, gain, local
from .labels cimport grow_all, grown
from ..status cimport FINE, NO_MEMORY, OUTGROWN
from ..tables cimport ORDER, last_below, polynomial, polynomial_slope, walk
from ..vessel.consumers cimport INTEGRALS, LINEAR, clock_speed
from ..vessel.limits cimport window_is_over

cdef enum:
    SCANNED = 512  # cells at a time


cdef double remap_mass(
    const Remap* remap, const Consumer* consumer, const double* state, int index, double label
) noexcept nogil:
    cdef double c[ORDER]
    gain(remap, consumer, state, index, c)
    return grown(c, local(remap, index, label), label)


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


cdef bint pass_up(Remap* remap, int index) noexcept nogil:
    """Hand on the cells that have outgrown the bin. False if there is no memory."""
    cdef Bins* bins = &remap.bins
    cdef Bin* bin = bins.all + index
    cdef double mass, top = remap.edges[index + 1]
    cdef int64_t leaving[SCANNED]
    cdef int64_t slot, count, start, end = bin.count
    cdef int above
    while end > 0:
        count, start = 0, max(end - SCANNED, 0)
        for slot in range(end - 1, start - 1, -1):  # listed first, with no branch to mispredict
            leaving[count] = slot
            count += bin.labels[slot] >= top
        for slot in leaving[:count]:
            mass = bin.labels[slot]
            above = walk(remap.edges, bins.size, index + 1, mass)
            if not push(bins, above, mass, id_of(bin, slot)):
                return False
            pull(bin, slot)
        end = start
    return True


cdef bint move_cells(Remap* remap, const Consumer* consumer, const double* state) noexcept nogil:
    """Make each label the present mass. From the top down, so that no cell moves twice."""
    cdef Bins* bins = &remap.bins
    cdef Bin* bin
    cdef double c[ORDER]
    cdef int index
    for index in range(bins.high - 1, bins.low - 1, -1):
        bin = bins.all + index
        if bin.count == 0:
            continue
        gain(remap, consumer, state, index, c)
        grow_all(c, remap.centres[index], remap.scales[index], bin.labels, bin.count)
        if index + 1 < bins.size and not pass_up(remap, index):
            return False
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
