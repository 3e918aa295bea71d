"""The individual-based model: the process of the paper's Algorithm 2, at a constant cost."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..memory cimport Memory
from ..status cimport CROWDED, FINE, Outcome
from ..tables cimport ORDER, Surface, bind_surface, bind_table, doubles
from ..vessel.consumers cimport INTEGRALS, Consumer, list_live
from ..vessel.course cimport look_ahead
from ..vessel.limits cimport bound_rate
from ..vessel.routes cimport AT_DIVISION, Route, routes_of
from ..vessel.system cimport DYING
from .bins cimport Bin, Bins, dump_bins, id_of, load_bins, release, release_all
from .events cimport (
    LOG_SIZE, Event, Ledger, Loop, admit, is_lone, judge, next_proposal, run_events,
)
from .lattice cimport Lattice
from .pool cimport gather
from .population cimport (
    Population, insert, mass_of, mass_of_all, remove, renew_population, restart,
)
from .proposals cimport SIGNPOSTS, Column, Picker, Proposals, current, rebuild
from .random cimport uniform
from .remap cimport Expansion
from .shares cimport bind_shares, draw_share
from .source cimport Run, Source, interrupt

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
        self.wire_log()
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
        cdef int* numbers = <int*>memory.scratch(len(plan.strains) * sizeof(int))
        memset(numbers, -1, len(plan.strains) * sizeof(int))
        for number, strain in enumerate(plan.weighed):
            numbers[<int>strain] = number
        self.loop = Loop(
            self.run, self.turn, self.census,
            <Population*>memory.take("populations", self.size * sizeof(Population)), numbers,
            <Proposals*>memory.take("proposals", sizeof(Proposals)),
            <Ledger*>memory.take("ledger", sizeof(Ledger)), NULL, 0, False,
        )
        cdef Proposals* proposals = self.loop.proposals
        proposals.of_bins = <Picker*>memory.take("pickers", self.size * sizeof(Picker))
        self.wire_picker(&proposals.of_strains, "strains", self.size)
        for strain, each in plan.weighed.items():
            self.wire_population(strain, each, plan.network)
            self.wired += 1
        for pool in plan.pools:
            self.wire_pool(pool)
        self.gather_pools()
        list_live(&self.run.vessel)
        return self.wire_log()

    cdef int wire_picker(self, Picker* picker, key, int size) except -1:
        picker.columns = <Column*>self.memory.take(("columns", key), (size + 1) * sizeof(Column))
        picker.signposts = <int*>self.memory.take(
            ("signposts", key), (SIGNPOSTS * size + 2) * sizeof(int)
        )
        return 0

    cdef int wire_pool(self, strains) except -1:
        cdef Lattice* first = &self.population(strains[0]).lattice
        cdef Lattice* later = NULL
        cdef Lattice* lattice
        cdef Consumer* leader = NULL
        for strain in reversed(strains):
            lattice = &self.population(strain).lattice
            lattice.first, lattice.next, later = first, later, lattice
            lattice.own = self.population(strain).consumer
            leader = lattice.own if lattice.in_use else leader
        for strain in strains:
            self.population(strain).lattice.consumer = leader
        first.scattered = self.memory.is_new
        return 0

    cdef int wire_log(self) except -1:
        if self.loop.ledger.logs:
            self.loop.log = <Event*>self.memory.take("log", (LOG_SIZE + 1) * sizeof(Event))
        return 0

    cdef int wire_population(self, int strain, plan, network) except -1:
        cdef Population* cells = self.population(strain)
        cells.strain, cells.number = strain, self.loop.numbers[strain]
        cells.consumer = self.run.vessel.consumers + strain
        if self.memory.is_new:
            cells.lattice.in_use, cells.lattice.vacant = plan.lattice is not None, True
            cells.consumer.clock_unit = cells.lattice.clock_unit = plan.clock_unit
            cells.lattice.speed, cells.patience = plan.speed, -1
        cells.bins = &cells.lattice.bins if cells.lattice.in_use else &cells.remap.bins
        bind_surface(&cells.division, plan.division)
        if plan.death is not None:
            bind_surface(&cells.death, plan.death)
        if plan.withdrawal is not None:
            bind_table(&cells.withdrawal, plan.withdrawal)
        cells.routes, cells.laws = routes_of(network.out_of(strain)), len(plan.switching)
        cells.switching = <Surface*>self.memory.scratch(cells.laws * sizeof(Surface))
        for law, rate in enumerate(plan.switching):
            bind_surface(cells.switching + <int>law, rate)
        cells.weighs_losses = plan.death is not None or plan.withdrawal is not None
        cells.weighs_losses |= cells.consumer.pace > 0 or cells.laws > 0
        bind_shares(&cells.shares, plan.quantile)
        if (lattice := plan.lattice) is not None:
            self.wire_bins(&cells.lattice.bins, ("lattice", strain), len(lattice.rows))
            bind_table(&cells.lattice.position, lattice.position)
            cells.lattice.rows = doubles(lattice.rows)
            cells.lattice.bounds = doubles(lattice.bounds)
            cells.lattice.withdrawal_bounds = doubles(lattice.withdrawal_bounds)
            cells.lattice.slack, cells.lattice.fastest = doubles(lattice.slack), plan.fastest
            if cells.consumer.pace:  # a metabolism's speed is not known ahead
                cells.lattice.fastest = 1e200
            cells.lattice.lightest, cells.lattice.heaviest = lattice.lightest, lattice.heaviest
        self.wire_remap(cells, plan.remap)
        cells.remap.typical_mass = plan.typical_mass
        cdef int bins = max(cells.lattice.bins.size, cells.remap.bins.size)
        return self.wire_picker(self.loop.proposals.of_bins + cells.number, strain, bins)

    cdef int wire_remap(self, Population* cells, remap) except -1:
        cdef Consumer* consumer = cells.consumer
        cdef int index, size = len(remap.centres)
        self.wire_bins(&cells.remap.bins, ("remap", cells.strain), size)
        cells.remap.edges, cells.remap.centres = doubles(remap.edges), doubles(remap.centres)
        cells.remap.scales, cells.remap.growth = doubles(remap.scales), doubles(remap.growth)
        cells.remap.travel, cells.remap.barriers = doubles(remap.travel), doubles(remap.barriers)
        cells.remap.bounds = doubles(remap.bounds)
        cells.remap.withdrawal_bounds = doubles(remap.withdrawal_bounds)
        cells.remap.series = <double*>self.memory.take(
            ("series", cells.strain), sizeof(double) * size * 2 * INTEGRALS * ORDER
        )
        cells.remap.expansions = <Expansion*>self.memory.take(
            ("expansions", cells.strain), size * sizeof(Expansion)
        )
        consumer.barriers = 0
        for index in range(size):
            cells.remap.expansions[index].barrier = -1
            if cells.remap.barriers[index] < INFINITY:
                cells.remap.expansions[index].barrier = consumer.barriers
                consumer.barriers += 1
        consumer.leaders = <double*>self.memory.take(
            ("leaders", cells.strain), sizeof(double) * (INTEGRALS + 1) * consumer.barriers
        )
        consumer.room = consumer.leaders + INTEGRALS * consumer.barriers
        return 0

    cdef int wire_bins(self, Bins* bins, key, int size) except -1:
        cdef int index
        bins.size = size
        bins.all = <Bin*>self.memory.take(key, size * sizeof(Bin))
        for index in range(size):  # a pickle's addresses belong to another object
            bins.all[index].labels, bins.all[index].ids = NULL, NULL
            bins.all[index].capacity = 0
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
