"""The individual-based model: the process of the paper's Algorithm 2, at a constant cost."""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from .bins cimport Bin, Bins, id_of, release, resize
from .engine cimport Engine, Run
from .population cimport Population, insert, mass_of, remove, renew, restart
from .proposals cimport AHEAD, Column, Proposal, Proposals, draw, propose, rebuild
from .random cimport uniform
from .remap cimport Expansion
from .status cimport ARRIVED, BUSY, CROWDED, FINE, NO_MEMORY, UNBOUNDED, Outcome
from .tables cimport ORDER, bind_surface, bind_table, doubles, lookup, rate_at
from .vessel cimport INTEGRALS, Consumer, Vessel, choose_bands, look_ahead, reach, survey

cdef enum:
    LOG_SIZE = 16384
    WITHDRAWN = -1
    DEAD = -2

cdef struct Event:
    double time
    double mass
    double share    # of the first daughter, or WITHDRAWN or DEAD
    int64_t strain
    int64_t cell
    int64_t first   # the first daughter's number; the second's is the next

cdef struct Ledger:
    int64_t cells       # in the vessel
    int64_t most_cells
    int64_t next_id
    int64_t logged
    bint logs

EVENT = np.dtype(
    [(name, "f8") for name in ("time", "mass", "share")]
    + [(name, "i8") for name in ("strain", "cell", "first")]
)


cdef class IndividualEngine(Engine):
    """Masses are in units of each strain's m_max."""

    cdef Population* populations
    cdef Proposals* proposals
    cdef Ledger* ledger
    cdef Event* log
    cdef list owned  # the arrays of bins whose cells this object must free

    def __init__(
        self, plan, rng, double volume, double time, double substrate, int64_t most_cells,
        bint logs, int64_t next_id=0,
    ):
        Engine.__init__(self, plan, rng, volume, time, substrate)
        self.ledger.most_cells, self.ledger.logs, self.ledger.next_id = most_cells, logs, next_id
        self.wire_log()
        cdef Population* cells
        cdef int i
        for i in range(self.run.vessel.strains):
            cells = self.populations + i
            cells.on_lattice = plan.strains[i].lattice is not None
            cells.bins = &cells.lattice.bins if cells.on_lattice else &cells.remap.bins
            cells.lattice.bins.keeps_ids = cells.remap.bins.keeps_ids = logs
            cells.consumer.clock_unit = plan.strains[i].clock_unit
        for i in range(AHEAD):
            draw(self.proposals.ahead + i, self.generator)

    cdef Outcome run_until(self, double until) noexcept nogil:
        cdef Run* run = self.run
        cdef Outcome outcome
        while self.budget > 0:
            self.budget -= 1
            if run.stale or run.vessel.due:
                outcome = self.renew_all()
                if outcome != FINE:
                    return outcome
            if not run.pending:
                run.proposal_time = INFINITY if self.proposals.size == 0 else (
                    run.vessel.time + propose(self.proposals, self.populations, self.generator)
                )
                run.pending = True
            outcome = reach(&run.vessel, run.proposal_time, until, True)
            if outcome == ARRIVED:
                outcome = decide(self, &self.proposals.current)
            elif outcome == FINE:
                self.budget -= 4
            if outcome != FINE:
                return outcome
        return BUSY

    cdef Outcome renew_all(self) noexcept nogil:
        cdef Vessel* vessel = &self.run.vessel
        cdef Population* cells
        cdef Outcome outcome
        cdef int64_t window
        cdef int strain
        choose_bands(vessel)
        for strain in range(vessel.strains):
            cells = self.populations + strain
            window = cells.remap.window
            outcome = renew(cells, vessel, self.census[strain].count)
            if outcome != FINE:
                self.run.culprit = strain
                return outcome
            self.budget -= (cells.remap.window - window) * (self.census[strain].count // 16 + 100)
        survey(vessel)
        rebuild(self.proposals, self.populations, vessel.strains, vessel.dilution)
        self.budget -= self.proposals.size // 8
        self.run.stale = self.run.pending = vessel.due = False
        return FINE

    def add(self, double time, int strain, const double[::1] masses, const int64_t[::1] ids=None):
        """Put cells in, with new numbers unless they bring their own."""
        cdef Population* cells = self.populations + strain
        cdef Py_ssize_t i, added = 0
        with nogil:
            self.settle(time)
            if self.census[strain].count == 0:
                restart(cells, &self.run.vessel)
            for i in range(masses.shape[0]):
                if not insert(
                    cells, &self.run.vessel, masses[i], self.ledger.next_id if ids is None else ids[i]
                ):
                    break
                self.ledger.next_id += ids is None
                added += 1
        self.census[strain].count += added
        self.ledger.cells += added
        if added:
            self.census[strain].washout_time = INFINITY
        if added < masses.shape[0]:
            raise MemoryError("there is no memory for more cells")

    def cells(self, double time, int strain):
        """A strain's masses at a time already run to, and the cells' numbers if they are kept."""
        cdef const Population* cells = self.populations + strain
        cdef const double* state = look_ahead(&self.run.vessel, time)
        cdef const Bin* bin
        cdef int64_t slot, done = 0
        cdef int index
        masses = np.empty(self.census[strain].count)
        ids = np.empty(len(masses) if self.ledger.logs else 0, dtype=np.int64)
        cdef double[::1] mass_view = masses
        cdef int64_t[::1] id_view = ids
        with nogil:
            for index in range(cells.bins.low, cells.bins.high):
                bin = cells.bins.all + index
                for slot in range(bin.count):
                    mass_view[done] = min(mass_of(cells, state, index, bin.labels[slot]), 1)
                    if self.ledger.logs:
                        id_view[done] = bin.ids[slot]
                    done += 1
        return masses, ids if self.ledger.logs else None

    def clear(self, double time, int strain):
        cdef Population* cells = self.populations + strain
        cdef int index
        self.settle(time)
        for index in range(cells.bins.size):
            release(cells.bins.all + index)
            memset(cells.bins.all[index].sums, 0, sizeof(cells.bins.all[index].sums))
        self.ledger.cells -= self.census[strain].count
        self.census[strain].count = 0
        restart(cells, &self.run.vessel)

    def lost_mass(self, int strain):
        """The mass that has been withdrawn or has died since this was first asked."""
        self.populations[strain].weighs_losses = True
        return self.populations[strain].lost_mass

    def drain_log(self):
        """The events since the last call."""
        events = np.frombuffer(self.blocks["log"], EVENT, self.ledger.logged).copy()
        self.ledger.logged = 0
        return events

    @property
    def next_id(self):
        return self.ledger.next_id

    def on_lattice(self, int strain):
        return self.populations[strain].on_lattice

    cdef int state_size(self) except -1:
        return 1 + (1 + INTEGRALS) * len(self.plan.strains)

    cdef int wire(self) except -1:
        Engine.wire(self)
        cdef int strain, bins = 0, strains = self.run.vessel.strains
        self.owned = []
        self.ledger = <Ledger*>self.take("ledger", sizeof(Ledger))
        self.populations = <Population*>self.take("populations", strains * sizeof(Population))
        for strain in range(strains):
            bins += self.wire_population(strain, self.plan.strains[strain])
        self.proposals = <Proposals*>self.take("proposals", sizeof(Proposals))
        self.proposals.columns = <Column*>self.take("columns", bins * sizeof(Column))
        self.proposals.queue = <int*>self.take("queue", bins * sizeof(int))
        return self.wire_log()

    cdef int wire_log(self) except -1:
        if self.ledger.logs:
            self.log = <Event*>self.take("log", LOG_SIZE * sizeof(Event))
        return 0

    cdef int wire_population(self, int strain, plan) except -1:
        """Return the most bins that the strain can have."""
        cdef Population* cells = self.populations + strain
        cells.strain = strain
        cells.consumer = self.run.vessel.consumers + strain
        cells.bins = &cells.lattice.bins if cells.on_lattice else &cells.remap.bins
        bind_surface(&cells.division, plan.division)
        if plan.death is not None:
            bind_surface(&cells.death, plan.death)
        if plan.withdrawal is not None:
            bind_table(&cells.withdrawal, plan.withdrawal)
        cells.weighs_losses |= plan.death is not None or plan.withdrawal is not None
        bind_table(&cells.quantile, plan.quantile)
        if (lattice := plan.lattice) is not None:
            self.wire_bins(&cells.lattice.bins, ("lattice", strain), len(lattice.rows))
            bind_table(&cells.lattice.position, lattice.position)
            cells.lattice.rows, cells.lattice.bounds = doubles(lattice.rows), doubles(lattice.bounds)
            cells.lattice.withdrawal_bounds = doubles(lattice.withdrawal_bounds)
            cells.lattice.lightest, cells.lattice.heaviest = lattice.lightest, lattice.heaviest
        self.wire_remap(cells, plan.remap)
        cells.remap.typical_mass = plan.typical_mass
        return max(cells.lattice.bins.size, cells.remap.bins.size)

    cdef int wire_remap(self, Population* cells, remap) except -1:
        cdef Consumer* consumer = cells.consumer
        cdef int index, size = len(remap.centres)
        self.wire_bins(&cells.remap.bins, ("remap", cells.strain), size)
        cells.remap.edges, cells.remap.centres = doubles(remap.edges), doubles(remap.centres)
        cells.remap.scales, cells.remap.growth = doubles(remap.scales), doubles(remap.growth)
        cells.remap.travel, cells.remap.barriers = doubles(remap.travel), doubles(remap.barriers)
        cells.remap.bounds = doubles(remap.bounds)
        cells.remap.withdrawal_bounds = doubles(remap.withdrawal_bounds)
        cells.remap.series = <double*>self.take(
            ("series", cells.strain), sizeof(double) * size * 2 * INTEGRALS * ORDER
        )
        cells.remap.expansions = <Expansion*>self.take(
            ("expansions", cells.strain), size * sizeof(Expansion)
        )
        consumer.barriers = 0
        for index in range(size):
            cells.remap.expansions[index].barrier = -1
            if cells.remap.barriers[index] < INFINITY:
                cells.remap.expansions[index].barrier = consumer.barriers
                consumer.barriers += 1
        consumer.leaders = <double*>self.take(
            ("leaders", cells.strain), sizeof(double) * (INTEGRALS + 1) * consumer.barriers
        )
        consumer.room = consumer.leaders + INTEGRALS * consumer.barriers
        return 0

    cdef int wire_bins(self, Bins* bins, key, int size) except -1:
        cdef int index
        bins.size = size
        bins.all = <Bin*>self.take(key, size * sizeof(Bin))
        for index in range(size):  # a pickle's addresses belong to another object
            bins.all[index].labels, bins.all[index].ids = NULL, NULL
            bins.all[index].capacity = 0
        self.owned.append(_Owner.of(self.blocks[key], bins.all, size))
        return 0

    def __getstate__(self):
        return Engine.__getstate__(self), [owner.dump() for owner in self.owned]

    def __setstate__(self, state):
        Engine.__setstate__(self, state[0])
        for owner, contents in zip(self.owned, state[1]):
            owner.load(contents)


cdef inline Outcome decide(IndividualEngine engine, const Proposal* proposal) noexcept nogil:
    """Lose the cell that was picked, divide it, or leave it, by the proposal's level."""
    cdef Vessel* vessel = &engine.run.vessel
    cdef Population* cells = engine.populations + proposal.address.strain
    cdef const Bin* bin = cells.bins.all + proposal.address.index
    cdef double s = vessel.state[0], mass, rate, withdrawal = vessel.dilution, loss = withdrawal
    if proposal.slot >= bin.count:
        engine.run.stale = True
    elif proposal.level < withdrawal and not cells.weighs_losses:
        lose(engine, cells, proposal, WITHDRAWN)
    else:
        mass = mass_of(cells, vessel.state, proposal.address.index, bin.labels[proposal.slot])
        if cells.weighs_losses:
            withdrawal *= lookup(&cells.withdrawal, mass) if cells.withdrawal.pieces else 1
            loss = withdrawal + (rate_at(&cells.death, s, mass) if cells.death.by_mass.pieces else 0)
        rate = loss + rate_at(&cells.division, s, mass)
        if rate > bin.ceiling + 1e-6 * (cells.consumer.rate + vessel.dilution):
            engine.run.culprit = cells.strain
            return UNBOUNDED
        if proposal.level < loss:
            cells.lost_mass += mass
            lose(engine, cells, proposal, WITHDRAWN if proposal.level < withdrawal else DEAD)
        elif proposal.level < rate:
            return divide(engine, cells, proposal, mass)
    engine.run.pending = False
    return FINE


cdef inline void lose(
    IndividualEngine engine, Population* cells, const Proposal* proposal, int how
) noexcept nogil:
    if engine.ledger.logs:
        log_event(engine, cells, proposal, how)
    remove(cells, proposal.address.index, proposal.slot)
    count_event(engine, cells.strain, -1)
    if engine.census[cells.strain].count == 0:
        engine.census[cells.strain].washout_time = engine.run.vessel.time
        engine.run.stale = True


cdef inline Outcome divide(
    IndividualEngine engine, Population* cells, const Proposal* proposal, double mass
) noexcept nogil:
    cdef Ledger* ledger = engine.ledger
    if ledger.cells >= ledger.most_cells:
        return CROWDED
    cdef double chance = 2 * uniform(engine.generator)
    cdef double share = lookup(&cells.quantile, min(chance, 2 - chance))
    cdef bint larger_first = chance > 1
    if ledger.logs:
        log_event(engine, cells, proposal, 1 - share if larger_first else share)
    remove(cells, proposal.address.index, proposal.slot)
    if not (
        give_birth(engine, cells, share * mass, ledger.next_id + larger_first)
        and give_birth(engine, cells, mass - share * mass, ledger.next_id + 1 - larger_first)
    ):
        return NO_MEMORY
    ledger.next_id += 2
    count_event(engine, cells.strain, 1)
    engine.run.pending = False
    return FINE


cdef inline bint give_birth(
    IndividualEngine engine, Population* cells, double mass, int64_t cell
) noexcept nogil:
    cdef const Bin* bin = insert(cells, &engine.run.vessel, mass, cell)
    if bin == NULL:
        return False
    engine.run.stale |= bin.count > bin.places
    return True


cdef inline void count_event(IndividualEngine engine, int strain, int change) noexcept nogil:
    engine.census[strain].count += change
    engine.ledger.cells += change
    engine.run.events += 1


cdef void log_event(
    IndividualEngine engine, const Population* cells, const Proposal* proposal, double share
) noexcept nogil:
    cdef const Bin* bin = cells.bins.all + proposal.address.index
    cdef Event* event = engine.log + engine.ledger.logged
    event.time, event.strain, event.share = engine.run.vessel.time, cells.strain, share
    event.mass = mass_of(
        cells, engine.run.vessel.state, proposal.address.index, bin.labels[proposal.slot]
    )
    event.cell, event.first = id_of(bin, proposal.slot), engine.ledger.next_id
    engine.ledger.logged += 1
    if engine.ledger.logged == LOG_SIZE:
        engine.budget = 0


@cython.no_gc_clear
cdef class _Owner:
    """Frees, saves and restores the cells of an array of bins."""

    cdef object block
    cdef Bin* bins
    cdef int size

    @staticmethod
    cdef _Owner of(block, Bin* bins, int size):
        cdef _Owner owner = _Owner.__new__(_Owner)
        owner.block, owner.bins, owner.size = block, bins, size
        return owner

    def __dealloc__(self):
        cdef int index
        for index in range(self.size):
            release(self.bins + index)

    def dump(self):
        cdef const Bin* bin
        cdef int index
        contents = {}
        for index in range(self.size):
            bin = self.bins + index
            if bin.count:
                labels = (<char*>bin.labels)[:bin.count * sizeof(double)]
                ids = None if bin.ids == NULL else (<char*>bin.ids)[:bin.count * sizeof(int64_t)]
                contents[index] = labels, ids
        return contents

    def load(self, contents):
        cdef Bin* bin
        cdef bytes labels, ids
        cdef int index
        for index, (labels, ids) in contents.items():
            bin = self.bins + index
            if not resize(bin, bin.count, ids is not None):
                raise MemoryError("there is no memory for the cells")
            memcpy(bin.labels, <char*>labels, bin.count * sizeof(double))
            if ids is not None:
                memcpy(bin.ids, <char*>ids, bin.count * sizeof(int64_t))
