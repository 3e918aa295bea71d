# Cells that are never moved, for growth of the form f(s) g(x).
#
# A cell's position, ∫ dx / g, is its row plus its label plus the strain's phase, ∫ f(S) dt.
# Labels lie in [-1/2, 1/2]. Once the phase has passed 1/2 it goes back by 1, and every bin goes
# up a row. Each row has a polynomial in label + phase that gives the mass, so the total mass
# is a polynomial in the phase, which follows from the sums of the labels' powers.

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove, memset

from .bins cimport Bin, Bins, narrow, pull, push, trim
from ..pairs cimport Pair, add_scaled, pair, product
from ..tables cimport Table, lookup
from ..vessel.consumers cimport TERMS, Consumer, mass_at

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
    # The rest is for pool.pxd.
    Consumer* own
    Lattice* first
    Lattice* next
    double speed            # of the phase, against the others'
    double clock_unit       # the relative growth in one row
    bint vacant
    bint scattered


cdef inline double phase_of(const Lattice* lattice, const double* state) noexcept nogil:
    return lattice.phase + lattice.ratio * state[lattice.consumer.clock]


cdef inline const double* terms_of(const Lattice* lattice, Py_ssize_t row) noexcept nogil:
    return lattice.rows + row * (TERMS * TERMS)


cdef inline double lattice_mass(
    const Lattice* lattice, int row, double label, double phase
) noexcept nogil:
    return mass_at(terms_of(lattice, row), label + phase)


cdef inline void count_in(Lattice* lattice, int row, double u, double sign) noexcept nogil:
    """Add a cell with label u to the sums and to the total mass, or take it away."""
    cdef Pair* sums = <Pair*>lattice.bins.all[row].sums
    cdef Pair first = pair(sign, sign * u)
    cdef double u2 = u * u, u4 = u2 * u2
    sums[0] = add_scaled(sums[0], 1, first)
    sums[1] = add_scaled(sums[1], u2, first)
    sums[2] = add_scaled(sums[2], u4, first)
    u += lattice.phase
    u2 = u * u
    u4 = u2 * u2
    # Each power of u has three pairs of terms. Those of degree 6 and up are zero.
    cdef const Pair* terms = <const Pair*>terms_of(lattice, row)
    cdef Pair low = add_scaled(
        add_scaled(add_scaled(terms[0], u, terms[3]), u2, add_scaled(terms[6], u, terms[9])),
        u4,
        add_scaled(terms[12], u, terms[15]),
    )
    cdef Pair middle = add_scaled(
        add_scaled(terms[1], u, terms[4]), u2, add_scaled(terms[7], u, terms[10])
    )
    cdef Pair high = add_scaled(terms[2], u, terms[5])
    add_to_mass(lattice, 0, sign, low)
    add_to_mass(lattice, 1, sign, middle)
    add_to_mass(lattice, 2, sign, high)


cdef inline void add_to_mass(Lattice* lattice, int i, double sign, Pair terms) noexcept nogil:
    cdef Pair* own = <Pair*>lattice.mass + i
    cdef Pair* pooled = <Pair*>lattice.consumer.mass + i
    own[0] = add_scaled(own[0], sign, terms)
    pooled[0] = add_scaled(pooled[0], sign, product((<const Pair*>lattice.weights)[i], terms))


cdef inline void count_row(const Lattice* lattice, int row, Pair* mass) noexcept nogil:
    """Add all the row's cells to the total mass."""
    cdef const Pair* terms = <const Pair*>terms_of(lattice, row)
    cdef const double* sums = lattice.bins.all[row].sums
    cdef int power, i
    for power in range(TERMS):
        for i in range(3 - power // 2):
            mass[i] = add_scaled(mass[i], sums[power], terms[3 * power + i])


cdef inline void move_phase(Lattice* lattice, double rise) noexcept nogil:
    """Taylor's shift of the total mass."""
    cdef int power, i
    lattice.phase += rise
    for power in range(TERMS - 1):
        for i in range(TERMS - 2, power - 1, -1):
            lattice.mass[i] += rise * lattice.mass[i + 1]


cdef inline double lattice_place(const Lattice* lattice, double phase, double mass) noexcept nogil:
    """The row plus the label. The mass must be in the lattice's range."""
    return lookup(&lattice.position, mass) - phase


cdef inline int lattice_insert(Lattice* lattice, double place, int64_t cell) noexcept nogil:
    """Return the row, or -1 if there is no memory."""
    cdef int row = <int>(place + 0.5)
    if not push(&lattice.bins, row, place - row, cell):
        return -1
    count_in(lattice, row, place - row, 1)
    return row


cdef inline void lattice_remove(Lattice* lattice, int row, int64_t slot) noexcept nogil:
    cdef Bin* bin = lattice.bins.all + row
    count_in(lattice, row, bin.labels[slot], -1)
    pull(bin, slot)


cdef inline bint lattice_shift(Lattice* lattice) noexcept nogil:
    """Start the next window. False, with nothing changed, if a cell would leave the top."""
    cdef Bins* bins = &lattice.bins
    cdef double phase = lattice.phase - 1
    cdef Pair mass[3]
    cdef Bin* bin
    cdef Bin spare
    cdef int row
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
