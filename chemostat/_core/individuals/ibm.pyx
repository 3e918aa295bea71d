"""The individual-based model: the process of the paper's Algorithm 2, at a constant cost."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..memory cimport Memory
from ..status cimport CROWDED, FINE, Outcome
from ..vessel.consumers cimport list_live
from ..vessel.course cimport look_ahead
from ..vessel.limits cimport bound_rate
from ..vessel.routes cimport AT_DIVISION, Route
from ..vessel.system cimport DYING
from .bins cimport Bin, dump_bins, id_of, load_bins, release, release_all
from .events cimport (
    LOG_SIZE, Event, Ledger, Loop, admit, is_lone, judge, next_proposal, run_events,
)
from .pool cimport gather
from .population cimport (
    Population, insert, mass_of, mass_of_all, remove, renew_population, restart,
)
from .proposals cimport Proposals, current, rebuild
from .random cimport uniform
from .shares cimport draw_share
from .source cimport Run, Source, interrupt
from .wiring cimport wire_log, wire_loop, wire_pool, wire_population

cdef extern from "clones.h":
    """
    CHEMOSTAT_HOT static int hot_events(void*, double);
    CHEMOSTAT_HOT static int lone_events(void*, double);
    CHEMOSTAT_HOT static int hot_renewal(void*);
    """

EVENT = np.dtype(
    [(name, "f8") for name in ("time", "mass", "share")]
    + [(name, "i8") for name in ("strain", "cell", "first")]
)


@cython.final
@cython.no_gc  # or else the collector could empty `memory`, which holds the bins, before them
cdef class Cells(Source):
    """Masses are in units of each strain's m_max."""

    cdef Memory memory
    cdef int size
    cdef Loop loop
    cdef int wired  # how many populations' cells it must free

    def __dealloc__(self):
        cdef int number
        for number in range(self.wired):
            release_all(&self.loop.populations[number].lattice.bins)
            release_all(&self.loop.populations[number].remap.bins)

    def keep_ledger(self, int64_t most_cells, bint logs, int64_t next_id):
        """To be called before any cell goes in."""
        cdef Population* cells
        cdef int number
        self.loop.ledger[0] = Ledger(0, most_cells, next_id, 0, logs)
        wire_log(&self.loop, self.memory)
        for number in range(self.size):
            cells = self.loop.populations + number
            cells.lattice.bins.keeps_ids = cells.remap.bins.keeps_ids = logs

    cdef Outcome run_alone(self, double until) noexcept nogil:
        self.loop.budget = self.run.budget if self.loop.ledger.logged < LOG_SIZE else 0
        cdef Outcome outcome = <Outcome>(
            lone_events(&self.loop, until) if is_lone(&self.loop) else hot_events(&self.loop, until)
        )
        self.run.budget = self.loop.budget
        return outcome

    cdef double propose(self) noexcept nogil:
        return next_proposal(&self.loop)

    cdef Outcome decide(self) noexcept nogil:
        return judge(&self.loop, current(self.loop.proposals))

    cdef Outcome receive(self, const Route* route, double mass) noexcept nogil:
        cdef Population* source = self.loop.populations + self.loop.numbers[route.source]
        cdef double share
        if self.loop.ledger.cells >= self.loop.ledger.most_cells:
            return CROWDED
        if route.law == AT_DIVISION:
            share = draw_share(&source.shares, mass, &self.run.stream)
            mass *= fabs(share) if share > 0 else 1 + share
        return admit(&self.loop, source, route.target, mass, 0)

    cdef Outcome renew(self) noexcept nogil:
        return <Outcome>hot_renewal(<void*>self)

    cdef inline Outcome renew_all(self) noexcept nogil:
        cdef Run* run = self.run
        cdef Proposals* proposals = self.loop.proposals
        cdef Population* cells
        cdef Outcome outcome
        cdef int64_t window, count
        cdef int number
        for number in range(self.size):
            cells = self.loop.populations + number
            window, count = cells.remap.window, self.census[cells.strain].count
            outcome = renew_population(cells, &run.vessel, count)
            if outcome != FINE:
                run.culprit = cells.strain
                return outcome
            cells.most_dying = bound_rate(cells.consumer, DYING)
            run.budget -= (cells.remap.window - window) * (count // 16 + 100)
        self.gather_pools()
        count = rebuild(proposals, self.loop.populations, self.size, run.vessel.most_withdrawal)
        run.budget -= count // 8 + 1
        run.vessel.proposal_rate += proposals.of_strains.total
        return FINE

    cdef void gather_pools(self) noexcept nogil:
        cdef int number
        for number in range(self.size):
            if self.loop.populations[number].lattice.scattered:
                gather(&self.loop.populations[number].lattice, self.run.vessel.state)

    cdef double weigh(self, int strain, const double* state) noexcept nogil:
        if self.loop.numbers[strain] < 0:
            return Source.weigh(self, strain, state)
        return mass_of_all(self.loop.populations + self.loop.numbers[strain], state)

    cdef Population* population(self, int strain) except NULL:
        if not 0 <= strain < self.run.vessel.strains or self.loop.numbers[strain] < 0:
            raise KeyError(strain)
        return self.loop.populations + self.loop.numbers[strain]

    def add(self, double time, int strain, const double[::1] masses, const int64_t[::1] ids=None):
        """Put cells in, with new numbers unless they bring their own."""
        cdef Population* cells = self.population(strain)
        cdef Py_ssize_t i, added = 0
        cdef int64_t cell
        with nogil:
            interrupt(self.run, time)
            if self.census[strain].count == 0:
                restart(cells, &self.run.vessel)
            for i in range(masses.shape[0]):
                cell = self.loop.ledger.next_id if ids is None else ids[i]
                if not insert(cells, &self.run.vessel, masses[i], cell):
                    break
                self.loop.ledger.next_id += ids is None
                added += 1
        self.census[strain].count += added
        self.loop.ledger.cells += added
        if added:
            self.census[strain].washout_time = INFINITY
        if added < masses.shape[0]:
            raise MemoryError("there is no memory for more cells")

    def masses(self, double time, int strain):
        """A strain's masses at a time already run to, and the cells' numbers if they are kept."""
        cdef const Population* cells = self.population(strain)
        cdef const double* state = look_ahead(&self.run.vessel, time)
        cdef const Bin* bin
        cdef int64_t slot, done = 0
        cdef int index
        masses = np.empty(self.census[strain].count)
        ids = np.empty(len(masses) if self.loop.ledger.logs else 0, dtype=np.int64)
        cdef double[::1] mass_view = masses
        cdef int64_t[::1] id_view = ids
        with nogil:
            for index in range(cells.bins.low, cells.bins.high):
                bin = cells.bins.all + index
                for slot in range(bin.count):
                    mass_view[done] = min(mass_of(cells, state, index, bin.labels[slot], False), 1)
                    if self.loop.ledger.logs:
                        id_view[done] = bin.ids[slot]
                    done += 1
        return masses, ids if self.loop.ledger.logs else None

    def take(self, double time, int strain, double share, rng):
        """Remove each cell with this chance. Return as `masses` does, for those cells alone."""
        cdef Population* cells = self.population(strain)
        cdef Bin* bin
        cdef int64_t slot, _each, done = 0
        cdef int index, low = cells.bins.low, high = cells.bins.high
        counts = np.array([cells.bins.all[index].count for index in range(low, high)], np.int64)
        cdef int64_t[::1] taken = rng.binomial(counts, share)
        masses, ids = np.empty(np.sum(taken)), np.empty(np.sum(taken), dtype=np.int64)
        cdef double[::1] mass_view = masses
        cdef int64_t[::1] id_view = ids
        with nogil:
            interrupt(self.run, time)
            for index in range(low, high):
                bin = cells.bins.all + index
                for _each in range(taken[index - low]):
                    slot = <int64_t>(uniform(self.run.stream.generator) * bin.count)
                    mass_view[done] = min(
                        mass_of(cells, self.run.vessel.state, index, bin.labels[slot], False), 1
                    )
                    id_view[done] = id_of(bin, slot)
                    remove(cells, index, slot, False)
                    done += 1
        self.census[strain].count -= done
        cells.patience = -1
        self.loop.ledger.cells -= done
        return masses, ids if self.loop.ledger.logs else None

    def clear(self, double time, int strain):
        cdef Population* cells = self.population(strain)
        cdef int index
        interrupt(self.run, time)
        for index in range(cells.bins.size):
            release(cells.bins.all + index)
            memset(cells.bins.all[index].sums, 0, sizeof(cells.bins.all[index].sums))
        self.loop.ledger.cells -= self.census[strain].count
        self.census[strain].count = 0
        restart(cells, &self.run.vessel)

    def drain_log(self):
        """The events since the last call."""
        raw = (<char*>self.loop.log)[:self.loop.ledger.logged * sizeof(Event)]
        self.loop.ledger.logged = 0
        return np.frombuffer(raw, EVENT)

    @property
    def next_id(self):
        return self.loop.ledger.next_id

    @property
    def count(self):
        return self.loop.ledger.cells

    def on_lattice(self, int strain):
        return self.population(strain).lattice.in_use

    cdef int wire(self, plan, Memory memory) except -1:
        self.memory, self.size = memory, len(plan.weighed)
        self.loop.run, self.loop.turn, self.loop.census = self.run, self.turn, self.census
        wire_loop(&self.loop, plan, memory)
        for strain, each in plan.weighed.items():
            wire_population(&self.loop, strain, each, plan.network, memory)
            self.wired += 1
        for pool in plan.pools:
            wire_pool(&self.loop, pool, memory.is_new)
        self.gather_pools()
        list_live(&self.run.vessel)
        return 0

    def dump(self):
        """The cells, which lie outside the memory, for a pickle."""
        cdef Population* cells = self.loop.populations
        return [
            (dump_bins(&cells[number].lattice.bins), dump_bins(&cells[number].remap.bins))
            for number in range(self.size)
        ]

    def load(self, dumped):
        cdef int number
        for number, (on_lattice, remapped) in enumerate(dumped):
            load_bins(&self.loop.populations[number].lattice.bins, on_lattice)
            load_bins(&self.loop.populations[number].remap.bins, remapped)


cdef inline int run_copy(Loop* shared, double until, bint lone) noexcept nogil:
    cdef Loop loop = shared[0]  # a copy can live in registers
    loop.lone = lone
    cdef Outcome outcome = run_events(&loop, until)
    shared.budget = loop.budget
    return outcome


cdef int hot_events "hot_events"(void* loop, double until) noexcept nogil:
    return run_copy(<Loop*>loop, until, False)


cdef int lone_events "lone_events"(void* loop, double until) noexcept nogil:
    return run_copy(<Loop*>loop, until, True)


cdef int hot_renewal "hot_renewal"(void* cells) noexcept nogil:
    return (<Cells>cells).renew_all()
