"""What `Piecewise` does at many points. Its pieces may be of any degree."""

import numpy as np

from libc.math cimport fabs

from .tables cimport last_below


def values_at(
    const double[::1] edges, const double[::1] scales, const double[:, :, :] coefficients,
    const double[::1] points,
):
    """[point, function]"""
    result = np.empty((points.shape[0], coefficients.shape[1]))
    cdef double[:, ::1] values = result
    cdef double t, total
    cdef Py_ssize_t i, function, power, piece = 0, last = coefficients.shape[2] - 1
    with nogil:
        for i in range(points.shape[0]):
            if not edges[piece] <= points[i] < edges[piece + 1]:
                piece = last_below(&edges[0], scales.shape[0], points[i])
            t = (points[i] - edges[piece]) * scales[piece]
            for function in range(coefficients.shape[1]):
                total = coefficients[piece, function, last]
                for power in range(last - 1, -1, -1):
                    total = total * t + coefficients[piece, function, power]
                values[i, function] = total
    return result


cdef double root(const double* rises, Py_ssize_t count, double wanted) noexcept nogil:
    """Newton's method, which bisects where it leaves its bracket."""
    cdef double low = 0, high = 1, whole = 0, t, excess, slope, guess
    cdef Py_ssize_t power
    for power in range(count):
        whole += rises[power]
    t = wanted / whole
    t = min(t, 1) if t > 0 else 0
    for _ in range(60):
        excess, slope = rises[count - 1], 0
        for power in range(count - 2, -2, -1):
            slope = slope * t + excess
            excess = excess * t + (rises[power] if power >= 0 else -wanted)
        low, high = t if excess <= 0 else low, t if excess >= 0 else high
        guess = t - excess / slope
        if not low <= guess <= high:
            guess = 0.5 * (low + high)
        if fabs(guess - t) < 1e-13:
            return guess
        t = guess
    return t


def roots(const double[:, ::1] rises, const Py_ssize_t[::1] pieces, const double[::1] wanted):
    """Where in [0, 1] each of those pieces has risen by so much. `rises` lacks the constants."""
    result = np.empty(pieces.shape[0])
    cdef double[::1] found = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(pieces.shape[0]):
            found[i] = root(&rises[pieces[i], 0], rises.shape[1], wanted[i])
    return result
