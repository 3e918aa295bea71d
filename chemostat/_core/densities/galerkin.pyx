"""The IDE's operators at work: products, and solves in quadratic time.

The unknowns are the integrals of the density against each element's Legendre polynomials.
Cells grow into the next element and divide into lighter ones, so the matrix is triangular
but for a narrow band. Matrices are stored by columns: [from, to].
"""

import numpy as np

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from ..tables cimport bind_table, locate, slope_on, value_on
from ..vessel.routes cimport AT_DIVISION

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


@cython.final
cdef class Block:
    def __init__(self, operators):
        self.operators = operators
        self.edges, self.kept = operators.edges, operators.kept
        self.elements = len(operators.edges) - 1
        self.size = self.elements * MODES
        bind_table(&self.tables[<int>GROWTH], operators.speeds)
        bind_table(&self.tables[<int>DIVISION], operators.division_factors)
        self.transport, self.outflow = operators.transport, operators.outflow
        self.gain, self.division = operators.gain, operators.division
        self.daughters, self.withdrawal = operators.daughters, operators.withdrawal
        if operators.death is not None:
            bind_table(&self.tables[<int>DEATH], operators.death_factors)
            self.death = operators.death
        self.matrix = np.empty((self.size, self.size))
        self.multipliers = np.empty((self.size, 2 * MODES))
        self.pivots = np.empty(self.size, dtype=np.intc)
        self.gain_row = np.empty(self.size)

    def dense(self, double s, double withdrawal):
        """The operator as a matrix [to, from], and the mass that each mode gains."""
        cdef Factors factors
        self.factors_at(s, False, &factors)
        factors.withdrawal = withdrawal
        np.asarray(self.matrix).fill(0)
        self.fill(&factors, 0)
        return -np.asarray(self.matrix).T, np.array(self.gain_row)

    def sensitivity(self, double s, const double[::1] u):
        """The derivatives in S of du/dt and of the gain."""
        cdef double[::1] out = np.empty(self.size)
        cdef Factors factors
        if u.shape[0] != self.size:
            raise ValueError("the modes belong to another mesh")
        self.factors_at(s, True, &factors)
        gained = self.apply(&factors, &u[0], &out[0])
        return np.asarray(out), gained

    cdef void factors_at(self, double s, bint slopes, Factors* out) noexcept nogil:
        """Their values or their derivatives in S, at a speed of 1 and with no other loss."""
        cdef const Table* table
        cdef int law, k, piece
        out.speed, out.dying, out.withdrawal = 1, 0, 0
        for law in range(<int>LAWS):
            table = self.tables + law
            piece = locate(table, s) if table.rank else 0
            for k in range(table.rank):
                out.of[law][k] = (
                    slope_on(table, piece, k, s) if slopes else value_on(table, piece, k, s)
                )

    cdef void own_block(self, int element, const Factors* factors, double* out) noexcept nogil:
        """Growth and losses within one element."""
        cdef int k, rank = self.tables[<int>GROWTH].rank, size = MODES * MODES
        combine(
            &self.transport[0, element, 0, 0], self.elements * size, factors.of[<int>GROWTH], rank,
            out,
        )
        for k in range(size if factors.speed != 1 else 0):
            out[k] *= factors.speed
        for k in range(MODES if factors.dying else 0):
            out[k * (MODES + 1)] -= factors.dying
        add_scaled(out, &self.withdrawal[0, element, 0, 0], -factors.withdrawal, size)
        for k in range(self.tables[<int>DEATH].rank):
            add_scaled(out, &self.death[k, element, 0, 0], -factors.of[<int>DEATH][k], size)

    cdef double apply(self, const Factors* factors, const double* u, double* out) noexcept nogil:
        """Write du/dt, and return the mass gained by growth."""
        cdef const double* f = factors.of[<int>GROWTH]
        cdef const double* rates = factors.of[<int>DIVISION]
        cdef double block[MODES * MODES]
        cdef double dividing[MODES]
        cdef double gained = 0, inflow = 0
        cdef size_t stride = self.elements * MODES * MODES
        cdef int element, mode, at, rank = self.tables[<int>GROWTH].rank
        cdef int division_rank = self.tables[<int>DIVISION].rank
        for element in range(self.elements):
            at = element * MODES
            for mode in range(MODES):
                out[at + mode] = -inflow if mode & 1 else inflow
                gained += u[at + mode] * weighted(&self.gain[0, at + mode], self.size, f, rank)
            inflow = trace(u + at) * weighted(&self.outflow[0, element], self.elements, f, rank)
            inflow *= factors.speed
            self.own_block(element, factors, block)
            add_element(out + at, block, MODES, u + at, MODES)
            if combine(
                &self.division[0, element, 0, 0], stride, rates, division_rank, block
            ) or element + 1 == self.elements:
                for mode in range(MODES):
                    dividing[mode] = inflow if element + 1 == self.elements else 0
                add_element(dividing, block, MODES, u + at, MODES)
                add_columns(out, &self.daughters[at, 0], self.size, dividing, at + MODES)
        return gained

    cdef void add_daughters(self, const double* dividing, double* out) noexcept nogil:
        """Those of mothers from outside the density, which are given as modes."""
        cdef int element, at
        for element in range(self.elements):
            at = element * MODES
            if dividing[at] != 0 or dividing[at + 1] != 0:
                add_columns(out, &self.daughters[at, 0], self.size, dividing + at, at + MODES)
                add_scaled(out + at, dividing + at, 1, MODES)

    cdef void add_takers(
        self, const Route* route, const Factors* factors, const double* u, double* out
    ) noexcept nogil:
        """Add the modes of the cells that take a route's law in unit time: switch, or divide."""
        cdef bint divides = route.law == AT_DIVISION
        cdef int law = DIVISION if divides else DEATH, first = 0 if divides else route.first
        cdef const double* blocks = (
            &self.division[0, 0, 0, 0] if divides else &self.death[first, 0, 0, 0]
        )
        cdef double block[MODES * MODES]
        cdef double escaping
        cdef int element, mode, last = self.size - MODES
        for element in range(self.elements):
            if combine(
                blocks + element * MODES * MODES, self.size * MODES, &factors.of[law][first],
                route.factors, block,
            ):
                add_element(out + element * MODES, block, MODES, u + element * MODES, MODES)
        if divides:
            escaping = factors.speed * trace(u + last) * weighted(
                &self.outflow[0, self.elements - 1], self.elements, factors.of[<int>GROWTH],
                self.tables[<int>GROWTH].rank,
            )
            for mode in range(MODES):
                out[last + mode] += escaping

    cdef void fill(self, const Factors* factors, double shift) noexcept nogil:
        """Write `shift` less the operator, as far as it is not 0."""
        cdef const double* f = factors.of[<int>GROWTH]
        cdef double rates[MOST_RANK]
        cdef double growth[MODES * MODES]
        cdef double division[MODES * MODES]
        cdef double* column
        cdef double leaving
        cdef size_t stride = self.elements * MODES * MODES
        cdef int element, mode, row, at, rank = self.tables[<int>GROWTH].rank
        cdef bint divides
        cdef int division_rank = self.tables[<int>DIVISION].rank
        for row in range(division_rank):
            rates[row] = -factors.of[<int>DIVISION][row]
        for element in range(self.elements):
            at = element * MODES
            self.own_block(element, factors, growth)
            divides = combine(
                &self.division[0, element, 0, 0], stride, rates, division_rank, division
            )
            leaving = factors.speed * weighted(&self.outflow[0, element], self.elements, f, rank)
            if element + 1 == self.elements:
                divides = True
                for row in range(MODES * MODES):
                    division[row] -= (2 * (row // MODES) + 1) * leaving
            for mode in range(MODES):
                self.gain_row[at + mode] = weighted(
                    &self.gain[0, at + mode], self.size, f, rank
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

    cdef bint factor(self, const Factors* factors, double shift) noexcept nogil:
        """False if the matrix is singular."""
        self.fill(factors, shift)
        return eliminate(&self.matrix[0, 0], self.size, &self.multipliers[0, 0], &self.pivots[0])

    cdef double solve(self, double* b) noexcept nogil:
        """Solve in place with the factors, and return the gain of the solution."""
        cdef int row, column, low, size = self.size
        cdef double total, gained = 0
        back_substitute(&self.matrix[0, 0], size, b)
        for row in range(size):
            low = band_start(row)
            total = b[row]
            for column in range(low, row):
                total -= self.multipliers[row, column - low] * b[column]
            b[row] = b[self.pivots[row]]
            b[self.pivots[row]] = total
        for row in range(size):
            gained += self.gain_row[row] * b[row]
        return gained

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

    cdef double moved(self, const double* change) noexcept nogil:
        """How far a change moves cells in mass. The curves respond to that, not to fine ripples."""
        cdef double below = 0, moved = 0, width
        cdef int element, at
        for element in range(self.elements - 1, -1, -1):
            at = element * MODES
            width = self.edges[element + 1] - self.edges[element]
            moved += width * (
                fabs(below + 0.5 * (change[at] + change[at + 1])) + 0.25 * fabs(change[at + 2])
            )
            below += change[at]
        return moved

    cdef double escape_rate(self, double s, const double* u) noexcept nogil:
        """The mass that reaches the top in unit time."""
        cdef Factors factors
        self.factors_at(s, False, &factors)
        return self.edges[self.elements] * trace(u + self.size - MODES) * weighted(
            &self.outflow[0, self.elements - 1], self.elements, factors.of[<int>GROWTH],
            self.tables[<int>GROWTH].rank,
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
