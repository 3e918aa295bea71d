"""The path of the substrate over a stretch in which it moves too fast for a density's steps.

A density need not follow every turn of that path. It feels the integrals of its laws' factors, so
parabolas with the same first three moments serve, as long as their integrals keep close.
"""

import numpy as np

cimport cython
from libc.math cimport fabs

from ..memory cimport Memory
from ..tables cimport locate, value_on, walk
from ..vessel.rodas cimport interpolant
from ..vessel.stepper cimport VECTORS
from .galerkin cimport DEATH, DIVISION, GROWTH, LAWS

cdef enum:
    MOST_STEPS = 512
    POINTS = 4

cdef double CURVE_ERROR = 0.012  # a step's estimate, over the square of its drive's curvature
cdef double TRUE_SHARE = 0.3     # of that, which reaches the curves

cdef double NODES[POINTS]
cdef double WEIGHTS[POINTS]
NODES = (1 + np.polynomial.legendre.leggauss(POINTS)[0]) / 2
WEIGHTS = np.polynomial.legendre.leggauss(POINTS)[1] / 2


@cython.final
cdef class Path:
    def __init__(self, int size, Memory memory):
        self.size, self.count = size, <int*>memory.take("count", sizeof(int))
        self.ends = <double*>memory.take("ends", (MOST_STEPS + 1) * sizeof(double))
        self.vectors = <double*>memory.take("vectors", MOST_STEPS * VECTORS * size * sizeof(double))
        self.nodes = <Node*>memory.scratch(MOST_STEPS * POINTS * sizeof(Node))

    cdef bint append(self, Stepper quick) noexcept nogil:
        """Keep its last step. False if there is no room for another."""
        cdef int i, step = self.count[0]
        cdef double* vectors = self.vectors + step * VECTORS * self.size
        for i in range(VECTORS * self.size):
            vectors[i] = quick.state[i]
        self.ends[step + 1], self.count[0] = quick.progress.end, step + 1
        return step + 1 < MOST_STEPS

    cdef void interpolate(self, double time, double* out) noexcept nogil:
        cdef int i, step = walk(self.ends, self.count[0], self.count[0] - 1, time)
        cdef double span = self.ends[step + 1] - self.ends[step]
        cdef double t = min((time - self.ends[step]) / span, 1) if span else 1
        for i in range(self.size):
            out[i] = interpolant(self.vectors + step * VECTORS * self.size + i, self.size, t)
        out[0] = max(out[0], 0)

    cdef Parabola fit(self, const Table* table, int k, double span) noexcept nogil:
        """To one factor, up to this time."""
        cdef const double* vectors
        cdef double[3] m = [0, 0, 0]  # moments, in shares of the span
        cdef Parabola found
        cdef double* c = found.powers
        cdef double h, share, s, part, t
        cdef Node* node = self.nodes
        cdef int i, steps = 0
        c[0], c[1], c[2], found.stray = table.coefficients[0], 0, 0, 0
        if table.pieces == 1:  # a constant
            return found
        while steps < self.count[0] and self.ends[steps] < span:
            vectors = self.vectors + steps * VECTORS * self.size
            h = min(self.ends[steps + 1], span) - self.ends[steps]
            share = h / (self.ends[steps + 1] - self.ends[steps]) if h else 0
            for i in range(POINTS):
                s = max(interpolant(vectors, self.size, share * NODES[i]), 0)
                node[0] = Node(
                    self.ends[steps] + h * NODES[i], h * WEIGHTS[i],
                    value_on(table, locate(table, s), k, s),
                )
                part, t = node.weight * node.value, node.time / span
                m[0], m[1], m[2] = m[0] + part, m[1] + part * t, m[2] + part * t * t
                node += 1
            steps += 1
        # By the inverse of Hilbert's matrix.
        c[0] = (9 * m[0] - 36 * m[1] + 30 * m[2]) / span
        c[1] = (-36 * m[0] + 192 * m[1] - 180 * m[2]) / span / span
        c[2] = (30 * m[0] - 180 * m[1] + 180 * m[2]) / span / span / span
        part = 0
        for i in range(steps * POINTS):
            node, t = self.nodes + i, self.nodes[i].time
            part += node.weight * (node.value - c[0] - t * (c[1] + t * c[2]))
            found.stray = max(found.stray, fabs(part))
        return found

    cdef Misfit drive(self, Density density, double span) noexcept nogil:
        """Give a density its parabolas up to this time."""
        cdef double[3] strays = [0, 0, 0]
        cdef double curve = 0
        cdef Parabola parabola
        cdef int law, k, power
        for law in range(<int>LAWS):
            for k in range(density.block.tables[law].rank):
                parabola = self.fit(density.block.tables + law, k, span)
                for power in range(3):
                    density.drive[power].of[law][k] = parabola.powers[power]
                strays[law] += density.weights[law] * parabola.stray
                curve += density.weights[law] * fabs(parabola.powers[2]) * span * span * span
        # Growth that comes early or late shifts the masses, and so the rate of division, for a
        # while. By the end the moments have made up for that, but for terms of higher order.
        cdef double shift = strays[<int>GROWTH] / density.finest
        cdef double generations = density.cohorts.rate * span, travel = generations / density.finest
        cdef double within = generations * shift / 4
        cdef double apparent = CURVE_ERROR * curve * curve, slack = density.held.slack
        cdef double late = within * min(travel * travel / 25, 1) + TRUE_SHARE * apparent
        # The square has the same sign in every window, so it adds up over a generation.
        late += max(generations, 0.3) * shift * shift / 8
        late += strays[<int>DIVISION] + strays[<int>DEATH]
        if density.block.tables[<int>GROWTH].rank > 1:  # a stand-in cannot follow each factor's
            late += 0.1 * strays[<int>GROWTH]
        return Misfit(late / slack, within / slack, apparent / slack)
