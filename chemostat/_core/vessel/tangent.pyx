"""Steps by the exponential of a Jacobian that is kept. See tangent.pxd."""

cimport cython
from libc.math cimport NAN, fabs
from libc.string cimport memcpy

from ..memory cimport Memory
from .inputs cimport flows_at
from .program cimport is_clear
from .system cimport KEPT, NOT_RUN, Population, derivative_in, nothing, stride_of

cdef enum:
    MOST_TERMS = 48

cdef double TOLERANCE = 1e-7   # on the slopes, so that errors do not grow with the number of events
cdef double MARGIN = 3e-10     # the tolerance of decisions, as in a stiff step
cdef double LAST_TERM = 0.1    # of the series, in tolerances
cdef double NEAR = 1e-4        # to an anchor, relative to each level and to the typical time
cdef double LONGEST_STRIDE = 0.03
cdef int MOST_UNCHECKED = 24
cdef double LONGEST = 12       # in the fastest level's time scale; the series then gets too long
cdef double NUDGE = 1e-6       # in units of the typical rate

cdef double INVERSES[MOST_TERMS + 2]
INVERSES = [1 / max(k, 1.0) for k in range(MOST_TERMS + 2)]


cdef void drop_anchor(Tangent tangent, const double* state) noexcept nogil:
    """The rates have just been found here. Python may jump anywhere, so it gets no steps."""
    cdef int n = tangent.substances
    memcpy(tangent.anchor, state, n * sizeof(double))
    memcpy(tangent.anchor + n, tangent.rates, tangent.strains * tangent.width * sizeof(double))
    tangent.held.unchecked = MOST_UNCHECKED * (
        tangent.follows_levels and not tangent.starved
        and is_clear(&tangent.program, tangent.registers, 3 * NEAR)
    )


cdef void linearise(Tangent tangent, double time, const double* state) noexcept nogil:
    cdef double* ahead = tangent.work
    cdef double later = time + max(NUDGE / (tangent.rate or 1), 1e-12 * time)
    cdef int i, n = tangent.substances
    tangent.prepare(time, state)
    tangent.held[0] = Held(True, tangent.starved, tangent.size, time, NAN, 0, 0)
    drop_anchor(tangent, state)
    for i in range(tangent.size):
        ahead[i] = state[i] + (i >= n) * (later - time) * tangent.first_slope[i]
    tangent.slope(later, state[0], ahead, KEPT, tangent.drift)
    for i in range(tangent.size):
        tangent.drift[i] = (tangent.drift[i] - tangent.first_slope[i]) / (later - time)
    for i in range(n):
        tangent.held.stiffness = max(tangent.held.stiffness, fabs(derivative_in(tangent, i)[i]))


cdef inline bint sum_series(
    Tangent tangent, const double* state, double h, double* change, double* area, int n
) noexcept nogil:
    """The change of the levels, and its integral over the step. False if it does not settle."""
    cdef double* term = tangent.work + 3 * tangent.capacity
    cdef double* last = term + tangent.capacity
    cdef const double* jacobian = tangent.derivatives
    cdef double* allowed = last + tangent.capacity
    cdef double total, left
    cdef int k, i, j, stride = tangent.capacity
    for i in range(n):
        change[i] = last[i] = h * tangent.first_slope[i]
        area[i] = 0.5 * h * change[i]
        allowed[i] = (LAST_TERM * TOLERANCE) * (state[i] + tangent.small[i]) * min(
            h * (fabs(jacobian[i * stride + i]) + tangent.rate), 0.01
        )
    for k in range(2, MOST_TERMS):
        left = 0
        for i in range(n):
            total = h * tangent.drift[i] if k == 2 else 0
            for j in range(n):
                total += jacobian[j * stride + i] * last[j]
            term[i] = total = total * (h * INVERSES[k])
            change[i] += total
            area[i] += total * (h * INVERSES[k + 1])
            left = max(left, fabs(total) - allowed[i])
        if left <= 0:
            return True
        term, last = last, term
    return False


cdef inline bint is_near(Tangent tangent, double h, const double* end, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        if not fabs(end[i] - tangent.anchor[i]) <= NEAR * (tangent.anchor[i] + tangent.small[i]):
            return False
    return h * (tangent.rate + tangent.inputs.pace) < 10 * NEAR


cdef inline void rates_near(Tangent tangent, const double* levels, int n) noexcept nogil:
    cdef int k, j, block = tangent.strains * tangent.width
    cdef const double* rises = tangent.rates + block
    cdef double total
    for k in range(block):
        total = tangent.anchor[n + k]
        for j in range(n):
            total += rises[j * block + k] * (levels[j] - tangent.anchor[j])
        tangent.rates[k] = total


cdef inline bint attempt(
    Tangent tangent, double time, const double* state, double until, double* end, int n
) noexcept nogil:
    cdef double* change = tangent.work
    cdef double* area = change + tangent.capacity
    cdef double* misses = area + tangent.capacity
    cdef const double* first = tangent.first_slope
    cdef const double* jacobian = tangent.derivatives
    cdef double h = until - time, total
    cdef int i, j, size = tangent.held.size, stride = tangent.capacity
    tangent.slope(time, state[0], state, NOT_RUN, tangent.first_slope)
    cdef double rate = tangent.rate + tangent.flows_now.exchange
    if not sum_series(tangent, state, h, change, area, n):
        return False
    for i in range(n):
        end[i] = state[i] + change[i]
        if end[i] < 0:
            if end[i] < -nothing(tangent, i, MARGIN):
                return False
            end[i] = 0
    for i in range(n, size):
        total = h * (first[i] + 0.5 * h * tangent.drift[i])
        for j in range(n):
            total += jacobian[j * stride + i] * area[j]
        end[i] = state[i] + total
    tangent.held.assessed = NAN
    tangent.checked = not (tangent.held.unchecked and is_near(tangent, h, end, n))
    if not tangent.checked:
        tangent.flows_now = flows_at(tangent.inputs, until)
        rates_near(tangent, end, n)
        return True
    if max(stride_of(tangent, time, state, h, end), h * tangent.rate) > LONGEST_STRIDE:
        return False
    tangent.slope(until, end[0], end, KEPT, misses)
    for i in range(size):
        total = misses[i] - first[i] - h * tangent.drift[i]
        for j in range(n):
            total -= jacobian[j * stride + i] * change[j]
        misses[i] = total
    for i in range(n):  # an error lasts as long as its level takes to relax
        if not fabs(misses[i]) <= (fabs(jacobian[i * stride + i]) + rate) * (
            TOLERANCE * (state[i] + tangent.small[i]) + 10 * tangent.noise[i]
        ):
            return False
    for i in range(tangent.member_count):
        if not (<Population>tangent.members[i]).error(misses, state, end) <= TOLERANCE * rate:
            return False
    return tangent.excess(MARGIN) <= 1


cdef bint attempt_any(
    Tangent tangent, double time, const double* state, double until, double* end
) noexcept nogil:
    """The compiler unrolls the loops of the usual sizes."""
    if tangent.substances == 1:
        return attempt(tangent, time, state, until, end, 1)
    if tangent.substances == 2:
        return attempt(tangent, time, state, until, end, 2)
    if tangent.substances == 3:
        return attempt(tangent, time, state, until, end, 3)
    return attempt(tangent, time, state, until, end, tangent.substances)


@cython.final
cdef class Tangent(System):
    """Its owner clears `held.valid` whenever it moves the state by other means, or renews it."""

    def __init__(self, tuple populations, plan, int capacity, Memory memory):
        System.__init__(self, populations, plan, memory)
        cdef size_t size = capacity * sizeof(double)
        self.held = <Held*>memory.take("held", sizeof(Held))
        self.drift = self.lay_out(
            <double*>memory.take("vectors", (self.vector_count() + 1) * size), capacity
        )
        self.anchor = <double*>memory.take(
            "anchor", (self.substances + self.strains * self.width) * sizeof(double)
        )
        program = plan.medium.program
        self.follows_levels = not program.calls and max(program.reads, default=0) < self.substances
        self.work, self.starved = <double*>memory.scratch(6 * size), self.held.starved

    cdef bint start_at(self, double time, const double* state) noexcept nogil:
        """Find the rates here. False if it had them: an event changes only the biomass."""
        if not self.held.valid:
            linearise(self, time, state)
        elif self.held.assessed == time and self.border == self.substances:
            return False
        if self.border > self.substances:
            self.assess(time, state[0], state, KEPT)
        else:
            rates_near(self, state, self.substances)
        self.held.assessed = time
        return True

    cdef void keep(self, double time, const double* state) noexcept nogil:
        """The last step's end. Until then it changes nothing, since a pause may have it redone."""
        self.held.assessed = time
        self.held.unchecked -= 1
        if self.checked:
            drop_anchor(self, state)

    cdef bint step(
        self, double time, const double* state, double until, double* end
    ) noexcept nogil:
        """After `start_at`. False if it would be too far off. Else the rates are the end's."""
        if not (until - time) * self.held.stiffness < LONGEST or until - time > self.longest_step:
            return False
        if attempt_any(self, time, state, until, end):
            return True
        if self.held.linearised == time:
            return False
        self.held.valid = False
        self.start_at(time, state)
        return attempt_any(self, time, state, until, end)
