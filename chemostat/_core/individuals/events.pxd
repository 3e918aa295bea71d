# The IBM's event loop: propose, bring the substrate up to the proposal, judge it.

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from .bins cimport Bin, id_of
from .population cimport Population, insert, mass_of, remove
from .proposals cimport Proposal, Proposals, current, propose
from .random cimport bitgen_t
from .shares cimport draw_share
from .source cimport Census, Run, Turn
from ..status cimport ARRIVED, CROWDED, FINE, NO_MEMORY, UNBOUNDED, Outcome
from ..tables cimport lookup, rate_at
from ..vessel.consumers cimport Vessel
from ..vessel.course cimport reach
from ..vessel.system cimport DYING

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

cdef struct Loop:
    Run* run
    Turn* turn
    Census* census
    Population* populations
    Proposals* proposals
    Ledger* ledger
    Event* log
    bitgen_t* generator
    int64_t budget


cdef inline Outcome run_events(Loop* loop, double until) noexcept nogil:
    """FINE means that the budget is spent, or that the proposals must be renewed."""
    cdef Run* run = loop.run
    cdef Outcome outcome = FINE
    while outcome == FINE and loop.budget > 0 and not (run.stale | run.vessel.due):
        loop.budget -= 1
        if not loop.turn.pending:
            loop.turn.time, loop.turn.pending = next_proposal(loop), True
        outcome = reach(&run.vessel, loop.turn.time, until, True)
        if outcome == ARRIVED:
            outcome = judge(loop, current(loop.proposals))
        elif outcome == FINE:
            loop.budget -= 4
    return outcome


cdef inline double next_proposal(Loop* loop) noexcept nogil:
    if loop.proposals.size == 0:
        return INFINITY
    return loop.run.vessel.time + propose(loop.proposals, loop.populations, loop.generator)


cdef inline Outcome judge(Loop* loop, const Proposal* proposal) noexcept nogil:
    """Lose the cell that was picked, divide it, or leave it, by the proposal's level."""
    cdef Vessel* vessel = &loop.run.vessel
    cdef Population* cells = loop.populations + proposal.address.number
    cdef const Bin* bin = cells.bins.all + proposal.address.index
    cdef double s = vessel.state[0], mass, rate
    cdef double withdrawal = vessel.flows[0].withdrawal, loss = withdrawal
    if proposal.slot >= bin.count:
        loop.run.stale = True
    elif proposal.level < withdrawal and not cells.weighs_losses:
        lose(loop, cells, proposal, WITHDRAWN)
    else:
        mass = mass_of(cells, vessel.state, proposal.address.index, bin.labels[proposal.slot])
        if cells.weighs_losses:
            withdrawal *= lookup(&cells.withdrawal, mass) if cells.withdrawal.pieces else 1
            loss = withdrawal + cells.consumer.watched[<int>DYING].now
            if cells.death.by_mass.pieces:
                loss += rate_at(&cells.death, s, mass)
        rate = loss + rate_at(&cells.division, s, mass)
        if rate > bin.ceiling + 1e-6 * (cells.consumer.rate + vessel.most_withdrawal):
            loop.run.culprit = cells.strain
            return UNBOUNDED
        if proposal.level < loss:
            lose(loop, cells, proposal, WITHDRAWN if proposal.level < withdrawal else DEAD)
        elif proposal.level < rate:
            return divide(loop, cells, proposal, mass)
    loop.turn.pending = False
    return FINE


cdef inline void lose(
    Loop* loop, Population* cells, const Proposal* proposal, int how
) noexcept nogil:
    if loop.ledger.logs:
        log_event(loop, cells, proposal, how)
    remove(cells, proposal.address.index, proposal.slot)
    count_event(loop, cells.strain, -1)
    if loop.census[cells.strain].count == 0:
        loop.census[cells.strain].washout_time = loop.run.vessel.time
        loop.run.stale = True


cdef inline Outcome divide(
    Loop* loop, Population* cells, const Proposal* proposal, double mass
) noexcept nogil:
    cdef Ledger* ledger = loop.ledger
    if ledger.cells >= ledger.most_cells:
        return CROWDED
    cdef double share = draw_share(&cells.shares, mass, loop.generator)
    cdef bint larger_first = share < 0
    share = fabs(share)
    if ledger.logs:
        log_event(loop, cells, proposal, 1 - share if larger_first else share)
    remove(cells, proposal.address.index, proposal.slot)
    cdef double[2] masses = [share * mass, mass - share * mass]
    cdef int64_t[2] ids = [ledger.next_id + larger_first, ledger.next_id + 1 - larger_first]
    if not insert(cells, &loop.run.vessel, 2, masses, ids):
        return NO_MEMORY
    ledger.next_id += 2
    count_event(loop, cells.strain, 1)
    if loop.census[cells.strain].count >= loop.run.threshold:
        loop.run.stale = True
    loop.turn.pending = False
    return FINE


cdef inline void count_event(Loop* loop, int strain, int change) noexcept nogil:
    loop.census[strain].count += change
    loop.ledger.cells += change
    loop.run.events += 1


cdef inline void log_event(
    Loop* loop, const Population* cells, const Proposal* proposal, double share
) noexcept nogil:
    cdef const Bin* bin = cells.bins.all + proposal.address.index
    cdef Event* event = loop.log + loop.ledger.logged
    event.time, event.strain, event.share = loop.run.vessel.time, cells.strain, share
    event.mass = mass_of(
        cells, loop.run.vessel.state, proposal.address.index, bin.labels[proposal.slot]
    )
    event.cell, event.first = id_of(bin, proposal.slot), loop.ledger.next_id
    loop.ledger.logged += 1
    if loop.ledger.logged == LOG_SIZE:
        loop.budget = 0
