# Proposals for thinning: a Poisson process on the places of all bins.
#
# A bin has a few more places than cells, each proposed at the bin's ceiling on all its rates. So the
# table stays true through many events. Proposals are then known some way ahead, and the cells
# that they pick are fetched from memory early. One that picks a vacant place does nothing.

from libc.stdint cimport int64_t, uintptr_t

from .bins cimport Bin, narrow
from .population cimport Population, ceiling_of
from .random cimport bitgen_t, random_standard_exponential, uniform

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
    AHEAD = 8

cdef struct Address:
    int strain
    int index

cdef struct Column:  # of Walker's alias table
    double threshold
    Address choices[2]

cdef struct Proposal:
    double gap      # standard exponential
    double which    # uniform, for the bin
    double where    # uniform, for the place and the level
    Address address
    int64_t slot
    double level    # uniform below the bin's ceiling

cdef struct Proposals:
    Column* columns
    int* queue
    int size
    double interval    # the mean time between proposals
    int patience       # vacant picks left before the table is made again
    int next
    Proposal ahead[AHEAD]
    Proposal current


cdef inline void aim(
    const Proposals* proposals, const Population* populations, Proposal* proposal
) noexcept nogil:
    cdef double place = proposal.which * proposals.size
    cdef int column = <int>place
    cdef Address address = proposals.columns[column].choices[
        place - column >= proposals.columns[column].threshold
    ]
    cdef const Bin* bin = populations[address.strain].bins.all + address.index
    place = proposal.where * bin.places
    proposal.address = address
    proposal.slot = <int64_t>place
    proposal.level = (place - proposal.slot) * bin.ceiling
    prefetch(<uintptr_t>bin.labels + proposal.slot * sizeof(double))


cdef inline void draw(Proposal* proposal, bitgen_t* generator) noexcept nogil:
    proposal.gap = random_standard_exponential(generator)
    proposal.which = uniform(generator)
    proposal.where = uniform(generator)


cdef inline double propose(
    Proposals* proposals, const Population* populations, bitgen_t* generator
) noexcept nogil:
    """Set `current` to the next proposal that picks a cell, and return the time until then."""
    cdef Proposal* current = &proposals.current
    cdef Proposal* oldest
    cdef double gap = 0
    while True:
        oldest = proposals.ahead + proposals.next
        proposals.next = (proposals.next + 1) & (AHEAD - 1)
        current[0] = oldest[0]
        draw(oldest, generator)
        aim(proposals, populations, oldest)
        gap += current.gap
        if current.slot < populations[current.address.strain].bins.all[current.address.index].count:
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


cdef inline double set_places(
    Proposals* proposals, Population* cells, double spare_rate
) noexcept nogil:
    """Give each bin its places and its column, and return their rate of proposals."""
    cdef double total = 0, rate
    cdef Column* column
    cdef Bin* bin
    cdef int index
    cdef int64_t spare
    for index in range(cells.bins.low, cells.bins.high):
        bin = cells.bins.all + index
        if bin.ceiling <= 0:
            bin.places = 0 if bin.ceiling < 0 else <int64_t>1 << 62
            continue
        spare = min((bin.count >> 2) + 2, (bin.count >> 6) + 8)
        spare = max(<int64_t>min(spare_rate / bin.ceiling, spare), bin.count >> 6)
        bin.places = bin.count + spare
        rate = bin.places * bin.ceiling
        column = proposals.columns + proposals.size
        column.threshold = rate
        column.choices[0].strain = column.choices[1].strain = cells.strain
        column.choices[0].index = column.choices[1].index = index
        proposals.size += bin.places > 0
        total += rate
    return total


cdef inline void build_aliases(Proposals* proposals, double total) noexcept nogil:
    """Vose's method. Columns under their share queue at the front, the others at the back."""
    cdef Column* columns = proposals.columns
    cdef int* queue = proposals.queue
    cdef int i, short_end = 0, tall_start = proposals.size, tall
    cdef double scale = proposals.size / total
    for i in range(proposals.size):
        columns[i].threshold *= scale
        queue[short_end] = queue[tall_start - 1] = i  # one of the two is overwritten later
        tall = columns[i].threshold >= 1
        short_end += 1 - tall
        tall_start -= tall
    # A tall column that becomes short is already in its place, behind the short ones.
    i = 0
    while i < tall_start < proposals.size:
        tall = queue[tall_start]
        columns[queue[i]].choices[1] = columns[tall].choices[0]
        columns[tall].threshold -= 1 - columns[queue[i]].threshold
        tall_start += columns[tall].threshold < 1
        i += 1


cdef inline void rebuild(
    Proposals* proposals, Population* populations, int strains, double dilution
) noexcept nogil:
    cdef double needed = 0, total = 0
    cdef int i, bins = 0
    cdef int64_t count = 0
    for i in range(strains):
        needed += set_ceilings(populations + i, dilution, &bins, &count)
    # What each bin may waste: a vacant pick costs far less than making the table again.
    cdef double spare_rate = needed * (0.1 / max(bins, 1) + 1.5 / max(count, 1))
    proposals.size = 0
    for i in range(strains):
        total += set_places(proposals, populations + i, spare_rate)
    proposals.patience = 16 * bins + 16
    if proposals.size:
        proposals.interval = 1 / total
        build_aliases(proposals, total)
        for i in range(AHEAD):
            aim(proposals, populations, proposals.ahead + i)
