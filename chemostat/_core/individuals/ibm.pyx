"""The individual-based model: the process of the paper's Algorithm 2, at a constant cost."""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from .bins cimport Bin, Bins, release, resize
from .engine cimport Engine
from .events cimport LOG_SIZE, Event, Ledger, Loop, run_events
from .population cimport Population, insert, mass_of, renew, restart
from .proposals cimport SIGNPOSTS, Column, Proposals, rebuild
from .remap cimport Expansion
from ..status cimport BUSY, FINE, Outcome
from ..tables cimport ORDER, bind_surface, bind_table, doubles
from ..vessel.course cimport INTEGRALS, Consumer, Vessel, choose_bands, look_ahead, survey

cdef extern from "clones.h":
    """
    CHEMOSTAT_HOT static int hot_events(void*, double);
    """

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

    cdef Outcome run_until(self, double until) noexcept nogil:
        cdef Loop loop = Loop(
            self.run, self.census, self.populations, self.proposals, self.ledger, self.log,
            self.generator, 0,
        )
        cdef Outcome outcome = FINE
        while outcome == FINE and self.budget > 0:
            if self.run.stale or self.run.vessel.due:
                outcome = self.renew_all()
            else:
                loop.budget = self.budget
                outcome = <Outcome>hot_events(&loop, until)
                self.budget = loop.budget
        return BUSY if outcome == FINE else outcome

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
        self.budget -= self.proposals.size // 8 + 1
        self.run.stale = self.run.pending = vessel.due = False
        return FINE

    def add(self, double time, int strain, const double[::1] masses, const int64_t[::1] ids=None):
        """Put cells in, with new numbers unless they bring their own."""
        cdef Population* cells = self.populations + strain
        cdef Py_ssize_t i, added = 0
        cdef int64_t cell
        with nogil:
            self.settle(time)
            if self.census[strain].count == 0:
                restart(cells, &self.run.vessel)
            for i in range(masses.shape[0]):
                cell = self.ledger.next_id if ids is None else ids[i]
                if not insert(cells, &self.run.vessel, 1, &masses[i], &cell):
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
        self.proposals.columns = <Column*>self.take("columns", (bins + 1) * sizeof(Column))
        self.proposals.signposts = <int*>self.take(
            "signposts", (SIGNPOSTS * bins + 2) * sizeof(int)
        )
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
            cells.lattice.rows = doubles(lattice.rows)
            cells.lattice.bounds = doubles(lattice.bounds)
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


cdef int hot_events "hot_events"(void* shared, double until) noexcept nogil:
    cdef Loop loop = (<Loop*>shared)[0]  # a copy can live in registers
    cdef Outcome outcome = run_events(&loop, until)
    (<Loop*>shared).budget = loop.budget
    return outcome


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
