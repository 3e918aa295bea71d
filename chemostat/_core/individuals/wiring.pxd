# Pointing the IBM's structs into a run's memory and its plan.

from libc.math cimport INFINITY
from libc.string cimport memset

from ..memory cimport Memory
from ..tables cimport ORDER, Surface, bind_surface, bind_table, doubles
from ..vessel.consumers cimport INTEGRALS, Consumer
from ..vessel.routes cimport routes_of
from .bins cimport Bin, Bins
from .events cimport LOG_SIZE, Event, Ledger, Loop
from .lattice cimport Lattice
from .population cimport Population
from .proposals cimport SIGNPOSTS, Column, Picker, Proposals
from .remap cimport Expansion
from .shares cimport bind_shares


cdef inline int wire_loop(Loop* loop, plan, Memory memory) except -1:
    cdef int size = len(plan.weighed)
    cdef int* numbers = <int*>memory.scratch(len(plan.strains) * sizeof(int))
    memset(numbers, -1, len(plan.strains) * sizeof(int))
    for number, strain in enumerate(plan.weighed):
        numbers[<int>strain] = number
    loop.numbers = numbers
    loop.populations = <Population*>memory.take("populations", size * sizeof(Population))
    loop.ledger = <Ledger*>memory.take("ledger", sizeof(Ledger))
    loop.proposals = <Proposals*>memory.take("proposals", sizeof(Proposals))
    loop.proposals.of_bins = <Picker*>memory.take("pickers", size * sizeof(Picker))
    wire_picker(&loop.proposals.of_strains, "strains", size, memory)
    return wire_log(loop, memory)


cdef inline int wire_log(Loop* loop, Memory memory) except -1:
    if loop.ledger.logs:
        loop.log = <Event*>memory.take("log", (LOG_SIZE + 1) * sizeof(Event))
    return 0


cdef inline int wire_picker(Picker* picker, key, int size, Memory memory) except -1:
    picker.columns = <Column*>memory.take(("columns", key), (size + 1) * sizeof(Column))
    picker.signposts = <int*>memory.take(("signposts", key), (SIGNPOSTS * size + 2) * sizeof(int))
    return 0


cdef inline int wire_pool(Loop* loop, strains, bint is_new) except -1:
    cdef Lattice* first = &loop.populations[loop.numbers[<int>strains[0]]].lattice
    cdef Lattice* later = NULL
    cdef Consumer* leader = NULL
    cdef Population* cells
    cdef int strain
    for strain in reversed(strains):
        cells = loop.populations + loop.numbers[strain]
        cells.lattice.first, cells.lattice.next, later = first, later, &cells.lattice
        cells.lattice.own = cells.consumer
        leader = cells.consumer if cells.lattice.in_use else leader
    for strain in strains:
        loop.populations[loop.numbers[strain]].lattice.consumer = leader
    first.scattered = is_new
    return 0


cdef inline int wire_population(Loop* loop, int strain, plan, network, Memory memory) except -1:
    cdef Population* cells = loop.populations + loop.numbers[strain]
    cells.strain, cells.number = strain, loop.numbers[strain]
    cells.consumer = loop.run.vessel.consumers + strain
    if memory.is_new:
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
    cells.switching = <Surface*>memory.scratch(cells.laws * sizeof(Surface))
    for law, rate in enumerate(plan.switching):
        bind_surface(cells.switching + <int>law, rate)
    cells.weighs_losses = plan.death is not None or plan.withdrawal is not None
    cells.weighs_losses |= cells.consumer.pace > 0 or cells.laws > 0
    bind_shares(&cells.shares, plan.quantile)
    if plan.lattice is not None:
        wire_lattice(cells, plan.lattice, memory)
        # A metabolism's speed is not known ahead.
        cells.lattice.fastest = 1e200 if cells.consumer.pace else plan.fastest
    wire_remap(cells, plan.remap, memory)
    cells.remap.typical_mass = plan.typical_mass
    cdef int bins = max(cells.lattice.bins.size, cells.remap.bins.size)
    return wire_picker(loop.proposals.of_bins + cells.number, strain, bins, memory)


cdef inline int wire_lattice(Population* cells, lattice, Memory memory) except -1:
    bind_table(&cells.lattice.position, lattice.position)
    cells.lattice.rows, cells.lattice.slack = doubles(lattice.rows), doubles(lattice.slack)
    cells.lattice.bounds = doubles(lattice.bounds)
    cells.lattice.withdrawal_bounds = doubles(lattice.withdrawal_bounds)
    cells.lattice.lightest, cells.lattice.heaviest = lattice.lightest, lattice.heaviest
    return wire_bins(&cells.lattice.bins, ("lattice", cells.strain), len(lattice.rows), memory)


cdef inline int wire_remap(Population* cells, remap, Memory memory) except -1:
    cdef Consumer* consumer = cells.consumer
    cdef int index, size = len(remap.centres)
    wire_bins(&cells.remap.bins, ("remap", cells.strain), size, memory)
    cells.remap.edges, cells.remap.centres = doubles(remap.edges), doubles(remap.centres)
    cells.remap.scales, cells.remap.growth = doubles(remap.scales), doubles(remap.growth)
    cells.remap.travel, cells.remap.barriers = doubles(remap.travel), doubles(remap.barriers)
    cells.remap.bounds = doubles(remap.bounds)
    cells.remap.withdrawal_bounds = doubles(remap.withdrawal_bounds)
    cells.remap.series = <double*>memory.take(
        ("series", cells.strain), sizeof(double) * size * 2 * INTEGRALS * ORDER
    )
    cells.remap.expansions = <Expansion*>memory.take(
        ("expansions", cells.strain), size * sizeof(Expansion)
    )
    consumer.barriers = 0
    for index in range(size):
        cells.remap.expansions[index].barrier = -1
        if cells.remap.barriers[index] < INFINITY:
            cells.remap.expansions[index].barrier = consumer.barriers
            consumer.barriers += 1
    consumer.leaders = <double*>memory.take(
        ("leaders", cells.strain), sizeof(double) * (INTEGRALS + 1) * consumer.barriers
    )
    consumer.room = consumer.leaders + INTEGRALS * consumer.barriers
    return 0


cdef inline int wire_bins(Bins* bins, key, int size, Memory memory) except -1:
    cdef int index
    bins.size = size
    bins.all = <Bin*>memory.take(key, size * sizeof(Bin))
    for index in range(size):  # a pickle's addresses belong to another object
        bins.all[index].labels, bins.all[index].ids = NULL, NULL
        bins.all[index].capacity = 0
    return 0
