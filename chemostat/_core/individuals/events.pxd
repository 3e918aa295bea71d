# The IBM's event loop: propose, bring the substrate up to the proposal, judge it.

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from .bins cimport Bin, id_of
from .population cimport Population, bin_at, insert, mass_of, remove, replace, restart
from .proposals cimport Proposal, Proposals, current, propose
from .random cimport uniform
from .shares cimport draw_share
from .source cimport Arrival, Census, Run, Turn, joins_density, mutation_of
from ..status cimport ARRIVED, CROWDED, FINE, NO_MEMORY, UNBOUNDED, Outcome
from ..tables cimport lookup, rate_at
from ..vessel.consumers cimport Vessel
from ..vessel.course cimport reach, reach_plainly
from ..vessel.routes cimport Route
from ..vessel.system cimport DYING

cdef enum:
    LOG_SIZE = 16384  # and room for one more, since a mutation is two events
    WITHDRAWN = -1
    DEAD = -2
    SWITCHED = -4

cdef struct Event:
    double time
    double mass
    double share    # of the first daughter, or WITHDRAWN, DEAD or SWITCHED
    int64_t strain
    int64_t cell
    int64_t first   # the first daughter's number, and the second's is the next; or the new strain

cdef struct Ledger:
    int64_t cells       # in the vessel
    int64_t most_cells
    int64_t next_id
    int64_t logged
    bint logs

cdef struct Loop:
    Run* run
    Turn* turn
    Census* census
    Population* populations
    const int* numbers  # of the populations, by strain
    Proposals* proposals
    Ledger* ledger
    Event* log
    int64_t budget
    bint lone           # see `is_lone`


cdef inline bint is_lone(const Loop* loop) noexcept nogil:
    """Whether one strain is on the lattice, with no log, and only divides and is withdrawn.

    The loop is compiled once more for that case, without the tests for all the others.
    """
    cdef const Population* cells = loop.populations
    cdef const Vessel* vessel = &loop.run.vessel
    return vessel.strains == 1 and vessel.plain and cells.lattice.in_use and not (
        loop.ledger.logs or cells.weighs_losses or cells.routes.count
    )


cdef inline bint logs(const Loop* loop) noexcept nogil:
    return not loop.lone and loop.ledger.logs


cdef inline Census* census_of(const Loop* loop, int strain) noexcept nogil:
    return loop.census + (0 if loop.lone else strain)


cdef inline Outcome run_events(Loop* loop, double until) noexcept nogil:
    """FINE means that the budget is spent, or that the proposals must be renewed."""
    cdef Run* run = loop.run
    cdef Outcome outcome = FINE
    while outcome == FINE and loop.budget > 0 and not (run.stale | run.vessel.due):
        loop.budget -= 1
        if not loop.turn.pending:
            loop.turn.time, loop.turn.pending = next_proposal(loop), True
        outcome = (
            reach_plainly(&run.vessel, loop.turn.time, until, True) if loop.lone
            else reach(&run.vessel, loop.turn.time, until, True)
        )
        if outcome == ARRIVED:
            outcome = judge(loop, current(loop.proposals))
        elif outcome == FINE:
            loop.budget -= 4
    return outcome


cdef inline double next_proposal(Loop* loop) noexcept nogil:
    if loop.proposals.of_strains.size == 0:
        return INFINITY
    cdef const Vessel* vessel = &loop.run.vessel
    return vessel.time + propose(
        loop.proposals, loop.populations, vessel.state, &loop.run.stream, loop.lone
    )


cdef inline Outcome judge(Loop* loop, const Proposal* proposal) noexcept nogil:
    """Lose the cell that was picked, switch it, divide it or leave it, by the proposal's level."""
    cdef Vessel* vessel = &loop.run.vessel
    cdef Population* cells = loop.populations + (0 if loop.lone else proposal.address.number)
    cdef const Bin* bin = bin_at(cells, proposal.address.index, loop.lone)
    cdef bint weighs_losses = not loop.lone and cells.weighs_losses
    cdef double s = vessel.state[0], mass, rate, switching = 0
    cdef int law
    cdef double withdrawal = vessel.flows[0].withdrawal, loss = withdrawal
    if proposal.slot >= bin.count:
        loop.run.stale = True
    elif proposal.level < withdrawal and not weighs_losses:
        lose(loop, cells, proposal, WITHDRAWN)
    else:
        mass = mass_of(
            cells, vessel.state, proposal.address.index, bin.labels[proposal.slot], loop.lone
        )
        if weighs_losses:
            withdrawal *= lookup(&cells.withdrawal, mass) if cells.withdrawal.pieces else 1
            loss = withdrawal + cells.consumer.watched[<int>DYING].now
            if cells.death.by_mass.pieces:
                loss += rate_at(&cells.death, s, mass)
            for law in range(cells.laws):
                switching += rate_at(cells.switching + law, s, mass)
        rate = loss + switching + rate_at(&cells.division, s, mass)
        if rate > loop.proposals.ceiling + 1e-6 * (cells.consumer.rate + vessel.most_withdrawal):
            loop.run.culprit = cells.strain
            return UNBOUNDED
        if weighs_losses and proposal.level < loss:
            lose(loop, cells, proposal, WITHDRAWN if proposal.level < withdrawal else DEAD)
        elif weighs_losses and proposal.level < loss + switching:
            return switch(loop, cells, proposal, mass, proposal.level - loss)
        elif proposal.level < rate:
            return divide(loop, cells, proposal, mass)
    loop.turn.pending = False
    return FINE


cdef inline void lose(
    Loop* loop, Population* cells, const Proposal* proposal, int how
) noexcept nogil:
    if logs(loop):
        log_fate(loop, cells, proposal, how, 0)
    remove(cells, proposal.address.index, proposal.slot, loop.lone)
    count_in(loop, cells.strain, -1)
    loop.run.events += 1
    if census_of(loop, cells.strain).count == 0:
        census_of(loop, cells.strain).washout_time = loop.run.vessel.time
        loop.run.stale = True


cdef inline Outcome switch(
    Loop* loop, Population* cells, const Proposal* proposal, double mass, double level
) noexcept nogil:
    """`level` is uniform below the rate of all the cell's switches."""
    cdef const Route* route = cells.routes.all
    cdef int64_t cell = id_of(cells.bins.all + proposal.address.index, proposal.slot)
    cdef double s = loop.run.vessel.state[0]
    cdef int i, target = route.target
    for i in range(cells.routes.count):
        if level >= 0 and route[i].law >= 0:
            target = route[i].target
            level -= route[i].share * rate_at(cells.switching + route[i].law, s, mass)
    lose(loop, cells, proposal, SWITCHED)
    if logs(loop):
        loop.log[loop.ledger.logged - 1].first = target
    loop.turn.pending = False
    return admit(loop, cells, target, mass, cell)


cdef inline Outcome admit(
    Loop* loop, const Population* source, int strain, double mass, int64_t cell
) noexcept nogil:
    """Give a strain a cell, whose mass is in the source's units."""
    cdef Population* cells = loop.populations + loop.numbers[strain]
    cdef Run* run = loop.run
    cdef double amount = mass * source.consumer.biomass_unit
    mass *= source.consumer.biomass_unit / cells.consumer.biomass_unit
    if joins_density(run, strain, amount):
        run.arrivals[run.arrived] = Arrival(strain, mass)
        run.arrived += 1
        return FINE
    if loop.census[strain].count == 0:
        restart(cells, &run.vessel)
        loop.census[strain].washout_time, run.stale = INFINITY, True
    if not insert(cells, &run.vessel, mass, cell):
        return NO_MEMORY
    count_in(loop, strain, 1)
    run.stale |= loop.census[strain].count >= run.threshold
    return FINE


cdef inline Outcome divide(
    Loop* loop, Population* cells, const Proposal* proposal, double mass
) noexcept nogil:
    cdef Ledger* ledger = loop.ledger
    if ledger.cells >= ledger.most_cells:
        return CROWDED
    cdef double share = draw_share(&cells.shares, mass, &loop.run.stream)
    cdef bint larger_first = share < 0
    share = fabs(share)
    if logs(loop):
        log_fate(loop, cells, proposal, 1 - share if larger_first else share, ledger.next_id)
    cdef double[2] masses = [share * mass, mass - share * mass]
    cdef int64_t[2] ids = [ledger.next_id + larger_first, ledger.next_id + 1 - larger_first]
    ledger.next_id += 2
    loop.run.events += 1
    loop.turn.pending = False
    cdef int mutant = -1 if loop.lone else mutation_of(&cells.routes, loop.run.stream.generator)
    if mutant >= 0:
        remove(cells, proposal.address.index, proposal.slot, False)
        return mutate(loop, cells, mutant, masses, ids)
    if not replace(
        cells, &loop.run.vessel, proposal.address.index, proposal.slot, masses, ids, loop.lone
    ):
        return NO_MEMORY
    count_in(loop, cells.strain, 1)
    if census_of(loop, cells.strain).count >= loop.run.threshold:
        loop.run.stale = True
    return FINE


cdef inline Outcome mutate(
    Loop* loop, Population* cells, int strain, const double* masses, const int64_t* ids
) noexcept nogil:
    """One of two daughters becomes that strain, and the other takes her mother's place."""
    cdef int odd = uniform(loop.run.stream.generator) < 0.5
    if not insert(cells, &loop.run.vessel, masses[1 - odd], ids[1 - odd]):
        return NO_MEMORY
    if logs(loop):
        log_event(
            loop, Event(loop.run.vessel.time, masses[odd], SWITCHED, cells.strain, ids[odd], strain)
        )
    return admit(loop, cells, strain, masses[odd], ids[odd])


cdef inline void count_in(Loop* loop, int strain, int change) noexcept nogil:
    census_of(loop, strain).count += change
    loop.ledger.cells += change


cdef inline void log_fate(
    Loop* loop, const Population* cells, const Proposal* proposal, double share, int64_t first
) noexcept nogil:
    """That of the cell that was picked."""
    cdef const Bin* bin = cells.bins.all + proposal.address.index
    cdef Vessel* vessel = &loop.run.vessel
    cdef double mass = mass_of(
        cells, vessel.state, proposal.address.index, bin.labels[proposal.slot], False
    )
    log_event(loop, Event(vessel.time, mass, share, cells.strain, id_of(bin, proposal.slot), first))


cdef inline void log_event(Loop* loop, Event event) noexcept nogil:
    loop.log[loop.ledger.logged] = event
    loop.ledger.logged += 1
    if loop.ledger.logged >= LOG_SIZE:
        loop.budget = 0
