"""The IDE's operators at work: products, and solves in quadratic time.

The unknowns are the integrals of the density against each element's Legendre polynomials.
Cells grow into the next element and divide into lighter ones, so the matrix is triangular
but for a narrow band. Matrices are stored by columns: [from, to].
"""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memset

from ..tables cimport MOST_RANK, bind_table, locate, slope_on, value_on

cdef extern from "clones.h":
    """
    CHEMOSTAT_HOT static void add_columns(double*, const double*, int, const double*, int);
    CHEMOSTAT_HOT static void back_substitute(const double*, int, double*);
    CHEMOSTAT_HOT static int eliminate(double*, int, double*, int*);
    """


cdef inline void add_scaled(
    double* total, const double* term, double factor, int size
) noexcept nogil:
    cdef int i
    for i in range(size):
        total[i] += factor * term[i]


cdef inline void add_element(
    double* total, const double* columns, int stride, const double* factors, int size
) noexcept nogil:
    """Add the columns of one element in one pass."""
    cdef double local[MODES]
    cdef double value
    cdef int i, mode
    for mode in range(MODES):
        local[mode] = factors[mode]
    for i in range(size):
        value = total[i]
        for mode in range(MODES):
            value += local[mode] * columns[mode * stride + i]
        total[i] = value


cdef void add_columns "add_columns"(
    double* total, const double* columns, int stride, const double* factors, int size
) noexcept nogil:
    """`add_element` for long columns, which gain from wide registers."""
    add_element(total, columns, stride, factors, size)


cdef inline void factors_at(const Table* table, double s, bint slopes, double* out) noexcept nogil:
    cdef int k, piece = locate(table, s) if table.rank else 0
    for k in range(table.rank):
        out[k] = slope_on(table, piece, k, s) if slopes else value_on(table, piece, k, s)


cdef inline bint combine(
    const double* blocks, size_t stride, const double* factors, int rank, double* out
) noexcept nogil:
    """Sum one element's blocks over the factors of the substrate. False if they are all 0."""
    cdef int k, i
    cdef bint any_nonzero = False
    memset(out, 0, MODES * MODES * sizeof(double))
    for k in range(rank):
        add_scaled(out, blocks + k * stride, factors[k], MODES * MODES)
    for i in range(MODES * MODES):
        any_nonzero |= out[i] != 0
    return any_nonzero


cdef inline double trace(const double* u) noexcept nogil:
    """The density at an element's upper end, times its width."""
    cdef double total = 0
    cdef int mode
    for mode in range(MODES):
        total += (2 * mode + 1) * u[mode]
    return total


cdef inline double weighted(
    const double* values, size_t stride, const double* f, int rank
) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(rank):
        total += f[k] * values[k * stride]
    return total


cdef class Block:
    def __init__(self, operators, int first):
        self.operators, self.first = operators, first
        self.edges = operators.edges
        self.elements = len(operators.edges) - 1
        self.size = self.elements * MODES
        bind_table(&self.speeds, operators.speeds)
        bind_table(&self.division_factors, operators.division_factors)
        self.transport, self.outflow = operators.transport, operators.outflow
        self.uptake, self.division = operators.uptake, operators.division
        self.daughters, self.withdrawal = operators.daughters, operators.withdrawal
        if operators.death is not None:
            bind_table(&self.death_factors, operators.death_factors)
            self.death = operators.death
        self.matrix = np.empty((self.size, self.size))
        self.multipliers = np.empty((self.size, 2 * MODES))
        self.pivots = np.empty(self.size, dtype=np.intc)
        self.uptake_row = np.empty(self.size)

    def dense(self, double s, double dilution):
        """The operator as a matrix [to, from], and the uptake of each mode."""
        np.asarray(self.matrix).fill(0)
        self.fill(s, dilution, 0)
        return -np.asarray(self.matrix).T, np.array(self.uptake_row)

    def sensitivity(self, double s, const double[::1] u):
        """The derivatives in S of du/dt and of the uptake."""
        cdef double[::1] out = np.empty(self.size)
        if u.shape[0] != self.size:
            raise ValueError("the modes belong to another mesh")
        used = self.apply(s, True, 0, &u[0], &out[0])
        return np.asarray(out), used

    cdef void own_block(
        self, int element, const double* f, const double* deaths, double dilution, double* out
    ) noexcept nogil:
        """Growth and losses within one element."""
        cdef size_t stride = self.elements * MODES * MODES
        cdef int k
        combine(&self.transport[0, element, 0, 0], stride, f, self.speeds.rank, out)
        add_scaled(out, &self.withdrawal[0, element, 0, 0], -dilution, MODES * MODES)
        for k in range(self.death_factors.rank):
            add_scaled(out, &self.death[k, element, 0, 0], -deaths[k], MODES * MODES)

    cdef double apply(
        self, double s, bint slopes, double dilution, const double* u, double* out
    ) noexcept nogil:
        """Write du/dt and return the uptake, or with `slopes` their derivatives in S."""
        cdef double f[MOST_RANK]
        cdef double rates[MOST_RANK]
        cdef double deaths[MOST_RANK]
        cdef double block[MODES * MODES]
        cdef double dividing[MODES]
        cdef double used = 0, inflow = 0
        cdef size_t stride = self.elements * MODES * MODES
        cdef int element, mode, at, rank = self.speeds.rank
        if self.idle:
            memset(out, 0, self.size * sizeof(double))
            return 0
        factors_at(&self.speeds, s, slopes, f)
        factors_at(&self.division_factors, s, slopes, rates)
        factors_at(&self.death_factors, s, slopes, deaths)
        for element in range(self.elements):
            at = element * MODES
            for mode in range(MODES):
                out[at + mode] = -inflow if mode & 1 else inflow
                used += u[at + mode] * weighted(&self.uptake[0, at + mode], self.size, f, rank)
            inflow = trace(u + at) * weighted(&self.outflow[0, element], self.elements, f, rank)
            self.own_block(element, f, deaths, dilution, block)
            add_element(out + at, block, MODES, u + at, MODES)
            if combine(
                &self.division[0, element, 0, 0], stride, rates, self.division_factors.rank, block
            ) or element + 1 == self.elements:
                for mode in range(MODES):
                    dividing[mode] = inflow if element + 1 == self.elements else 0
                add_element(dividing, block, MODES, u + at, MODES)
                add_columns(out, &self.daughters[at, 0], self.size, dividing, at + MODES)
        return used

    cdef void fill(self, double s, double dilution, double shift) noexcept nogil:
        """Write `shift` less the operator, as far as it is not 0."""
        cdef double f[MOST_RANK]
        cdef double rates[MOST_RANK]
        cdef double deaths[MOST_RANK]
        cdef double growth[MODES * MODES]
        cdef double division[MODES * MODES]
        cdef double* column
        cdef double leaving
        cdef size_t stride = self.elements * MODES * MODES
        cdef int element, mode, row, at, rank = self.speeds.rank
        cdef bint divides
        factors_at(&self.speeds, s, False, f)
        factors_at(&self.division_factors, s, False, rates)
        factors_at(&self.death_factors, s, False, deaths)
        for row in range(self.division_factors.rank):
            rates[row] = -rates[row]
        for element in range(self.elements):
            at = element * MODES
            self.own_block(element, f, deaths, dilution, growth)
            divides = combine(
                &self.division[0, element, 0, 0], stride, rates, self.division_factors.rank,
                division,
            )
            leaving = weighted(&self.outflow[0, element], self.elements, f, rank)
            if element + 1 == self.elements:
                divides = True
                for row in range(MODES * MODES):
                    division[row] -= (2 * (row // MODES) + 1) * leaving
            for mode in range(MODES):
                self.uptake_row[at + mode] = weighted(
                    &self.uptake[0, at + mode], self.size, f, rank
                )
                column = &self.matrix[at + mode, 0]
                memset(column, 0, (at + MODES) * sizeof(double))
                if divides:
                    add_columns(
                        column, &self.daughters[at, 0], self.size, division + mode * MODES,
                        at + MODES,
                    )
                add_scaled(column + at, growth + mode * MODES, -1, MODES)
                column[at + mode] += shift
                if element + 1 < self.elements:
                    for row in range(MODES):
                        column[at + MODES + row] = (2 * mode + 1) * (
                            leaving if row & 1 else -leaving
                        )

    cdef bint factor(self, double s, double dilution, double shift) noexcept nogil:
        """False if the matrix is singular."""
        if self.idle:
            return True
        self.fill(s, dilution, shift)
        return eliminate(&self.matrix[0, 0], self.size, &self.multipliers[0, 0], &self.pivots[0])

    cdef double solve(self, double* b) noexcept nogil:
        """Solve in place with the factors, and return the uptake of the solution."""
        cdef int row, column, low, size = self.size
        cdef double total, used = 0
        if self.idle:
            return 0
        back_substitute(&self.matrix[0, 0], size, b)
        for row in range(size):
            low = band_start(row)
            total = b[row]
            for column in range(low, row):
                total -= self.multipliers[row, column - low] * b[column]
            b[row] = b[self.pivots[row]]
            b[self.pivots[row]] = total
        for row in range(size):
            used += self.uptake_row[row] * b[row]
        return used

    cdef double count(self, const double* u) noexcept nogil:
        cdef double total = 0
        cdef int element
        for element in range(self.elements):
            total += u[element * MODES]
        return total

    cdef double mass(self, const double* u) noexcept nogil:
        cdef double total = 0, low, high
        cdef int element
        for element in range(self.elements):
            low, high = self.edges[element], self.edges[element + 1]
            total += (high + low) * u[element * MODES] + (high - low) * u[element * MODES + 1]
        return 0.5 * total

    cdef double distance(self, const double* change, const double* u) noexcept nogil:
        """The relative size of a change: in count, and in how far it moves cells in mass.

        The curves respond to that, not to fine ripples of the density.
        """
        cdef double below = 0, moved = 0, width
        cdef int element, at
        for element in range(self.elements - 1, -1, -1):
            at = element * MODES
            width = self.edges[element + 1] - self.edges[element]
            moved += width * (
                fabs(below + 0.5 * (change[at] + change[at + 1])) + 0.25 * fabs(change[at + 2])
            )
            below += change[at]
        return max(
            fabs(below) / (fabs(self.count(u)) + 1e-280), moved / (fabs(self.mass(u)) + 1e-280)
        )

    cdef double escape_rate(self, double s, const double* last) noexcept nogil:
        """The mass that reaches the top in unit time, from the last element's modes."""
        cdef double f[MOST_RANK]
        factors_at(&self.speeds, s, False, f)
        return self.edges[self.elements] * trace(last) * weighted(
            &self.outflow[0, self.elements - 1], self.elements, f, self.speeds.rank
        )


cdef inline int band_start(int row) noexcept nogil:
    return max(row // MODES - 1, 0) * MODES


cdef void back_substitute "back_substitute"(
    const double* matrix, int size, double* b
) noexcept nogil:
    """An element at a time, so that `b` is passed over once for each."""
    cdef double solved[MODES]
    cdef int element, at, mode
    for element in range(size // MODES - 1, -1, -1):
        at = element * MODES
        for mode in range(MODES - 1, -1, -1):
            b[at + mode] *= matrix[(at + mode) * (size + 1)]
            solved[mode] = -b[at + mode]
            add_scaled(b + at, matrix + (at + mode) * size + at, solved[mode], mode)
        add_element(b, matrix + at * size, size, solved, at)


cdef bint eliminate "eliminate"(
    double* matrix, int size, double* multipliers, int* pivots
) noexcept nogil:
    """Clear the band from the last row up, by operations on columns, which are contiguous.

    The diagonal is left inverted.
    """
    cdef double* diagonal
    cdef double* other
    cdef double ratio
    cdef int row, column, low, best, i
    for row in range(size - 1, -1, -1):
        low, best = band_start(row), row
        for column in range(low, row):
            # A swap costs a pass, so a pivot that is nearly as good stays.
            if fabs(matrix[column * size + row]) > 2 * fabs(matrix[best * size + row]):
                best = column
        pivots[row] = best
        diagonal, other = matrix + row * size, matrix + best * size
        if best != row:
            for i in range(row + 1):
                diagonal[i], other[i] = other[i], diagonal[i]
        if diagonal[row] == 0:
            return False
        diagonal[row] = 1 / diagonal[row]
        for column in range(low, row):
            other = matrix + column * size
            ratio = other[row] * diagonal[row]
            multipliers[row * 2 * MODES + column - low] = ratio
            add_scaled(other, diagonal, -ratio, row)
    return True
