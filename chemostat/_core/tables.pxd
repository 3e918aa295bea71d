# Reading the piecewise polynomials of _numerics/piecewise.py.

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer,
)
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, strcmp

from .bits cimport bits_of
from .pairs cimport Pair, add_scaled, lane

cdef enum:
    ORDER = 8
    GUIDE_SHIFT = 47
    MOST_RANK = 512  # as in _numerics/surface.py

cdef struct Table:
    const double* edges
    const double* scales
    const double* coefficients  # [piece, function, power]
    const int* guide
    int64_t guide_first
    int64_t guide_last
    int pieces
    int rank

cdef struct Patches:  # of _numerics/patches.py
    const int* starts
    const double* lefts
    const int* members
    const double* frames
    const double* coefficients

cdef struct Surface:  # a sum of products, unless it has patches
    Table by_substrate  # or else their strips
    Table by_mass       # or else their curves
    Patches patches


cdef inline double* borrow(array, int access, Py_ssize_t* size) except NULL:
    """The data of a contiguous array, which the caller keeps alive.

    A typed memoryview costs several times as much, above all under the limited API.
    """
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, access | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef double* data = <double*>view.buf
    cdef bint fits = strcmp(view.format + (view.format[0] in b"<="), "d") == 0
    size[0] = view.len // sizeof(double)
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError("the core needs arrays of doubles")
    return data


cdef inline const double* doubles(array) except NULL:
    cdef Py_ssize_t size
    return borrow(array, PyBUF_SIMPLE, &size)


cdef inline int bind_pieces(Table* table, source) except -1:
    """Enough for all but `locate`."""
    table.edges = doubles(source.edges)
    table.scales = doubles(source.scales)
    table.coefficients = doubles(source.coefficients)
    table.pieces = len(source.scales)
    table.rank = source.rank
    return 0


cdef inline int bind_table(Table* table, source) except -1:
    first, slots = source.guide
    cdef const int[::1] guide = slots
    table.guide = &guide[0]
    table.guide_first = first
    table.guide_last = guide.shape[0] - 1
    return bind_pieces(table, source)


cdef inline int bind_surface(Surface* surface, source) except -1:
    if source.patches is not None:
        return bind_patches(surface, source.patches)
    surface.patches.starts = NULL
    bind_table(&surface.by_substrate, source.by_substrate)
    return bind_table(&surface.by_mass, source.by_mass)


cdef inline int bind_patches(Surface* surface, source) except -1:
    cdef const int[::1] starts = source.starts, members = source.members
    surface.patches = Patches(
        &starts[0], doubles(source.lefts), &members[0], doubles(source.frames),
        doubles(source.coefficients),
    )
    bind_table(&surface.by_substrate, source.profile)
    return bind_table(&surface.by_mass, source.fronts.curves)


cdef inline double polynomial(const double* c, double t) noexcept nogil:
    # Estrin's order, with the even powers in one lane and the odd ones in the other.
    cdef const Pair* p = <const Pair*>c
    cdef double t2 = t * t
    cdef Pair both = add_scaled(add_scaled(p[0], t2, p[1]), t2 * t2, add_scaled(p[2], t2, p[3]))
    return lane(both, 0) + t * lane(both, 1)


cdef inline double polynomial_slope(const double* c, double t) noexcept nogil:
    cdef double t2 = t * t
    return ((c[1] + 2 * c[2] * t) + t2 * (3 * c[3] + 4 * c[4] * t)) + (t2 * t2) * (
        (5 * c[5] + 6 * c[6] * t) + t2 * (7 * c[7])
    )


cdef inline double expand_at(
    const Table* table, int piece, int function, double x, double* cubic
) noexcept nogil:
    """Write the Taylor cubic about x, in widths of the piece. Return the size of what it omits."""
    cdef double c[ORDER]
    cdef double t = (x - table.edges[piece]) * table.scales[piece]
    cdef int i, j
    memcpy(c, table.coefficients + (piece * table.rank + function) * ORDER, sizeof(c))
    for i in range(ORDER - 1):
        for j in range(ORDER - 2, i - 1, -1):
            c[j] += t * c[j + 1]
    memcpy(cubic, c, 4 * sizeof(double))
    return fabs(c[4]) + 0.25 * fabs(c[5]) + 0.06 * fabs(c[6]) + 0.02 * fabs(c[7])


cdef inline int walk(const double* edges, int pieces, int piece, double x) noexcept nogil:
    """The piece that holds x, starting from a guess."""
    while x >= edges[piece + 1] and piece < pieces - 1:
        piece += 1
    while x < edges[piece] and piece > 0:
        piece -= 1
    return piece


cdef inline Py_ssize_t locate(const Table* table, double x) noexcept nogil:
    cdef int64_t slot = (<int64_t>bits_of(x) >> GUIDE_SHIFT) - table.guide_first
    slot = min(max(slot, 0), table.guide_last)
    cdef Py_ssize_t piece = table.guide[slot]
    while x >= table.edges[piece + 1] and piece < table.pieces - 1:
        piece += 1
    return piece


cdef inline double value_on(const Table* table, int piece, int function, double x) noexcept nogil:
    return polynomial(
        table.coefficients + (piece * table.rank + function) * ORDER,
        (x - table.edges[piece]) * table.scales[piece],
    )


cdef inline double slope_on(const Table* table, int piece, int function, double x) noexcept nogil:
    return table.scales[piece] * polynomial_slope(
        table.coefficients + (piece * table.rank + function) * ORDER,
        (x - table.edges[piece]) * table.scales[piece],
    )


cdef inline double lookup(const Table* table, double x) noexcept nogil:
    """For a table of one function."""
    cdef Py_ssize_t piece = locate(table, x)
    return polynomial(
        table.coefficients + piece * ORDER, (x - table.edges[piece]) * table.scales[piece]
    )


cdef inline Py_ssize_t last_below(const double* rising, Py_ssize_t size, double x) noexcept nogil:
    """The place of the last that is not above x, or else 0. It has no branch to mispredict."""
    cdef Py_ssize_t place = 0, half
    while size > 1:
        half = size >> 1
        place += half if rising[place + half] <= x else 0
        size -= half
    return place


cdef inline double coordinate_at(const Table* curves, double s, double x) noexcept nogil:
    """`Fronts.coordinate`."""
    if curves.rank == 2:
        return x
    cdef int segment = 0, piece = locate(curves, s)
    cdef double low = 0, high = value_on(curves, piece, 1, s)
    while x > high and segment < curves.rank - 2:
        segment += 1
        low, high = high, value_on(curves, piece, segment + 1, s)
    return segment + min((x - low) / max(high - low, 1e-300), 1 - 1e-12)


cdef inline double patch_value(const Surface* surface, double s, double x) noexcept nogil:
    cdef const Patches* patches = &surface.patches
    s, x = min(max(s, 0), surface.by_substrate.edges[surface.by_substrate.pieces]), min(x, 1)
    cdef const int* entries = patches.starts + locate(&surface.by_substrate, s)
    cdef double u = coordinate_at(&surface.by_mass, s, x)
    cdef Py_ssize_t power, patch = patches.members[
        entries[0] + last_below(patches.lefts + entries[0], entries[1] - entries[0], u)
    ]
    cdef const double* frame = patches.frames + 4 * patch
    cdef const double* rows = patches.coefficients + patch * ORDER * ORDER
    cdef double t = (s - frame[0]) * frame[1], total = 0
    u = (u - frame[2]) * frame[3]
    for power in range(ORDER - 1, -1, -1):
        total = total * u + polynomial(rows + power * ORDER, t)
    return total


cdef inline double rate_at(const Surface* surface, double s, double mass) noexcept nogil:
    if surface.by_substrate.pieces == 1:  # the constant 1
        return lookup(&surface.by_mass, mass)
    if surface.patches.starts != NULL:
        return patch_value(surface, s, mass)
    cdef int factor, here = locate(&surface.by_mass, mass), level = locate(&surface.by_substrate, s)
    cdef double total = 0
    for factor in range(surface.by_mass.rank):
        total += value_on(&surface.by_mass, here, factor, mass) * value_on(
            &surface.by_substrate, level, factor, s
        )
    return total
