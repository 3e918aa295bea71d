"""The path of the substrate over a stretch in which it moves too fast for a density's steps.

A density need not follow every turn of that path. It feels the integrals of its laws' factors, so
polynomials with the same first moments serve, as long as their integrals keep close.
"""

import numpy as np

cimport cython
from libc.math cimport fabs

from ..memory cimport Memory
from ..tables cimport locate, value_on, walk
from ..vessel.rodas cimport interpolant
from ..vessel.stepper cimport VECTORS
from .density cimport DRIVE
from .galerkin cimport GROWTH, LAWS, MODES, legendre

cdef enum:
    MOST_STEPS = 512
    POINTS = 4

cdef double NODES[POINTS]
cdef double WEIGHTS[POINTS]
NODES = (1 + np.polynomial.legendre.leggauss(POINTS)[0]) / 2
WEIGHTS = np.polynomial.legendre.leggauss(POINTS)[1] / 2


@cython.final
cdef class Window:
    def __init__(self, int size, Memory memory):
        self.size, self.count = size, <int*>memory.take("count", sizeof(int))
        self.ends = <double*>memory.take("ends", (MOST_STEPS + 1) * sizeof(double))
        self.vectors = <double*>memory.take("vectors", MOST_STEPS * VECTORS * size * sizeof(double))
        self.levels = <double*>memory.scratch(MOST_STEPS * POINTS * sizeof(double))
        self.integrals = <double*>memory.scratch(MOST_STEPS * sizeof(double))

    cdef bint append(self, Stepper quick) noexcept nogil:
        """Keep its last step. False if there is no room for another."""
        cdef int i, step = self.count[0]
        cdef double* vectors = self.vectors + step * VECTORS * self.size
        for i in range(VECTORS * self.size):
            vectors[i] = quick.state[i]
        for i in range(POINTS):
            self.levels[step * POINTS + i] = max(interpolant(vectors, self.size, NODES[i]), 0)
        self.ends[step + 1], self.count[0] = quick.progress.end, step + 1
        return step + 1 < MOST_STEPS

    cdef void interpolate(self, double time, double* out) noexcept nogil:
        cdef int i, step = walk(self.ends, self.count[0], self.count[0] - 1, time)
        cdef double span = self.ends[step + 1] - self.ends[step]
        cdef double t = min((time - self.ends[step]) / span, 1) if span else 1
        for i in range(self.size):
            out[i] = interpolant(self.vectors + step * VECTORS * self.size + i, self.size, t)
        out[0] = max(out[0], 0)

    cdef double project(self, const Table* table, int k, int steps, double* out) noexcept nogil:
        """Write a factor's Legendre coefficients over the first steps.

        Return the most by which the polynomial's integral strays from the factor's.
        """
        cdef double p[MODES]
        cdef double span = self.ends[steps], scale = 2 / span, h, s, part, stray = 0
        cdef int step, node, degree
        for degree in range(DRIVE):
            out[degree] = 0
        for step in range(steps):
            h = self.ends[step + 1] - self.ends[step]
            for node in range(POINTS):
                s = self.levels[step * POINTS + node]
                part = h * WEIGHTS[node] * value_on(table, locate(table, s), k, s)
                legendre((self.ends[step] + h * NODES[node]) * scale - 1, p)
                for degree in range(DRIVE):
                    out[degree] += part * p[degree]
            self.integrals[step] = out[0]
        for step in range(steps):
            legendre(self.ends[step + 1] * scale - 1, p)
            part = out[0] * (p[1] + 1)
            for degree in range(1, DRIVE):
                part += out[degree] * (p[degree + 1] - p[degree - 1])
            stray = max(stray, fabs(0.5 * part - self.integrals[step]))
        for degree in range(DRIVE):
            out[degree] *= (2 * degree + 1) / span
        return stray

    cdef double drive(self, Density density, int steps, double tolerance) noexcept nogil:
        """Give a density its polynomials for the first steps. Return their error, in tolerances."""
        cdef const Table* table
        cdef double coefficients[DRIVE]
        cdef double stray, error = 0, rate = density.cohorts.rate
        cdef int law, k, degree
        for law in range(<int>LAWS):
            table, stray = density.block.tables + law, 0
            for k in range(table.rank):
                if table.pieces == 1:  # a constant
                    coefficients = [table.coefficients[0], 0, 0, 0]
                else:
                    stray += self.project(table, k, steps, coefficients) * density.weights[law]
                for degree in range(DRIVE):
                    density.drive[degree].of[law][k] = coefficients[degree]
            if law == GROWTH:
                # Growth that comes early or late only shifts the masses, and for a short time.
                stray /= density.finest
                stray *= max(stray, 0.25 * rate * self.ends[steps])
            error += stray
        density.inverse_span = 1 / self.ends[steps]
        return error / (tolerance * density.held.slack)
