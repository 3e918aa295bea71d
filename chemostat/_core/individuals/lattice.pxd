# Cells that are never moved, for growth of the form f(s) g(x).
#
# A cell's position, ∫ dx / g, is its row plus its label plus the strain's clock, ∫ f(S) dt.
# Labels lie in [-1/2, 1/2]. When the clock passes 1/2 it goes back by 1, and every bin goes
# up a row. Each row has a polynomial in label + clock that gives the mass, so the total mass
# is a polynomial in the clock, which follows from the sums of the labels' powers.

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove, memset

from .bins cimport Bin, Bins, narrow, pull, push, trim
from ..pairs cimport Pair, add_scaled, pair
from ..tables cimport Table, lookup
from ..vessel.consumers cimport TERMS, Consumer, mass_at

cdef struct Lattice:
    Bins bins
    Table position
    const double* rows    # [row, power of the label, power of the clock]
    const double* bounds  # [band, row]
    const double* withdrawal_bounds
    double lightest
    double heaviest


cdef inline void open_lattice(Consumer* consumer) noexcept nogil:
    consumer.clock_soft, consumer.clock_hard = 0.5, 0.62


cdef inline const double* terms_of(const Lattice* lattice, Py_ssize_t row) noexcept nogil:
    return lattice.rows + row * (TERMS * TERMS)


cdef inline double lattice_mass(
    const Lattice* lattice, int row, double label, double clock
) noexcept nogil:
    return mass_at(terms_of(lattice, row), label + clock)


cdef inline void count_in(
    Lattice* lattice, Consumer* consumer, int row, double u, double sign
) noexcept nogil:
    """Add a cell with label u to the sums and to the total mass, or take it away."""
    cdef Pair* sums = <Pair*>lattice.bins.all[row].sums
    cdef Pair first = pair(sign, sign * u)
    cdef double u2 = u * u, u4 = u2 * u2
    sums[0] = add_scaled(sums[0], 1, first)
    sums[1] = add_scaled(sums[1], u2, first)
    sums[2] = add_scaled(sums[2], u4, first)
    # Each power of u has three pairs of terms. Those of degree 6 and up are zero.
    cdef const Pair* terms = <const Pair*>terms_of(lattice, row)
    cdef Pair* mass = <Pair*>consumer.mass
    cdef Pair low = add_scaled(
        add_scaled(add_scaled(terms[0], u, terms[3]), u2, add_scaled(terms[6], u, terms[9])),
        u4,
        add_scaled(terms[12], u, terms[15]),
    )
    cdef Pair middle = add_scaled(
        add_scaled(terms[1], u, terms[4]), u2, add_scaled(terms[7], u, terms[10])
    )
    cdef Pair high = add_scaled(terms[2], u, terms[5])
    mass[0] = add_scaled(mass[0], sign, low)
    mass[1] = add_scaled(mass[1], sign, middle)
    mass[2] = add_scaled(mass[2], sign, high)


cdef inline void count_row(const Lattice* lattice, int row, Pair* mass) noexcept nogil:
    """Add all the row's cells to the total mass."""
    cdef const Pair* terms = <const Pair*>terms_of(lattice, row)
    cdef const double* sums = lattice.bins.all[row].sums
    cdef int power, i
    for power in range(TERMS):
        for i in range(3 - power // 2):
            mass[i] = add_scaled(mass[i], sums[power], terms[3 * power + i])


cdef inline double lattice_place(const Lattice* lattice, double clock, double mass) noexcept nogil:
    """The row plus the label. The mass must be in the lattice's range."""
    return lookup(&lattice.position, mass) - clock


cdef inline int lattice_insert(
    Lattice* lattice, Consumer* consumer, double place, int64_t cell
) noexcept nogil:
    """Return the row, or -1 if there is no memory."""
    cdef int row = <int>(place + 0.5)
    if not push(&lattice.bins, row, place - row, cell):
        return -1
    count_in(lattice, consumer, row, place - row, 1)
    return row


cdef inline void lattice_remove(
    Lattice* lattice, Consumer* consumer, int row, int64_t slot
) noexcept nogil:
    cdef Bin* bin = lattice.bins.all + row
    count_in(lattice, consumer, row, bin.labels[slot], -1)
    pull(bin, slot)


cdef inline bint lattice_shift(Lattice* lattice, Consumer* consumer, double* clock) noexcept nogil:
    """Start the next window. False, with nothing changed, if a cell would leave the top."""
    cdef Bins* bins = &lattice.bins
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
    clock[0] -= 1
    memset(mass, 0, sizeof(mass))
    for row in range(bins.low, bins.high):
        bin = bins.all + row
        trim(bin, bins.keeps_ids)
        if bin.count == 0:
            memset(bin.sums, 0, sizeof(bin.sums))  # rounding ends with the cohort
        else:
            count_row(lattice, row, mass)
    memcpy(consumer.mass, mass, sizeof(mass))
    return True
