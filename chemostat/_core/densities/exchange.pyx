"""The cells that go from one density to another, as a population with no unknowns of its own.

It comes after the densities, which have each lost those cells and solved their own blocks. Strains
that routes join have the same elements, so modes go from one to the other as they are. A solve is
corrected strain by strain, sources first. Without a cycle, one such sweep is exact. With one, they
are repeated, and steps are kept short enough for them to settle.
"""

cimport cython
from libc.math cimport INFINITY, fabs, pow
from libc.string cimport memset

from ..memory cimport Memory
from ..vessel.routes cimport AT_DIVISION, Route, routes_of
from ..vessel.system cimport VALUE, Direction, Load, Point
from .density cimport Density, cohorts_in
from .galerkin cimport Factors

cdef double SETTLED = 1e-2  # a correction, relative to the solution and in tolerances
cdef int USUAL_SWEEPS = 100, MOST_SWEEPS = 200

cdef enum Sending:
    SLOPES      # the cells that leave a state
    SOLUTION    # how a solution, with its cohorts, changes those
    CORRECTION  # and how further modes do


cdef inline double norm(const double* values, int size) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(size):
        total += fabs(values[i])
    return total


cdef inline bint is_present(Exchange exchange, int strain) noexcept nogil:
    return exchange.dense[strain] != <PyObject*>None and (
        (<Density>exchange.dense[strain]).held.present
    )


cdef const double* outflow(
    Exchange exchange, Density source, const Route* route, const Factors* factors,
    const double* modes, const double* cohorts, Sending what,
) noexcept nogil:
    """The modes that arrive, for a share of 1 of the route's law."""
    cdef int i, size = source.block.size
    memset(exchange.sent, 0, size * sizeof(double))
    source.block.add_takers(route, factors, modes, exchange.sent)
    if what != CORRECTION:
        source.cohorts.add_takers(route, factors, cohorts, what == SOLUTION, exchange.sent)
    if route.law != AT_DIVISION:
        return exchange.sent
    memset(exchange.born, 0, size * sizeof(double))
    source.block.add_daughters(exchange.sent, exchange.born)
    for i in range(size):
        exchange.born[i] *= 0.5 / source.block.kept
    return exchange.born


cdef void send(
    Exchange exchange, Density source, const Factors* factors, const double* modes,
    const double* cohorts, Sending what, double* slopes,
) noexcept nogil:
    """By all its routes: into the targets' slopes, or else into their inboxes."""
    cdef const Route* route = exchange.routes.all + exchange.first_route[source.strain]
    cdef const Route* end = exchange.routes.all + exchange.routes.count
    cdef const double* arriving = NULL
    cdef double* target
    cdef int i, law = AT_DIVISION - 1
    while route < end and route.source == source.strain:
        if is_present(exchange, route.target):
            if route.law != law:
                law = route.law
                arriving = outflow(exchange, source, route, factors, modes, cohorts, what)
            if what == SLOPES:
                target = slopes + (<Density>exchange.dense[route.target]).first
            else:
                target = exchange.inboxes + route.target * exchange.stride
                exchange.waiting[route.target] = True
            for i in range(source.block.size):
                target[i] += route.share * arriving[i]
        route += 1


cdef void send_slopes(
    Exchange exchange, Density source, const Point* at, const Direction* along, double* out
) noexcept nogil:
    """Or their derivatives, in any direction that is given."""
    cdef Factors factors
    if along == NULL:
        source.factors_at(at, VALUE, &factors)
    elif not source.factors_along(at, along, &factors):
        return
    send(
        exchange, source, &factors, at.state + source.first, cohorts_in(source, at.state), SLOPES,
        out,
    )


cdef double correct(
    Exchange exchange, Density density, double* b, Load* loads, bint is_first
) noexcept nogil:
    """Solve for what has reached it, and send on what that changes. Return as `solve` does."""
    cdef double* inbox = exchange.inboxes + density.strain * exchange.stride
    cdef double* modes = b + density.first
    cdef double gained = 0
    cdef int i, size = density.block.size
    if exchange.waiting[density.strain]:
        exchange.waiting[density.strain], gained = False, density.block.solve(inbox)
        for i in range(size):
            modes[i] += inbox[i]
        if loads != NULL:
            loads[density.strain].gain += density.biomass_unit * gained
            loads[density.strain].biomass += density.biomass_unit * density.block.mass(inbox)
        if not is_first and norm(inbox, size) > (
            SETTLED * exchange.progress.tolerance * norm(modes, size)
        ):
            send(exchange, density, &density.linearised, inbox, NULL, CORRECTION, NULL)
        memset(inbox, 0, size * sizeof(double))
    if is_first:
        send(exchange, density, &density.linearised, modes, cohorts_in(density, b), SOLUTION, NULL)
    return density.demand * gained


@cython.final
cdef class Exchange(Population):
    """Its owner sets `progress`."""

    def __init__(self, plan, list densities, Memory memory):
        cdef int strain, i, strains = len(densities)
        self.routes, self.order = routes_of(plan.network.table), plan.network.order
        self.dense = <PyObject**>memory.scratch(strains * sizeof(PyObject*))
        for strain in range(strains):
            self.dense[strain] = <PyObject*>densities[strain]
            if densities[strain] is not None:
                self.stride = max(self.stride, (<Density>densities[strain]).block.size)
        self.first_route = <int*>memory.scratch(strains * sizeof(int))
        for i in range(self.routes.count - 1, -1, -1):
            self.first_route[self.routes.all[i].source] = i
        self.waiting = <bint*>memory.scratch(strains * sizeof(bint))
        self.inboxes = <double*>memory.scratch((strains + 2) * self.stride * sizeof(double))
        self.sent = self.inboxes + strains * self.stride
        self.born = self.sent + self.stride

    cdef void slope(self, const Point* at, double* out, Load* loads) noexcept nogil:
        self.vary(at, NULL, out, loads)

    cdef void vary(
        self, const Point* at, const Direction* along, double* out, Load* loads
    ) noexcept nogil:
        cdef int strain
        for strain in range(self.order.shape[0]):
            if is_present(self, strain):
                send_slopes(self, <Density>self.dense[strain], at, along, out)

    cdef bint factor(self, double shift) noexcept nogil:
        self.sweeps = 0
        return True

    cdef double solve(self, double* b, Load* loads) noexcept nogil:
        cdef double uptake = 0
        cdef bint again = True
        cdef int place, strain, sweeps = 0
        while again and max(sweeps, self.sweeps) < MOST_SWEEPS:
            for place in range(self.order.shape[0]):
                strain = self.order[place]
                if is_present(self, strain):
                    uptake += correct(self, <Density>self.dense[strain], b, loads, sweeps == 0)
            again, sweeps = False, sweeps + 1
            for strain in range(self.order.shape[0]):
                again |= self.waiting[strain]
        self.sweeps = max(self.sweeps, sweeps)
        if again:
            memset(self.waiting, 0, self.order.shape[0] * sizeof(bint))
            memset(self.inboxes, 0, self.order.shape[0] * self.stride * sizeof(double))
        return uptake

    cdef double error(
        self, const double* error, const double* start, const double* end
    ) noexcept nogil:
        """Sweeps grow with the step, so the steps' control can hold them down."""
        if self.sweeps >= MOST_SWEEPS:
            return INFINITY
        return self.progress.tolerance * pow(<double>self.sweeps / USUAL_SWEEPS, 5)
