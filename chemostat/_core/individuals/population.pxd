# The cells of one strain, on the lattice while they fit it and remapped from then on.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .bins cimport Bin, Bins, id_of, push, release
from .lattice cimport (
    LAST_PHASE, LEEWAY, Lattice, lattice_insert, lattice_mass, lattice_remove, lattice_replace,
    lattice_shift, phase_of, set_horizon, slack_until,
)
from .pool cimport empty, gather, wind_back
from .remap cimport (
    Remap, open_remap, remap_ceiling, remap_insert, remap_mass, remap_remove, remap_renew,
)
from .shares cimport Shares
from ..status cimport FINE, NO_MEMORY, Outcome
from ..tables cimport Surface, Table, polynomial, walk
from ..vessel.consumers cimport Consumer, Vessel, list_live, total_mass
from ..vessel.routes cimport Routes

cdef struct Population:
    int strain
    int number              # among the strains that have masses
    int patience            # vacant picks left before its proposals are made again
    Bins* bins              # the lattice's or the remap's
    Consumer* consumer
    Surface division
    Surface death           # unless it has no pieces
    Table withdrawal        # likewise
    Routes routes
    Surface* switching      # the rates that they name
    int laws
    bint weighs_losses      # whether the mass of a cell that is lost must be known
    double most_dying       # a bound on the death that its metabolism adds
    Shares shares
    Lattice lattice
    Remap remap


cdef inline bint on_lattice(const Population* cells, bint lone) noexcept nogil:
    """`lone` is that of events.pxd, and is known when this is compiled."""
    return lone or cells.lattice.in_use


cdef inline Bin* bin_at(const Population* cells, Py_ssize_t index, bint lone) noexcept nogil:
    return (cells.lattice.bins.all if lone else cells.bins.all) + index


cdef inline double mass_of(
    const Population* cells, const double* state, Py_ssize_t index, double label, bint lone
) noexcept nogil:
    if on_lattice(cells, lone):
        return lattice_mass(&cells.lattice, index, label, phase_of(&cells.lattice, state, lone))
    return remap_mass(&cells.remap, cells.consumer, state, index, label)


cdef inline double mass_of_all(const Population* cells, const double* state) noexcept nogil:
    cdef const Lattice* lattice = &cells.lattice
    if lattice.in_use:
        return polynomial(lattice.mass, lattice.ratio * state[lattice.consumer.clock])
    return total_mass(cells.consumer, state)


cdef inline void set_ceiling(const Population* cells, int index, double dilution) noexcept nogil:
    """Bound the rate of all events, for the bin's cells in this window."""
    cdef Bin* bin = cells.bins.all + index
    if cells.lattice.in_use:
        bin.varying = cells.lattice.bounds[cells.consumer.band * cells.bins.size + index]
        bin.ceiling = (
            bin.varying + dilution * cells.lattice.withdrawal_bounds[index] + cells.most_dying
        )
    elif bin.count:
        bin.ceiling = remap_ceiling(&cells.remap, cells.consumer, index, dilution)
        bin.ceiling += cells.most_dying
    else:  # it has no expansion yet, so no bound either
        bin.ceiling = -1


cdef inline double ceiling_of(const Population* cells, int index) noexcept nogil:
    """The rate of proposals for each of the bin's places."""
    cdef const Bin* bin = cells.bins.all + index
    cdef const Lattice* lattice = &cells.lattice
    if lattice.in_use and lattice.horizon < LAST_PHASE:
        return bin.ceiling - bin.varying * slack_until(lattice, index, 0.5, lattice.horizon)
    return bin.ceiling


cdef inline bint leave_lattice(Population* cells, Vessel* vessel) noexcept nogil:
    """False if there is no memory."""
    cdef Bins* target = &cells.remap.bins
    cdef Bin* bin
    cdef double mass
    cdef int row, index = 0
    cdef int64_t slot
    for row in range(cells.lattice.bins.size):
        bin = cells.lattice.bins.all + row
        for slot in range(bin.count):
            mass = min(mass_of(cells, vessel.state, row, bin.labels[slot], False), 1)
            index = walk(cells.remap.edges, target.size, index, mass)
            if not push(target, index, mass, id_of(bin, slot)):
                return False
        release(bin)
    wind_back(&cells.lattice, vessel.state)
    cells.lattice.in_use, cells.bins = False, target
    cells.consumer.idle, cells.consumer.clock_unit = False, cells.lattice.clock_unit
    gather(cells.lattice.first, vessel.state)
    list_live(vessel)
    open_remap(&cells.remap, vessel, cells.strain)
    vessel.due = True
    return True


cdef inline bint insert(
    Population* cells, Vessel* vessel, double mass, int64_t cell
) noexcept nogil:
    """False if there is no memory."""
    cdef Lattice* lattice = &cells.lattice
    cdef Py_ssize_t index
    if lattice.in_use and lattice.lightest <= mass <= lattice.heaviest:
        index = lattice_insert(lattice, phase_of(lattice, vessel.state, False), mass, cell)
    elif lattice.in_use and not leave_lattice(cells, vessel):
        return False
    else:
        index = remap_insert(&cells.remap, vessel, cells.strain, mass, cell)
    return took_in(cells, cells.bins.all, index, vessel)


cdef inline bint replace(
    Population* cells, Vessel* vessel, Py_ssize_t index, int64_t slot, const double* masses,
    const int64_t* ids, bint lone,
) noexcept nogil:
    """`remove` a cell and `insert` two, the lighter first."""
    cdef Lattice* lattice = &cells.lattice
    cdef Py_ssize_t rows[2]
    if on_lattice(cells, lone) and lattice.lightest <= masses[0] and masses[1] <= lattice.heaviest:
        lattice_replace(
            lattice, phase_of(lattice, vessel.state, lone), index, slot, masses, ids, rows
        )
        return took_in(cells, lattice.bins.all, rows[0], vessel) and took_in(
            cells, lattice.bins.all, rows[1], vessel
        )
    remove(cells, index, slot, False)
    return insert(cells, vessel, masses[0], ids[0]) and insert(cells, vessel, masses[1], ids[1])


cdef inline bint took_in(
    Population* cells, const Bin* bins, Py_ssize_t index, Vessel* vessel
) noexcept nogil:
    """The vessel is due for renewal if the bin now has more cells than places."""
    if index >= 0 and bins[index].count > bins[index].places:
        vessel.due, cells.patience = True, -1
    return index >= 0


cdef inline void remove(
    Population* cells, Py_ssize_t index, int64_t slot, bint lone
) noexcept nogil:
    if on_lattice(cells, lone):
        lattice_remove(&cells.lattice, index, slot)
    else:
        remap_remove(&cells.remap, cells.consumer, index, slot)


cdef inline void restart(Population* cells, Vessel* vessel) noexcept nogil:
    """Start a strain that has no cells afresh, without the rounding that they left."""
    cells.patience = -1
    if cells.lattice.in_use:
        empty(&cells.lattice, vessel.state, False)
        gather(cells.lattice.first, vessel.state)
    else:
        open_remap(&cells.remap, vessel, cells.strain)


cdef inline Outcome renew_population(
    Population* cells, Vessel* vessel, int64_t count
) noexcept nogil:
    """Bring the strain back within its soft limits. It may leave its pool scattered."""
    cdef Lattice* lattice = &cells.lattice
    if cells.lattice.in_use:
        if lattice.vacant or (
            count and phase_of(lattice, vessel.state, False) < lattice.horizon - LEEWAY
        ):
            return FINE
        cells.patience = -1
        if count == 0:
            empty(lattice, vessel.state, True)
            return FINE
        wind_back(lattice, vessel.state)
        if lattice.horizon < LAST_PHASE or lattice_shift(lattice):
            set_horizon(lattice, count)
            return FINE
        if not leave_lattice(cells, vessel):
            return NO_MEMORY
    elif count == 0:
        restart(cells, vessel)
        cells.consumer.clock_soft = cells.consumer.clock_hard = INFINITY
        return FINE
    cells.patience = -1
    return remap_renew(&cells.remap, vessel, cells.strain)
