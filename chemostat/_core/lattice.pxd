# Cells that are never moved, for growth of the form f(s) g(x).
#
# A cell's position, ∫ dx / g, is its row plus its label plus the strain's clock, ∫ f(S) dt.
# Labels lie in [-1/2, 1/2]. When the clock passes 1/2 it goes back by 1, and every bin goes
# up a row. Each row has a polynomial in label + clock that gives the mass, so the total mass
# is a polynomial in the clock, which follows from the sums of the labels' powers.

from libc.stdint cimport int64_t
from libc.string cimport memmove, memset

from .bins cimport Bin, Bins, narrow, pull, push, trim
from .tables cimport Table, lookup
from .vessel cimport TERMS, Consumer, mass_at

cdef struct Lattice:
    Bins bins
    Table position
    const double* rows    # [row, power]
    const double* bounds  # [band, row]
    const double* withdrawal_bounds
    double lightest
    double heaviest


cdef inline void open_lattice(Consumer* consumer) noexcept nogil:
    consumer.clock_soft, consumer.clock_hard = 0.5, 0.62


cdef inline double lattice_mass(
    const Lattice* lattice, int row, double label, double clock
) noexcept nogil:
    return mass_at(lattice.rows + row * TERMS, label + clock)


cdef inline void count_in(
    Lattice* lattice, Consumer* consumer, int row, double u, double sign
) noexcept nogil:
    """Add a cell with label u to the sums and to the total mass, or take it away."""
    cdef const double* p = lattice.rows + row * TERMS
    cdef double* sums = lattice.bins.all[row].sums
    cdef double* mass = consumer.mass
    cdef double u1 = sign * u, u2 = u1 * u, square = u * u
    cdef double u3 = u1 * square, u4 = u2 * square, u5 = u3 * square
    sums[0] += sign
    sums[1] += u1
    sums[2] += u2
    sums[3] += u3
    sums[4] += u4
    sums[5] += u5
    add_shifted(mass, p, sign, u1, u2, u3, u4, u5)


cdef inline void add_shifted(
    double* mass, const double* p,
    double u0, double u1, double u2, double u3, double u4, double u5,
) noexcept nogil:
    """Add p(u + clock) as a polynomial in the clock, given the powers of u or their sums."""
    mass[0] += p[0] * u0 + p[1] * u1 + p[2] * u2 + p[3] * u3 + p[4] * u4 + p[5] * u5
    mass[1] += p[1] * u0 + 2 * p[2] * u1 + 3 * p[3] * u2 + 4 * p[4] * u3 + 5 * p[5] * u4
    mass[2] += p[2] * u0 + 3 * p[3] * u1 + 6 * p[4] * u2 + 10 * p[5] * u3
    mass[3] += p[3] * u0 + 4 * p[4] * u1 + 10 * p[5] * u2
    mass[4] += p[4] * u0 + 5 * p[5] * u1
    mass[5] += p[5] * u0


cdef inline int lattice_insert(
    Lattice* lattice, Consumer* consumer, double clock, double mass, int64_t cell
) noexcept nogil:
    """Return the row, or -1 if there is no memory. The mass must be in the lattice's range."""
    cdef double place = lookup(&lattice.position, mass) - clock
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
    cdef const double* u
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
    memset(consumer.mass, 0, sizeof(consumer.mass))
    for row in range(bins.low, bins.high):
        bin = bins.all + row
        trim(bin, bins.keeps_ids)
        if bin.count == 0:
            memset(bin.sums, 0, sizeof(bin.sums))  # rounding ends with the cohort
        else:
            u = bin.sums
            add_shifted(
                consumer.mass, lattice.rows + row * TERMS, u[0], u[1], u[2], u[3], u[4], u[5]
            )
    return True
