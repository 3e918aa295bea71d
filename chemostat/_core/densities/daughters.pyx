"""Assembly of the IDE's division operator."""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memset

from .galerkin cimport MODES
from ..tables cimport ORDER, Table, bind_pieces, bind_table, value_on, walk

cdef enum:
    POINTS = 6  # exact for a piece of the kernel's table times a mode

cdef double NODES[POINTS]
cdef double WEIGHTS[POINTS]
NODES = np.polynomial.legendre.leggauss(POINTS)[0]
WEIGHTS = np.polynomial.legendre.leggauss(POINTS)[1]


cdef inline void add_modes(
    double* out, const double* edges, int element, double mass, double weight
) noexcept nogil:
    cdef double t = 2 * (mass - edges[element]) / (edges[element + 1] - edges[element]) - 1
    cdef double earlier = 0, value = weight
    cdef int mode
    for mode in range(MODES):
        out[element * MODES + mode] += value
        earlier, value = value, ((2 * mode + 1) * t * value - mode * earlier) * (1.0 / (mode + 1))


cdef inline double size_on(const Table* table, int piece) noexcept nogil:
    cdef double total = 0
    cdef int power
    for power in range(ORDER):
        total += fabs(table.coefficients[piece * ORDER + power])
    return total


cdef void add_daughter(
    double* out, const double* edges, int parent, double mass, const Table* share, bint larger
) noexcept nogil:
    """Add the mean of each mode over one daughter, going through the table and the mesh at once."""
    cdef int point, piece = 0, element = parent if larger else 0
    cdef double low = share.edges[0], high, border, alpha
    while piece < share.pieces:
        if larger:
            border = 1 - edges[element] / mass
        else:
            border = edges[element + 1] / mass
        high = min(border, share.edges[piece + 1])
        if (high - low) * size_on(share, piece) > 1e-20:
            for point in range(POINTS):
                alpha = low + 0.5 * (high - low) * (1 + NODES[point])
                add_modes(
                    out, edges, element, mass * (1 - alpha if larger else alpha),
                    0.5 * (high - low) * WEIGHTS[point] * value_on(share, piece, 0, alpha),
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
    cdef double[::1] born = np.empty(size), mother = np.empty(size)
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
                add_modes(
                    &born[0], &edges[0], walk(&edges[0], elements, parent, mass / 2), mass / 2, 2
                )
            else:
                add_daughter(&born[0], &edges[0], parent, mass, &table, False)
                add_daughter(&born[0], &edges[0], parent, mass, &table, True)
            memset(&mother[parent * MODES], 0, MODES * sizeof(double))
            add_modes(
                &mother[0], &edges[0], parent, mass,
                weights[node] / (edges[parent + 1] - edges[parent])
            )
            for mode in range(parent * MODES, (parent + 1) * MODES):
                density = (2 * (mode % MODES) + 1) * mother[mode]
                for i in range((parent + 1) * MODES):
                    matrix[mode, i] += density * born[i]
    return result
