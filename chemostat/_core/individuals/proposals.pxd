# Proposals for thinning: a Poisson process on the places of all bins.
#
# A bin has a few more places than cells, each proposed at the bin's ceiling on all its rates. So
# the table stays true through many events. Proposals are then known a batch ahead, and the cells
# that they pick are fetched from memory early. One that picks a vacant place does nothing.
#
# On the lattice, a cell's place in its row gives a tighter bound than the bin's. A proposal above
# that is skipped too, and so costs no step of the vessel.
#
# Each strain has its own table, and one more picks the strain. So a strain's is made again alone.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uintptr_t
from libc.string cimport memset

from .bins cimport Bin, narrow
from .draws cimport BATCH, Draws, Stream, refill
from .lattice cimport phase_of, slack_until
from .population cimport Population, bin_at, ceiling_of, on_lattice, set_ceiling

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
    MOST_SKIPPED = 64  # in a row, since no cell need be able to do anything
    SIGNPOSTS = 4  # for each column

cdef struct Address:
    int number  # of the population
    int index

cdef struct Column:  # a bin's or a strain's share of the total rate
    double start
    double ceiling
    double inverse_ceiling
    Address address

cdef struct Proposal:
    Address address
    int64_t slot
    double level    # uniform below the bin's ceiling

cdef struct Picker:
    Column* columns
    int* signposts  # the column at evenly spaced shares of the total rate
    int size
    double total
    double scale    # from a rate to its signpost
    # What a strain's ceilings were made for:
    int band
    double dilution
    double dying

cdef struct Proposals:
    Picker* of_bins    # by population
    Picker of_strains
    double interval    # the mean time between proposals
    double ceiling     # on the rates of the cell that is picked
    Draws draws        # one chance gives the bin, the place and the level
    Proposal batch[BATCH]


cdef inline const Column* pick(const Picker* picker, double rate) noexcept nogil:
    cdef const Column* column = picker.columns + picker.signposts[<int64_t>(rate * picker.scale)]
    column += rate >= column[1].start  # nearly always enough, and without a branch
    while rate >= column[1].start:
        column += 1
    return column


cdef inline void aim(Proposals* proposals, const Population* populations, bint lone) noexcept nogil:
    """Turn the random numbers that are left into places."""
    cdef const Column* column = proposals.of_strains.columns
    cdef const Picker* picker = proposals.of_bins + column.address.number
    cdef const Population* cells
    cdef const Bin* bin
    cdef double rate, place, total = proposals.of_strains.total
    cdef bint several = not lone and proposals.of_strains.size > 1
    cdef int64_t i, slot
    for i in range(proposals.draws.left - 1, -1, -1):
        rate = proposals.draws.chances[i] * total
        if several:
            column = pick(&proposals.of_strains, rate)
            picker = proposals.of_bins + column.address.number
            rate = min(rate - column.start, picker.total)
        column = pick(picker, rate)
        place = (rate - column.start) * column.inverse_ceiling
        slot = <int64_t>place
        proposals.batch[i].address, proposals.batch[i].slot = column.address, slot
        proposals.batch[i].level = (place - slot) * column.ceiling
        cells = populations + (0 if lone else column.address.number)
        bin = bin_at(cells, column.address.index, lone)
        prefetch(<uintptr_t>bin.labels + slot * sizeof(double))


cdef inline const Proposal* current(const Proposals* proposals) noexcept nogil:
    return proposals.batch + proposals.draws.left


cdef inline double propose(
    Proposals* proposals, Population* populations, const double* state, Stream* stream, bint lone
) noexcept nogil:
    """Go on to the next proposal that may be an event, and return the time until then."""
    cdef Draws* draws = &proposals.draws
    cdef const Proposal* picked
    cdef const Bin* bin
    cdef Population* cells
    cdef double span = 0, ceiling = 0
    cdef Py_ssize_t left = draws.left, skipped = 0
    while True:
        if left == 0:
            refill(draws, stream)
            aim(proposals, populations, lone)
            left = BATCH
        left -= 1
        picked = proposals.batch + left
        span += draws.gaps[left] * proposals.interval
        cells = populations + (0 if lone else picked.address.number)
        bin = bin_at(cells, picked.address.index, lone)
        if picked.slot < bin.count:
            ceiling = bin.ceiling
            if on_lattice(cells, lone):
                ceiling -= bin.varying * slack_until(
                    &cells.lattice, picked.address.index, bin.labels[picked.slot],
                    phase_of(&cells.lattice, state, lone) + span * cells.lattice.fastest,
                )
            if picked.level < ceiling or skipped == MOST_SKIPPED:
                break
            skipped += 1
        else:
            cells.patience -= 1
            if cells.patience < 0:
                break
    draws.left, proposals.ceiling = left, ceiling
    return span


cdef inline double set_ceilings(Population* cells, double dilution, int64_t* count) noexcept nogil:
    """Return the cells' rate of proposals, and add up their count."""
    cdef double total = 0
    cdef Bin* bin
    cdef int index
    narrow(cells.bins)
    if cells.lattice.in_use and cells.bins.low < cells.bins.high:
        cells.bins.low = max(cells.bins.low - 2, 0)  # room for the lightest daughters
    for index in range(cells.bins.low, cells.bins.high):
        bin = cells.bins.all + index
        set_ceiling(cells, index, dilution)
        total += bin.count * ceiling_of(cells, index)
        count[0] += bin.count
    return total


cdef inline void set_places(Picker* picker, Population* cells, double spare_rate) noexcept nogil:
    """Give each bin its places and its column."""
    cdef double total = 0, ceiling, inverse
    cdef Column* column
    cdef Bin* bin
    cdef int index, size = 0
    cdef int64_t spare
    for index in range(cells.bins.low, cells.bins.high):
        bin, ceiling = cells.bins.all + index, ceiling_of(cells, index)
        if ceiling <= 0:
            bin.places = 0 if ceiling < 0 else <int64_t>1 << 62
            continue
        inverse = 1 / ceiling
        spare = (bin.count >> 6) + 8
        if bin.count > bin.earlier:  # newborns gather in the same bins for a long time
            spare = min((bin.count >> 1) + 12, (bin.count >> 7) + 100)
        spare = max(<int64_t>min(spare_rate * inverse, spare), bin.count >> 8)
        bin.places, bin.earlier = bin.count + spare, bin.count
        column = picker.columns + size
        column.start, column.ceiling, column.inverse_ceiling = total, ceiling, inverse
        column.address.number, column.address.index = cells.number, index
        size += bin.places > 0
        total += bin.places * ceiling
    set_signposts(picker, size, total)


cdef inline void set_signposts(Picker* picker, int size, double total) noexcept nogil:
    cdef int* signposts = picker.signposts
    cdef int i, latest = 0, count = SIGNPOSTS * size
    picker.size, picker.total, picker.scale = size, total, count / total if size else 0
    cdef double scale = (1 + 1e-14) * picker.scale  # so that none points too far
    memset(signposts, 0, (count + 2) * sizeof(int))
    for i in range(1, size):
        signposts[<int>(picker.columns[i].start * scale) + 1] = i
    for i in range(count + 1):
        latest = signposts[i] = max(latest, signposts[i])
    picker.columns[size].start = INFINITY


cdef inline int renew_picker(Picker* picker, Population* cells, double dilution) noexcept nogil:
    """If it is out of date. Return how many bins that took."""
    cdef int64_t count = 0
    if cells.patience >= 0 and (
        picker.band == cells.consumer.band and picker.dilution == dilution
        and picker.dying == cells.most_dying
    ):
        return 0
    picker.band, picker.dilution, picker.dying = cells.consumer.band, dilution, cells.most_dying
    cdef double needed = set_ceilings(cells, dilution, &count)
    cdef int bins = cells.bins.high - cells.bins.low
    # What each bin may waste: a vacant pick costs far less than making the table again.
    set_places(picker, cells, needed * (0.2 / max(bins, 1) + 1.5 / max(count, 1)))
    cells.patience = 16 * bins + 16
    return bins


cdef inline int rebuild(
    Proposals* proposals, Population* populations, int strains, double dilution
) noexcept nogil:
    """Return how many columns were made."""
    cdef Column* columns = proposals.of_strains.columns
    cdef double total = 0
    cdef int i, size = 0, made = strains
    for i in range(strains):
        made += renew_picker(proposals.of_bins + i, populations + i, dilution)
        columns[size].start, columns[size].address.number = total, i
        size += proposals.of_bins[i].size > 0
        total += proposals.of_bins[i].total
    set_signposts(&proposals.of_strains, size, total)
    if size:
        proposals.interval = 1 / total
        aim(proposals, populations, False)
    return made
