"""Assembly of the IDE's division operator."""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memset

from .galerkin cimport MODES
from ..pairs cimport Pair, add_scaled, lane, pair, product
from ..tables cimport ORDER, Table, bind_pieces, bind_table, walk

cdef enum:
    POINTS = 6  # exact for a piece of the kernel's table times a mode

cdef double NODES[POINTS]
cdef double WEIGHTS[POINTS]
NODES = (1 + np.polynomial.legendre.leggauss(POINTS)[0]) / 2
WEIGHTS = np.polynomial.legendre.leggauss(POINTS)[1] / 2


cdef inline double local(const double* edges, int element, double mass) noexcept nogil:
    return 2 * (mass - edges[element]) / (edges[element + 1] - edges[element]) - 1


cdef inline void add_powers(double* moments, double t, double weight) noexcept nogil:
    cdef int power
    for power in range(MODES):
        moments[power] += weight
        weight *= t


cdef inline void to_modes(double* m) noexcept nogil:
    """From the means of t's powers to those of Legendre's polynomials, in place."""
    m[4] = 4.375 * m[4] - 3.75 * m[2] + 0.375 * m[0]
    m[3] = 2.5 * m[3] - 1.5 * m[1]
    m[2] = 1.5 * m[2] - 0.5 * m[0]


cdef inline void add_stretch(
    double* moments, const Table* share, int piece, double low, double high, double t_low,
    double t_high,
) noexcept nogil:
    """The shares from `low` to `high`, which lie in one piece and lead to one element."""
    cdef const double* c = share.coefficients + piece * ORDER
    cdef double start = (low - share.edges[piece]) * share.scales[piece]
    cdef double length = (high - low) * share.scales[piece]
    cdef Pair u, t, term, ones = pair(1, 1)
    cdef Pair sums[MODES]
    cdef int i, power
    for power in range(MODES):
        sums[power] = pair(0, 0)
    for i in range(POINTS // 2):
        u = add_scaled(pair(start, start), length, (<Pair*>NODES)[i])
        t = add_scaled(pair(t_low, t_low), t_high - t_low, (<Pair*>NODES)[i])
        term = pair(c[ORDER - 1], c[ORDER - 1])
        for power in range(ORDER - 2, -1, -1):
            term = add_scaled(product(term, u), c[power], ones)
        term = product(term, (<Pair*>WEIGHTS)[i])
        for power in range(MODES):
            sums[power], term = add_scaled(sums[power], 1, term), product(term, t)
    for power in range(MODES):
        moments[power] += (high - low) * (lane(sums[power], 0) + lane(sums[power], 1))


cdef inline double size_on(const Table* table, int piece) noexcept nogil:
    cdef double total = 0
    cdef int power
    for power in range(ORDER):
        total += fabs(table.coefficients[piece * ORDER + power])
    return total


cdef void add_daughter(
    double* out, const double* edges, int parent, double mass, const Table* share, bint larger
) noexcept nogil:
    """Add the moments of one daughter, going through the table and the mesh at once."""
    cdef int piece = 0, element = parent if larger else 0
    cdef double low = share.edges[0], high, border
    while piece < share.pieces:
        if larger:
            border = 1 - edges[element] / mass
        else:
            border = edges[element + 1] / mass
        high = min(border, share.edges[piece + 1])
        if (high - low) * size_on(share, piece) > 1e-20:
            add_stretch(
                out + element * MODES, share, piece, low, high,
                local(edges, element, mass * (1 - low if larger else low)),
                local(edges, element, mass * (1 - high if larger else high)),
            )
        low = max(low, high)
        if border < share.edges[piece + 1]:
            element += -1 if larger else 1
        else:
            piece += 1


def daughter_matrix(
    const double[::1] edges, const double[::1] masses, const double[::1] weights, share
):
    """[from, to]: the modes of both daughters, less the mother's, for each mode that divides.

    `masses` and `weights` are a sorted quadrature rule. `share` is None for halving, and may
    depend on the mother's mass.
    """
    cdef int elements = edges.shape[0] - 1, size = elements * MODES, parent = 0, mode, i
    cdef Py_ssize_t node
    cdef double mass, density
    cdef bint halves = share is None
    cdef Table table
    result = -np.eye(size)
    cdef double[:, ::1] matrix = result
    cdef double[::1] born = np.empty(size)
    cdef double mother[MODES]
    cdef double* row
    cdef bint varies = hasattr(share, "at")
    cdef list tables = share.at(np.asarray(masses)) if varies else []
    memset(&table, 0, sizeof(table))
    if not (halves or varies):
        bind_table(&table, share)
    with nogil:
        for node in range(masses.shape[0]):
            mass = masses[node]
            if varies:
                with gil:
                    bind_pieces(&table, tables[node])
            parent = walk(&edges[0], elements, parent, mass)
            memset(&born[0], 0, (parent + 1) * MODES * sizeof(double))
            if halves:
                i = walk(&edges[0], elements, parent, mass / 2)
                add_powers(&born[i * MODES], local(&edges[0], i, mass / 2), 2)
            else:
                add_daughter(&born[0], &edges[0], parent, mass, &table, False)
                add_daughter(&born[0], &edges[0], parent, mass, &table, True)
            for i in range(parent + 1):
                to_modes(&born[i * MODES])
            memset(mother, 0, sizeof(mother))
            add_powers(
                mother, local(&edges[0], parent, mass),
                weights[node] / (edges[parent + 1] - edges[parent]),
            )
            to_modes(mother)
            for mode in range(MODES):
                density, row = (2 * mode + 1) * mother[mode], &matrix[parent * MODES + mode, 0]
                for i in range((parent + 1) * MODES):
                    row[i] += density * born[i]
    return result
