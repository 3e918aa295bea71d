# The bins of remap.pyx below a jump or a kink of growth: heaps, with the heaviest cell first.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .bins cimport Bin
from .expansions cimport local, series_of
from .remap cimport Remap
from ..tables cimport ORDER, polynomial
from ..vessel.consumers cimport Consumer
from ..vessel.limits cimport at_barrier


cdef inline void swap(Bin* bin, int64_t i, int64_t j) noexcept nogil:
    bin.labels[i], bin.labels[j] = bin.labels[j], bin.labels[i]
    if bin.ids != NULL:
        bin.ids[i], bin.ids[j] = bin.ids[j], bin.ids[i]


cdef inline void sift_up(Bin* bin, int64_t slot) noexcept nogil:
    while slot > 0 and bin.labels[slot] > bin.labels[(slot - 1) // 2]:
        swap(bin, slot, (slot - 1) // 2)
        slot = (slot - 1) // 2


cdef inline void sift_down(Bin* bin, int64_t slot) noexcept nogil:
    cdef int64_t child
    while 2 * slot + 1 < bin.count:
        child = 2 * slot + 1
        child += child + 1 < bin.count and bin.labels[child + 1] > bin.labels[child]
        if bin.labels[slot] >= bin.labels[child]:
            return
        swap(bin, slot, child)
        slot = child


cdef inline void watch_leader(Remap* remap, Consumer* consumer, int index) noexcept nogil:
    """Tell the integrator how far the bin's heaviest cell is from the barrier, relative to it."""
    cdef int term, barrier = remap.expansions[index].barrier
    cdef const Bin* bin = remap.bins.all + index
    cdef const double* series = series_of(remap, index)
    cdef double mass = remap.barriers[index]
    if bin.count == 0:
        consumer.room[barrier] = INFINITY
        return
    cdef double wall = 1 + 1e-9 if mass == 1 else 1  # so that a cell may rest at m_max
    consumer.room[barrier] = wall - bin.labels[0] / mass
    for term in range(consumer.integrals):
        consumer.leaders[barrier * consumer.integrals + term] = polynomial(
            series + term * ORDER, local(remap, index, bin.labels[0])
        ) / mass


cdef inline bint has_arrived(
    const Remap* remap, const Consumer* consumer, const double* state, int index
) noexcept nogil:
    cdef int barrier = remap.expansions[index].barrier
    return barrier >= 0 and at_barrier(consumer, barrier, state)
