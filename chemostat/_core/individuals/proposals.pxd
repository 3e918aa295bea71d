# Proposals for thinning: a Poisson process on the places of all bins.
#
# A bin has a few more places than cells, each proposed at the bin's ceiling on all its rates. So
# the table stays true through many events. Proposals are then known a batch ahead, and the cells
# that they pick are fetched from memory early. One that picks a vacant place does nothing.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uintptr_t
from libc.string cimport memset

from .bins cimport Bin, narrow
from .population cimport Population, ceiling_of
from .random cimport bitgen_t, random_standard_exponential_fill, uniform

cdef extern from *:
    """
    #if defined(__GNUC__) || defined(__clang__)
    #define chemostat_prefetch(address) __builtin_prefetch((const void*)(address))
    #else
    #define chemostat_prefetch(address) ((void)0)
    #endif
    """
    void prefetch "chemostat_prefetch"(uintptr_t address) noexcept nogil

cdef enum:
    BATCH = 32
    SIGNPOSTS = 4  # for each column

cdef struct Address:
    int number  # of the population
    int index

cdef struct Column:  # a bin's share of the total rate
    double start
    double ceiling
    double inverse_ceiling
    Address address

cdef struct Proposal:
    Address address
    int64_t slot
    double level    # uniform below the bin's ceiling

cdef struct Proposals:
    Column* columns
    int* signposts     # the column at evenly spaced shares of the total rate
    int size
    double total
    double interval    # the mean time between proposals
    int patience       # vacant picks left before the table is made again
    int left           # of the batch, which is used from its end
    double gaps[BATCH]     # standard exponential
    double chances[BATCH]  # uniform, for the bin, the place and the level
    Proposal batch[BATCH]


cdef inline void aim(Proposals* proposals, const Population* populations) noexcept nogil:
    """Turn the random numbers that are left into places."""
    cdef const Column* column
    cdef const Bin* bin
    cdef double rate, place, total = proposals.total, posts = SIGNPOSTS * proposals.size
    cdef int64_t i, slot
    for i in range(proposals.left - 1, -1, -1):
        rate = proposals.chances[i] * total
        column = proposals.columns + proposals.signposts[<int64_t>(proposals.chances[i] * posts)]
        column += rate >= column[1].start  # nearly always enough, and without a branch
        while rate >= column[1].start:
            column += 1
        place = (rate - column.start) * column.inverse_ceiling
        slot = <int64_t>place
        proposals.batch[i].address, proposals.batch[i].slot = column.address, slot
        proposals.batch[i].level = (place - slot) * column.ceiling
        bin = populations[column.address.number].bins.all + column.address.index
        prefetch(<uintptr_t>bin.labels + slot * sizeof(double))


cdef inline void draw(Proposals* proposals, bitgen_t* generator) noexcept nogil:
    cdef int i
    random_standard_exponential_fill(generator, BATCH, proposals.gaps)
    for i in range(BATCH):
        proposals.chances[i] = uniform(generator)
    proposals.left = BATCH


cdef inline const Proposal* current(const Proposals* proposals) noexcept nogil:
    return proposals.batch + proposals.left


cdef inline double propose(
    Proposals* proposals, const Population* populations, bitgen_t* generator
) noexcept nogil:
    """Go on to the next proposal that picks a cell, and return the time until then."""
    cdef const Proposal* picked
    cdef double gap = 0
    while True:
        if proposals.left == 0:
            draw(proposals, generator)
            aim(proposals, populations)
        proposals.left -= 1
        picked = current(proposals)
        gap += proposals.gaps[proposals.left]
        if picked.slot < populations[picked.address.number].bins.all[picked.address.index].count:
            break
        proposals.patience -= 1
        if proposals.patience < 0:
            break
    return gap * proposals.interval


cdef inline double set_ceilings(
    Population* cells, double dilution, int* bins, int64_t* count
) noexcept nogil:
    """Return the cells' rate of proposals, and add up their bins and their count."""
    cdef double total = 0
    cdef Bin* bin
    cdef int index
    narrow(cells.bins)
    if cells.on_lattice and cells.bins.low < cells.bins.high:
        cells.bins.low = max(cells.bins.low - 2, 0)  # room for the lightest daughters
    for index in range(cells.bins.low, cells.bins.high):
        bin = cells.bins.all + index
        # An empty bin of the remap has no expansion yet, so no bound either.
        bin.ceiling = ceiling_of(cells, index, dilution) if bin.count or cells.on_lattice else -1
        total += bin.count * bin.ceiling
        count[0] += bin.count
    bins[0] += cells.bins.high - cells.bins.low
    return total


cdef inline void set_places(
    Proposals* proposals, Population* cells, double spare_rate
) noexcept nogil:
    """Give each bin its places and its column."""
    cdef double total = proposals.total, inverse
    cdef Column* column
    cdef Bin* bin
    cdef int index, size = proposals.size
    cdef int64_t spare
    for index in range(cells.bins.low, cells.bins.high):
        bin = cells.bins.all + index
        if bin.ceiling <= 0:
            bin.places = 0 if bin.ceiling < 0 else <int64_t>1 << 62
            continue
        inverse = 1 / bin.ceiling
        spare = (bin.count >> 6) + 8
        if bin.count > bin.earlier:  # newborns gather in the same bins for a long time
            spare = min((bin.count >> 1) + 12, (bin.count >> 7) + 100)
        spare = max(<int64_t>min(spare_rate * inverse, spare), bin.count >> 8)
        bin.places, bin.earlier = bin.count + spare, bin.count
        column = proposals.columns + size
        column.start, column.ceiling, column.inverse_ceiling = total, bin.ceiling, inverse
        column.address.number, column.address.index = cells.number, index
        size += bin.places > 0
        total += bin.places * bin.ceiling
    proposals.total, proposals.size = total, size


cdef inline void set_signposts(Proposals* proposals) noexcept nogil:
    cdef int* signposts = proposals.signposts
    cdef int i, latest = 0, count = SIGNPOSTS * proposals.size
    cdef double scale = (1 + 1e-14) * count / proposals.total  # so that none points too far
    memset(signposts, 0, (count + 2) * sizeof(int))
    for i in range(1, proposals.size):
        signposts[<int>(proposals.columns[i].start * scale) + 1] = i
    for i in range(count + 1):
        latest = signposts[i] = max(latest, signposts[i])
    proposals.columns[proposals.size].start = INFINITY


cdef inline void rebuild(
    Proposals* proposals, Population* populations, int strains, double dilution
) noexcept nogil:
    cdef double needed = 0
    cdef int i, bins = 0
    cdef int64_t count = 0
    for i in range(strains):
        needed += set_ceilings(populations + i, dilution, &bins, &count)
    # What each bin may waste: a vacant pick costs far less than making the table again.
    cdef double spare_rate = needed * (0.2 / max(bins, 1) + 1.5 / max(count, 1))
    proposals.size, proposals.total = 0, 0
    for i in range(strains):
        set_places(proposals, populations + i, spare_rate)
    proposals.patience = 16 * bins + 16
    if proposals.size:
        proposals.interval = 1 / proposals.total
        set_signposts(proposals)
        aim(proposals, populations)
