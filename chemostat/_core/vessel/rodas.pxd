# One step of the stiff method, for the substrate and any populations.
#
# The state is S, then each population's unknowns. Populations meet only through S.

cimport cython
from cpython.ref cimport PyObject

from ..memory cimport Memory
from ..status cimport Outcome
from .balance cimport Flows
from .inputs cimport Inputs

cdef enum:
    CORRECTIONS = 3  # vectors that the interpolant needs beside both ends of the step

cdef enum Derivative:
    VALUE, BY_SUBSTRATE, BY_TIME, BY_UNKNOWN

cdef struct Point:
    double time
    double s             # never below 0
    const Flows* flows   # and after them, to `differentiate`, their derivatives in time
    const double* state  # all of it

cdef struct Derivatives:  # of the slopes; the uptake's are summed over the populations
    double* by_substrate
    double* by_time
    double uptake_by_substrate
    double uptake_by_time


# Every vector is as long as the state, and a population touches its own part.
cdef class Population:
    cdef int first
    cdef int size

    # Write the slopes, and return the uptake.
    cdef double slope(self, const Point* at, double* out) noexcept nogil
    # Write the derivatives, and keep the Jacobian J in the population's own unknowns.
    cdef void differentiate(self, const Point* at, Derivatives* out) noexcept nogil
    # Get ready to solve with shift - J. False if that is singular.
    cdef bint factor(self, double shift) noexcept nogil
    # Solve in place, and return how much the solution would change the uptake.
    cdef double solve(self, double* b) noexcept nogil
    # The relative size of an error in a step between these two states.
    cdef double error(
        self, const double* error, const double* start, const double* end
    ) noexcept nogil
    # Whether a step may start from this state.
    cdef Outcome check(self, const double* state) noexcept nogil


@cython.final
cdef class Rodas:
    cdef Memory memory
    cdef tuple populations
    cdef PyObject** members
    cdef int member_count
    cdef const Inputs* inputs
    cdef double epoch            # the inputs' time when its own is 0
    cdef Flows flows[2]          # at the step's start
    cdef double small_substrate
    cdef const double[::1] jumps  # concentrations at which a law does
    cdef bint holds_substrate    # S stays as it is, since its path is known from elsewhere
    cdef int size
    cdef Point start
    cdef double* first_slope
    cdef Derivatives derivatives
    cdef double* stages          # [unknown, stage]
    cdef double* column
    cdef double* work
    cdef double substrate_error  # that of the last attempt in S alone, in tolerances

    cdef int reserve(self, int capacity) except -1
    cdef double slope(self, double time, double s, const double* state, double* out) noexcept nogil
    cdef void prepare(self, double time, const double* state) noexcept nogil
    cdef double transient_step(self, double tolerance) noexcept nogil
    cdef bint meets_jump(self, double change) noexcept nogil
    cdef double attempt(self, double h, double tolerance, double* end) noexcept nogil
    cdef void write_corrections(self, double* out, int stride) noexcept nogil


cdef inline double interpolant(const double* vectors, int stride, double t) noexcept nogil:
    """One unknown at the share t of a step, from its start, its end and the corrections."""
    cdef const double* corrections = vectors + 2 * stride
    cdef double bow = corrections[0] + t * (corrections[stride] + t * corrections[2 * stride])
    return (1 - t) * vectors[0] + t * (vectors[stride] + (1 - t) * bow)


cdef double step_factor(double tolerances) noexcept nogil
