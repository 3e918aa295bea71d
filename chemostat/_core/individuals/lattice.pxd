# Cells that are never moved, for growth of the form f(s) g(x).
#
# A cell's position, ∫ dx / g, is its row plus its label plus the strain's phase, ∫ f(S) dt.
# Labels lie in [-1/2, 1/2]. Once the phase has passed 1/2 it goes back by 1, and every bin goes
# up a row. Each row has a polynomial in label + phase that gives the mass, so the total mass
# is a polynomial in the phase, which follows from the sums of the labels' powers.

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove, memset

from .bins cimport Bin, Bins, narrow, pull, push, trim
from ..bits cimport ROUNDER, bits_of
from ..quads cimport Quad, plus, plus_scaled, plus_times, quad, scaled, times
from ..tables cimport Table, lookup, polynomial
from ..vessel.consumers cimport TERMS, Consumer

cdef extern from *:
    """
    #define CHEMOSTAT_LAST_PHASE 0.62
    #define CHEMOSTAT_LEEWAY 0.12
    """
    const double LAST_PHASE "CHEMOSTAT_LAST_PHASE"  # at which a row's polynomial holds
    const double LEEWAY "CHEMOSTAT_LEEWAY"  # before a horizon, in which the next may be set

cdef enum:
    EIGHTHS = 17  # of a row, through which its cells may pass in one window
    CEILING_WORTH = 60  # events in a row, for each bin, at which one more renewal pays

cdef struct Place:
    Py_ssize_t row
    double label

cdef struct Part:  # of a cell in `Lattice.mass`
    Quad low
    Quad high

cdef struct Lattice:
    bint in_use
    Consumer* consumer      # its pool's
    double phase            # when that one's clock reads 0
    double ratio            # of the phase's speed to the clock's
    double mass[TERMS]      # the total, as a polynomial in the rise of the phase since then
    double weights[TERMS]   # of those terms in the consumer's
    Bins bins
    const double* rows      # [row, power of the label, power of the phase]
    double lightest
    double heaviest
    Table position
    const double* bounds    # [band, row]
    const double* withdrawal_bounds
    const double* slack     # [row, eighth]: the share of the bound that is not needed so far
    double fastest          # a bound on the phase's speed
    double horizon          # the phase up to which its bins' ceilings hold
    # The rest is for pool.pxd.
    Consumer* own
    Lattice* first
    Lattice* next
    double speed            # of the phase, against the others'
    double clock_unit       # the relative growth in one row
    bint vacant
    bint scattered


cdef inline double phase_of(const Lattice* lattice, const double* state, bint lone) noexcept nogil:
    if lone:
        return lattice.phase + state[1]
    return lattice.phase + lattice.ratio * state[lattice.consumer.clock]


cdef inline const double* terms_of(const Lattice* lattice, Py_ssize_t row) noexcept nogil:
    return lattice.rows + row * (TERMS * TERMS)


cdef inline double slack_until(
    const Lattice* lattice, Py_ssize_t row, double label, double phase
) noexcept nogil:
    """The share of its row's bound that a cell does not need before this phase."""
    cdef double eighths = 8 * (label + min(lattice.horizon, phase) + 1)
    return lattice.slack[row * EIGHTHS + <Py_ssize_t>eighths]


cdef inline void set_horizon(Lattice* lattice, int64_t count) noexcept nogil:
    """At the end of an eighth. The more events a row holds, the nearer it pays to have it."""
    cdef double events = count * lattice.clock_unit  # about one for each cell's worth of growth
    cdef double eighths = 1 + <int>CEILING_WORTH * (lattice.bins.high - lattice.bins.low) / events
    cdef int spared = <int>(8 * (LAST_PHASE - lattice.phase)) - <int>min(eighths, <int>EIGHTHS)
    lattice.horizon = LAST_PHASE - 0.125 * max(spared, 0)


cdef inline double lattice_mass(
    const Lattice* lattice, Py_ssize_t row, double label, double phase
) noexcept nogil:
    return polynomial(terms_of(lattice, row), label + phase)


cdef inline void find_part(const Lattice* lattice, Place place, Part* part) noexcept nogil:
    cdef double u = place.label + lattice.phase
    cdef Quad v = quad(u, u, u, u), v2 = times(v, v)
    # Each power of u has two quads of terms. Those of degree 8 and up are zero.
    cdef const Quad* t = <const Quad*>terms_of(lattice, place.row)
    part.low = plus_times(
        plus_times(plus_times(t[0], v, t[2]), v2, plus_times(t[4], v, t[6])),
        times(v2, v2),
        plus_times(plus_times(t[8], v, t[10]), v2, plus_times(t[12], v, t[14])),
    )
    part.high = plus_times(plus_times(t[1], v, t[3]), v2, plus_times(t[5], v, t[7]))


cdef inline void add_mass(Lattice* lattice, double sign, const Part* part) noexcept nogil:
    cdef Quad* own = <Quad*>lattice.mass
    cdef Quad* pooled = <Quad*>lattice.consumer.mass
    cdef const Quad* weights = <const Quad*>lattice.weights
    pooled[0] = plus_scaled(pooled[0], sign, times(weights[0], part.low))
    pooled[1] = plus_scaled(pooled[1], sign, times(weights[1], part.high))
    own[0], own[1] = plus_scaled(own[0], sign, part.low), plus_scaled(own[1], sign, part.high)


cdef inline void add_powers(Lattice* lattice, double sign, Place place) noexcept nogil:
    cdef Quad* sums = <Quad*>lattice.bins.all[place.row].sums
    cdef double u = place.label, u2 = u * u
    cdef Quad powers = quad(1, u, u2, u2 * u)
    sums[0] = plus_scaled(sums[0], sign, powers)
    sums[1] = plus_scaled(sums[1], sign * (u2 * u2), powers)


cdef inline void count_row(const Lattice* lattice, Py_ssize_t row, Quad* mass) noexcept nogil:
    """Add all the row's cells to the total mass."""
    cdef const Quad* terms = <const Quad*>terms_of(lattice, row)
    cdef const double* sums = lattice.bins.all[row].sums
    cdef Quad low = scaled(sums[0], terms[0]), high = scaled(sums[0], terms[1])
    cdef int power
    for power in range(1, TERMS):
        low = plus_scaled(low, sums[power], terms[2 * power])
        if power < 4:
            high = plus_scaled(high, sums[power], terms[2 * power + 1])
    mass[0], mass[1] = plus(mass[0], low), plus(mass[1], high)


cdef inline void move_phase(Lattice* lattice, double rise) noexcept nogil:
    """Taylor's shift of the total mass."""
    cdef int power, i
    lattice.phase += rise
    for power in range(TERMS - 1):
        for i in range(TERMS - 2, power - 1, -1):
            lattice.mass[i] += rise * lattice.mass[i + 1]


cdef inline Place place_at(double position) noexcept nogil:
    """From the row plus the label."""
    cdef double rounded = position + ROUNDER
    return Place(bits_of(rounded) & 0xFFFF, position - (rounded - ROUNDER))


cdef inline Py_ssize_t put(Lattice* lattice, Place place, int64_t cell) noexcept nogil:
    """Return the row, or -1 if there is no memory."""
    if not push(&lattice.bins, place.row, place.label, cell):
        return -1
    add_powers(lattice, 1, place)
    return place.row


cdef inline void take(Lattice* lattice, Py_ssize_t row, int64_t slot, Part* part) noexcept nogil:
    cdef Place place = Place(row, lattice.bins.all[row].labels[slot])
    pull(lattice.bins.all + row, slot)
    add_powers(lattice, -1, place)
    find_part(lattice, place, part)


cdef inline Py_ssize_t lattice_insert(
    Lattice* lattice, double phase, double mass, int64_t cell
) noexcept nogil:
    """Return as `put` does. The mass must be in the lattice's range."""
    cdef Place place = place_at(lookup(&lattice.position, mass) - phase)
    cdef Part part
    if put(lattice, place, cell) < 0:
        return -1
    find_part(lattice, place, &part)
    add_mass(lattice, 1, &part)
    return place.row


cdef inline void lattice_remove(Lattice* lattice, Py_ssize_t row, int64_t slot) noexcept nogil:
    cdef Part part
    take(lattice, row, slot, &part)
    add_mass(lattice, -1, &part)


cdef inline void lattice_replace(
    Lattice* lattice, double phase, Py_ssize_t row, int64_t slot, const double* masses,
    const int64_t* ids, Py_ssize_t* rows,
) noexcept nogil:
    """Remove one and insert two, in the order that lets the vessel's next step start soonest."""
    cdef double light = lookup(&lattice.position, masses[0]) - phase
    cdef double heavy = lookup(&lattice.position, masses[1]) - phase
    cdef Part mother, daughter, total
    take(lattice, row, slot, &mother)
    cdef Place first = place_at(light), second = place_at(heavy)
    find_part(lattice, first, &daughter)
    find_part(lattice, second, &total)
    total.low = plus(total.low, plus_scaled(daughter.low, -1, mother.low))
    total.high = plus(total.high, plus_scaled(daughter.high, -1, mother.high))
    add_mass(lattice, 1, &total)
    rows[0] = put(lattice, first, ids[0])
    rows[1] = put(lattice, second, ids[1])


cdef inline bint lattice_shift(Lattice* lattice) noexcept nogil:
    """Start the next window. False, with nothing changed, if a cell would leave the top."""
    cdef Bins* bins = &lattice.bins
    cdef double phase = lattice.phase - 1
    cdef Quad mass[2]
    cdef Bin* bin
    cdef Bin spare
    cdef Py_ssize_t row
    narrow(bins)
    if bins.high == bins.size:
        return False
    # The empty bin above goes to the bottom, with its memory.
    spare = bins.all[bins.high]
    memmove(bins.all + bins.low + 1, bins.all + bins.low, (bins.high - bins.low) * sizeof(Bin))
    bins.all[bins.low] = spare
    bins.high += 1
    memset(mass, 0, sizeof(mass))
    for row in range(bins.low, bins.high):
        bin = bins.all + row
        trim(bin, bins.keeps_ids)
        if bin.count == 0:
            memset(bin.sums, 0, sizeof(bin.sums))  # rounding ends with the cohort
        else:
            count_row(lattice, row, mass)
    memcpy(lattice.mass, mass, sizeof(mass))
    lattice.phase = 0
    move_phase(lattice, phase)
    return True
