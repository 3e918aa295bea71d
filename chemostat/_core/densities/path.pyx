"""The path of the levels over a stretch in which they move too fast for a density's steps.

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
from ..vessel.system cimport DYING, FRESH, SPEED, floor_levels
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
    def __init__(self, System system, Memory memory):
        cdef int size = system.substances + system.strains, nodes = MOST_STEPS * POINTS
        self.size, self.count = size, <int*>memory.take("count", sizeof(int))
        self.ends = <double*>memory.take("ends", (MOST_STEPS + 1) * sizeof(double))
        self.vectors = <double*>memory.take("vectors", MOST_STEPS * VECTORS * size * sizeof(double))
        self.system, self.nodes = system, <Node*>memory.scratch(nodes * sizeof(Node))
        self.values = <double*>memory.scratch(nodes * sizeof(double))
        self.state = <double*>memory.scratch(size * sizeof(double))
        if system.reacts:
            self.rates = <double*>memory.scratch(nodes * 2 * system.strains * sizeof(double))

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
        floor_levels(self.system, out)

    cdef void lay_nodes(self, double span) noexcept nogil:
        """For the integrals up to this time."""
        cdef const double* vectors
        cdef double* rates = self.rates
        cdef double h, share
        cdef Node* node = self.nodes
        cdef int i, k, steps = 0, unknowns = self.size if self.system.reacts else 1
        while steps < self.count[0] and self.ends[steps] < span:
            vectors = self.vectors + steps * VECTORS * self.size
            h = min(self.ends[steps + 1], span) - self.ends[steps]
            share = h / (self.ends[steps + 1] - self.ends[steps]) if h else 0
            for i in range(POINTS):
                for k in range(unknowns):
                    self.state[k] = interpolant(vectors + k, self.size, share * NODES[i])
                node.time, node.weight = self.ends[steps] + h * NODES[i], h * WEIGHTS[i]
                node.s = max(self.state[0], 0)
                if self.system.reacts:
                    self.system.assess(node.time, node.s, self.state, FRESH)
                    for k in range(2 * self.system.strains):
                        rates[k] = self.system.rates[k // 2 * self.system.width + k % 2]
                    rates += 2 * self.system.strains
                node += 1
            steps += 1
        self.node_count = steps * POINTS

    cdef Parabola fit_table(self, const Table* table, int k, double span) noexcept nogil:
        cdef Parabola found
        cdef int i
        if table.pieces == 1:  # a constant
            found.powers[0] = value_on(table, 0, k, 0)
            found.powers[1] = found.powers[2] = found.stray = 0
            return found
        for i in range(self.node_count):
            self.values[i] = value_on(table, locate(table, self.nodes[i].s), k, self.nodes[i].s)
        return self.fit(span)

    cdef Parabola fit_rate(self, int strain, int which, double factor, double span) noexcept nogil:
        cdef int i
        for i in range(self.node_count):
            self.values[i] = factor * self.rates[2 * (i * self.system.strains + strain) + which]
        return self.fit(span)

    cdef Parabola fit(self, double span) noexcept nogil:
        """To `values`."""
        cdef double[3] m = [0, 0, 0]  # moments, in shares of the span
        cdef Parabola found
        cdef double* c = found.powers
        cdef double part, t
        cdef int i
        for i in range(self.node_count):
            part, t = self.nodes[i].weight * self.values[i], self.nodes[i].time / span
            m[0], m[1], m[2] = m[0] + part, m[1] + part * t, m[2] + part * t * t
        # By the inverse of Hilbert's matrix.
        c[0] = (9 * m[0] - 36 * m[1] + 30 * m[2]) / span
        c[1] = (-36 * m[0] + 192 * m[1] - 180 * m[2]) / span / span
        c[2] = (30 * m[0] - 180 * m[1] + 180 * m[2]) / span / span / span
        part = found.stray = 0
        for i in range(self.node_count):
            t = self.nodes[i].time
            part += self.nodes[i].weight * (self.values[i] - c[0] - t * (c[1] + t * c[2]))
            found.stray = max(found.stray, fabs(part))
        return found

    cdef Misfit drive(self, Density density, double span) noexcept nogil:
        """Give a density its parabolas up to this time, for which the nodes have been laid."""
        cdef double[3] strays = [0, 0, 0]
        cdef double curve = 0
        cdef Parabola parabola
        cdef int law, k, power
        for law in range(<int>LAWS):
            for k in range(density.block.tables[law].rank):
                parabola = self.fit_table(density.block.tables + law, k, span)
                if law == GROWTH and density.metabolic:
                    parabola = self.fit_rate(density.strain, SPEED, parabola.powers[0], span)
                for power in range(3):
                    density.drive[power].of[law][k] = parabola.powers[power]
                strays[law] += density.weights[law] * parabola.stray
                curve += density.weights[law] * fabs(parabola.powers[2]) * span * span * span
        if density.metabolic:
            parabola = self.fit_rate(density.strain, DYING, 1, span)
            for power in range(3):
                density.drive[power].dying = parabola.powers[power]
            strays[<int>DEATH] += parabola.stray
            curve += fabs(parabola.powers[2]) * span * span * span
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
