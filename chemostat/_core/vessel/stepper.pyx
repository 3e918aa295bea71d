"""Steps with error control, for everything deterministic."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memmove

from ..status cimport FINE, STALLED
from ..tables cimport walk
from .inputs cimport flows_at
from .rodas cimport interpolant, step_factor
from .system cimport FRESH, floor_levels, nothing

cdef int MOST_FENCES = 6      # that one step may cross
cdef int MOST_TOUCHES = 2000  # of a jump, within a generation
cdef double MOST_GROWTH = 5   # of the step
cdef double LONGEST = 1e300, SHORTEST = 1e-300


cdef inline void make_way(Population population, int place, int more) noexcept nogil:
    if population.first > place:
        population.first = population.first + more


cdef inline void finish_off(Stepper stepper) noexcept nogil:
    """Steps only close in on 0. A level that is all but 0 becomes so, unless it would rise."""
    cdef double* state = stepper.state
    cdef double* slopes = end_of(stepper)
    cdef double level
    cdef int i
    for i in range(stepper.method.substances):
        if 0 < state[i] <= nothing(stepper.method, i, stepper.progress.tolerance):
            level, state[i], stepper.method.starved = state[i], 0, False
            stepper.method.slope(stepper.progress.start, state[0], state, FRESH, slopes)
            if slopes[i] > stepper.method.noise[i] * stepper.method.rate:
                state[i] = level


@cython.final
cdef class Stepper:
    """A step is `begin`, then `finish`. Steps ignore the times that `interpolate` is asked for.

    Every discontinuity takes one road: `settle` at its time, make the change, and `restart`.
    """

    def __init__(self, Rodas method, scales, Memory memory):
        self.method, self.memory = method, memory
        self.fences, self.growth_rate = scales.fences, scales.rate
        self.progress = <Progress*>memory.take("progress", sizeof(Progress))
        if memory.is_new:
            self.progress.capacity = self.size()
            self.progress.step = self.progress.level_step = LONGEST
            self.restart()
        cdef int capacity = self.progress.capacity
        self.state = <double*>memory.take("state", VECTORS * capacity * sizeof(double))
        method.reserve(capacity)

    cdef int reserve(self, int capacity) except -1:
        """Make room for a state of this size. The stepper must have settled."""
        if capacity > self.progress.capacity:
            self.method.reserve(capacity)
            self.state = <double*>self.memory.take_anew(
                "state", VECTORS * capacity * sizeof(double), self.size() * sizeof(double)
            )
            self.progress.capacity = capacity
        return 0

    cdef int size(self) noexcept nogil:
        cdef int member, size = self.method.substances
        for member in range(self.method.member_count):
            size += (<Population>self.method.members[member]).size
        return size

    cdef double fastest_rate(self) noexcept nogil:
        cdef double time = self.method.epoch + self.progress.start
        return max(self.growth_rate, flows_at(self.method.inputs, time).withdrawal)

    cdef void interpolate(self, double time, double* out) noexcept nogil:
        """Write the state at a time in the last step."""
        cdef Progress* progress = self.progress
        self.interpolate_share(
            1 if time >= progress.end else (time - progress.start) / progress.span, out
        )

    cdef void interpolate_share(self, double share, double* out) noexcept nogil:
        cdef int i, size = self.size()
        if share == 1 or self.progress.span == 0:
            memmove(out, end_of(self) if self.progress.span else self.state, size * sizeof(double))
            return
        for i in range(size):
            out[i] = interpolant(self.state + i, self.progress.capacity, share)
        floor_levels(self.method, out)

    cdef void settle(self, double time) noexcept nogil:
        """Close the last step at this time. `state` is then the state there."""
        self.interpolate(time, self.state)
        self.progress.start = time
        self.rewind()

    cdef void rewind(self) noexcept nogil:
        """Undo the last step."""
        self.progress.end, self.progress.span = self.progress.start, 0

    cdef void restart(self) noexcept nogil:
        self.progress.restarted = True
        self.progress.touches = 0

    cdef void resize(self, Population population, int size) noexcept nogil:
        """Move the unknowns that follow a population's, so that it has room for this many."""
        cdef int member, stop = population.first + population.size, more = size - population.size
        memmove(self.state + stop + more, self.state + stop, (self.size() - stop) * sizeof(double))
        for member in range(self.method.member_count):
            make_way(<Population>self.method.members[member], population.first, more)
        population.size = size

    cdef Outcome begin(self) noexcept nogil:
        cdef Progress* progress = self.progress
        cdef Outcome outcome
        cdef int member
        self.settle(progress.end)
        cdef double transient
        for member in range(self.method.member_count):
            outcome = (<Population>self.method.members[member]).check(self.state)
            if outcome != FINE:
                return outcome
        finish_off(self)
        self.method.prepare(progress.start, self.state)
        outcome = self.method.check_start(progress.tolerance)
        if outcome != FINE:
            return outcome
        if progress.restarted:
            # A step far longer than a generation damps growth, and its error estimate with it.
            transient = self.method.transient_step(progress.tolerance)
            progress.level_step = min(progress.level_step, transient)
            progress.step = min(progress.step, transient, 0.5 / self.fastest_rate())
            progress.restarted = False
        return FINE

    cdef Outcome finish(self, double horizon) noexcept nogil:
        """Try until a step is good. It ends by `horizon`."""
        cdef Progress* progress = self.progress
        cdef double h, error, share
        cdef double longest = min(horizon - progress.start, self.method.longest_step)
        cdef bint troubled = False
        while progress.step > SHORTEST and longest > 0:
            h = min(progress.step, longest)
            error = self.attempt(h)
            share = step_factor(error) if error > 1 else self.share_allowed()
            troubled |= self.method.reacts and (error == INFINITY or (error <= 1 and share < 1))
            if self.method.share < 1:  # which says nothing against the step that follows
                longest, troubled = self.method.share * h, True
                continue
            if share < 1:
                progress.step = share * h
                continue
            if h == progress.step:
                progress.step = min(h * min(step_factor(error), MOST_GROWTH), LONGEST)
            if self.method.member_count > 1 and not self.method.crossed:
                progress.level_step = h * step_factor(self.method.level_error)
            progress.restarted = self.method.crossed
            self.accept(h, horizon)
            return STALLED if self.is_stalled(troubled) else FINE
        return STALLED

    cdef double attempt(self, double h) noexcept nogil:
        """Return the error, in tolerances."""
        return self.method.attempt(h, self.progress.tolerance, end_of(self))

    cdef void accept(self, double h, double horizon) noexcept nogil:
        cdef Progress* progress = self.progress
        floor_levels(self.method, end_of(self))
        self.method.write_corrections(self.state + 2 * progress.capacity, progress.capacity)
        progress.span = h
        progress.end = horizon if h >= horizon - progress.start else progress.start + h
        progress.steps += 1

    cdef double share_allowed(self) noexcept nogil:
        """How much of the attempt keeps the levels above 0, and S within a few fences."""
        cdef double s, end, small = self.method.small[0]
        cdef int i, last = self.fences.shape[0] - 1
        for i in range(self.method.substances - 1, -1, -1):
            s, end = self.state[i], end_of(self)[i]
            if end < -nothing(self.method, i, self.progress.tolerance):
                return min(max(s / (s - end), 1e-3), 1 - 1e-13)
        if end > 1.002 * self.method.highest:
            return max((1.001 * self.method.highest - s) / (end - s), 1e-3)
        if fabs(end - s) <= 100 * self.progress.tolerance * (s + small):
            return 1
        cdef int fence = walk(&self.fences[0], last, self.progress.fence, s)
        cdef int lowest = max(fence - MOST_FENCES, 0), highest = min(fence + 1 + MOST_FENCES, last)
        self.progress.fence = fence
        if max(end, 0) < self.fences[lowest]:
            return max(0.9 * (s - self.fences[lowest]) / (s - end), 1e-3)
        if end > self.fences[highest]:
            return max(0.9 * (self.fences[highest] - s) / (end - s), 1e-3)
        return 1

    cdef bint is_stalled(self, bint troubled) noexcept nogil:
        """Whether a level is caught at a jump of a law, with short steps from side to side."""
        cdef Progress* progress = self.progress
        if troubled or self.method.meets_jump(end_of(self)[0] - self.state[0]):
            if (progress.end - progress.watch_start) * self.fastest_rate() > 1:
                progress.touches, progress.watch_start = 0, progress.end
            progress.touches += 1
        return progress.touches > MOST_TOUCHES
