# The cells of one class of mass: an unordered array of labels, from which masses follow.

from libc.stdint cimport int64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

from ..vessel.consumers cimport TERMS

cdef struct Bin:
    double* labels
    int64_t* ids        # NULL unless events are logged
    int64_t count
    int64_t capacity
    int64_t places      # how many cells the proposals allow for: 0 outside `low:high`
    int64_t earlier     # the count when they were set
    double ceiling      # on a cell's rates in this window
    double varying      # the part of it that `Lattice.slack` lowers
    double sums[TERMS]  # of the labels' powers, on the lattice

cdef struct Bins:
    Bin* all
    int size
    int low             # every cell lies in all[low:high]
    int high
    bint keeps_ids


cdef inline bint resize(Bin* bin, int64_t capacity, bint keeps_ids) noexcept nogil:
    cdef void* moved = realloc(bin.labels, capacity * sizeof(double))
    if moved == NULL:
        return False
    bin.labels = <double*>moved
    bin.capacity = min(bin.capacity, capacity)
    if keeps_ids:
        moved = realloc(bin.ids, capacity * sizeof(int64_t))
        if moved == NULL:
            return False
        bin.ids = <int64_t*>moved
    bin.capacity = capacity
    return True


cdef inline void release(Bin* bin) noexcept nogil:
    free(bin.labels)
    free(bin.ids)
    bin.labels, bin.ids = NULL, NULL
    bin.count = bin.capacity = bin.places = 0


cdef inline void release_all(Bins* bins) noexcept nogil:
    cdef int index
    for index in range(bins.size):
        release(bins.all + index)


cdef inline void trim(Bin* bin, bint keeps_ids) noexcept nogil:
    if bin.capacity > bin.count + bin.count // 2 + 512:
        resize(bin, bin.count + bin.count // 8 + 8, keeps_ids)


cdef inline bint make_room(Bins* bins, int index) noexcept nogil:
    cdef Bin* bin = bins.all + index
    if bins.low >= bins.high:
        bins.low, bins.high = index, index + 1
    bins.low, bins.high = min(bins.low, index), max(bins.high, index + 1)
    return bin.count < bin.capacity or resize(
        bin, bin.count + max(bin.count // 4, min(bin.count, 256)) + 16, bins.keeps_ids
    )


cdef inline bint push(Bins* bins, Py_ssize_t index, double label, int64_t cell) noexcept nogil:
    """False if there is no memory."""
    cdef Bin* bin = bins.all + index
    if (bin.count >= bin.places or bin.count == bin.capacity) and not make_room(bins, index):
        return False
    bin.labels[bin.count] = label
    if bins.keeps_ids:
        bin.ids[bin.count] = cell
    bin.count += 1
    return True


cdef inline void pull(Bin* bin, int64_t slot) noexcept nogil:
    bin.count -= 1
    bin.labels[slot] = bin.labels[bin.count]
    if bin.ids != NULL:
        bin.ids[slot] = bin.ids[bin.count]


cdef inline int64_t id_of(const Bin* bin, int64_t slot) noexcept nogil:
    return 0 if bin.ids == NULL else bin.ids[slot]


cdef inline void narrow(Bins* bins) noexcept nogil:
    """Leave out the empty bins at both ends."""
    while bins.low < bins.high and bins.all[bins.low].count == 0:
        bins.all[bins.low].places = 0
        bins.low += 1
    while bins.low < bins.high and bins.all[bins.high - 1].count == 0:
        bins.all[bins.high - 1].places = 0
        bins.high -= 1


cdef inline dict dump_bins(const Bins* bins):
    cdef const Bin* bin
    cdef int index
    contents = {}
    for index in range(bins.size):
        bin = bins.all + index
        if bin.count:
            labels = (<char*>bin.labels)[:bin.count * sizeof(double)]
            ids = None if bin.ids == NULL else (<char*>bin.ids)[:bin.count * sizeof(int64_t)]
            contents[index] = labels, ids
    return contents


cdef inline int load_bins(Bins* bins, dict contents) except -1:
    cdef Bin* bin
    cdef bytes labels, ids
    cdef int index
    for index, (labels, ids) in contents.items():
        bin = bins.all + index
        if not resize(bin, bin.count, ids is not None):
            raise MemoryError("there is no memory for the cells")
        memcpy(bin.labels, <char*>labels, bin.count * sizeof(double))
        if ids is not None:
            memcpy(bin.ids, <char*>ids, bin.count * sizeof(int64_t))
    return 0
