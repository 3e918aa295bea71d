# The linear algebra of a stiff step. Each population solves its own block, and the border, by which
# they meet, is eliminated last.

from .rodas cimport STAGES, Rodas
from .system cimport Population, clear, derivative_in, total_biomass, uptake_of


cdef inline void respond(
    Rodas method, double* b, double* out, int stride, int border
) noexcept nogil:
    """Solve the populations' part of b, and write what that does to the border."""
    cdef double crowding = method.flows[0].crowding, uptake = 0
    cdef int i
    if border <= 1 and not method.reacts:
        for i in range(method.member_count):
            uptake += (<Population>method.members[i]).solve(b, NULL)
        out[0] = -crowding * uptake
        return
    clear(method, method.changes)
    for i in range(method.member_count):
        (<Population>method.members[i]).solve(b, method.changes)
    for i in range(border):
        if i == method.substances:
            out[i * stride] = crowding * total_biomass(method, method.changes)
        else:
            uptake = uptake_of(method, method.first_rates, method.changes, i, method.weighs)
            out[i * stride] = 0 if i == 0 and method.starved else -crowding * uptake


cdef inline void invert(double* matrix, int size) noexcept nogil:
    """Without pivots, which would mix substances in other units. A short step needs none."""
    cdef double ratio
    cdef int k, i, j
    for k in range(size):
        ratio, matrix[k * size + k] = 1 / matrix[k * size + k], 1
        for j in range(size):
            matrix[k * size + j] *= ratio
        for i in range(size):
            if i != k:
                ratio, matrix[i * size + k] = matrix[i * size + k], 0
                for j in range(size):
                    matrix[i * size + j] -= ratio * matrix[k * size + j]


cdef inline void eliminate(Rodas method, double shift, int n, int border) noexcept nogil:
    cdef double* corner = method.corner
    cdef double* column
    cdef const double* given
    cdef int place, i
    for place in range(border):
        column, given = method.columns + place * method.capacity, derivative_in(method, place)
        for i in range(n, method.size):
            column[i] = given[i]
        respond(method, column, corner + place, border, border)
        for i in range(border):
            corner[i * border + place] = (i == place) * (shift if i < n else 1) - (
                corner[i * border + place] + (given[i] if i < n else 0)
            )
    invert(corner, border)


cdef inline void solve_stage(
    Rodas method, double* b, int stage, int n, int border
) noexcept nogil:
    cdef double* stages = method.stages + stage
    cdef double near[6]  # which can stay in the processor's registers
    cdef double* side = &near[0] if border <= 3 else method.corner + border * border
    cdef double* rises = side + border
    cdef double total
    cdef int place, i
    respond(method, b, side, 1, border)
    for place in range(border):
        total = 0
        for i in range(border):
            total += method.corner[place * border + i] * (side[i] + b[i] if i < n else side[i])
        rises[place] = total
    for i in range(n):
        stages[i * STAGES] = rises[i] if border else 0
    for i in range(n, method.size):
        total = b[i]
        for place in range(border):
            total += rises[place] * method.columns[place * method.capacity + i]
        stages[i * STAGES] = total
