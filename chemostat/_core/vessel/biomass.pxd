# A population that is one number: the logarithm of its biomass.
#
#     d log(biomass)/dt = speed Σ f_k(S) γ_k − Σ d_k(S) δ_k − dying − (withdrawal rate) w
#
# In the ODE the shape factors γ, δ and w are constants. Where a biomass stands in for a density,
# they are means over its cells along a foreseen path, as polynomials in time. If the biomass
# strays from that path, its cells have grown more or less, and each factor follows by its slope.
#
# Switching is among the losses d_k, and so is mutation if cells have masses. Otherwise that takes a
# share of growth. A strain that others feed may have no cells yet, and no logarithm. So its unknown
# is the logarithm of its biomass plus a cushion, which is a little of what flows in.

cimport cython
from libc.math cimport exp, expm1, fabs, log, log1p

from ..memory cimport Memory
from ..tables cimport Table, bind_table, doubles, locate, slope_on, value_on
from .routes cimport OF_GROWTH, Route, Routes
from .system cimport (
    BY_SUBSTRATE, BY_TIME, BY_UNKNOWN, DYING, SPEED, VALUE, Derivative, Point, Population,
)

cdef enum:
    SHAPE = 5  # coefficients of a shape factor

cdef enum Role:
    ABSENT
    ITSELF
    STAND_IN  # for the strain's density
    FORECAST  # of its individuals

cdef struct Biomass:
    Role role
    Table growth
    Table death      # of rank 0 if there is none
    double kept      # the share of growth that stays in the strain
    bint cushioned
    double cushion   # its logarithm
    double cells_per_biomass
    int strain
    const double* usual  # the shape factors of typical cells
    const double* peaks  # the largest size of each factor of the substrate
    # [row, power of the share of the span]: the factors of growth, those of death, and w; then
    # their slopes in the logarithm; then its path.
    double* shape
    bint varies      # if not, only the factors' constant terms count
    double start
    double inverse_span

cdef struct Rates:  # for each unit of biomass
    double growth   # by the tables alone
    double net

cdef struct Slopes:  # of one strain, at a step's start
    double amount
    double padded  # with the cushion
    double real    # the share of the unknown's exponential that is no cushion
    double growth
    double own     # the derivative of the slope in the logarithm
    Rates by_substrate
    Rates by_time
    Rates by_unknown
    double gain    # these two are derivatives in the logarithm
    double uptake
    double inverse

cdef struct Inflow:  # by one route, to the target's slope at a step's start
    double by_substrate
    double by_time
    double by_speed
    double by_source


cdef inline int shape_rows(const Biomass* biomass) noexcept nogil:
    return biomass.growth.rank + biomass.death.rank + 1


cdef inline int all_rows(const Biomass* biomass) noexcept nogil:
    return 2 * shape_rows(biomass) + 1


cdef inline int bind_biomass(Biomass* biomass, int strain, plan, Memory memory) except -1:
    bind_table(&biomass.growth, plan.growth)
    if plan.death is not None:
        bind_table(&biomass.death, plan.death)
    biomass.strain, biomass.kept = strain, plan.kept
    biomass.usual, biomass.peaks = doubles(plan.shape), doubles(plan.peaks)
    biomass.shape = <double*>memory.take("shape", all_rows(biomass) * SHAPE * sizeof(double))
    for row in range(len(plan.shape) if memory.is_new else 0):
        biomass.shape[<int>row * SHAPE] = biomass.usual[<int>row]
    return 0


cdef inline double real_share(const Biomass* biomass, double logarithm) noexcept nogil:
    return -expm1(biomass.cushion - logarithm) if biomass.cushioned else 1


cdef inline double amount_of(const Biomass* biomass, double logarithm) noexcept nogil:
    # A stage of a bad step may go further.
    return exp(min(logarithm, 700)) * real_share(biomass, logarithm)


cdef inline double sum_of_logarithms(double a, double b) noexcept nogil:
    return max(a, b) + log1p(exp(-fabs(a - b)))


cdef inline double logarithm_of(const Biomass* biomass, double amount) noexcept nogil:
    if not biomass.cushioned:
        return log(amount)
    return sum_of_logarithms(log(amount), biomass.cushion)


cdef inline bint is_whole(const Biomass* biomass) noexcept nogil:
    """Whether it is its strain, or stands in for a density that is."""
    return biomass.role == ITSELF or biomass.role == STAND_IN


cdef inline void add_cells(
    Biomass* biomass, double* logarithm, double amount, double count
) noexcept nogil:
    cdef double before = 0 if biomass.role == ABSENT else max(amount_of(biomass, logarithm[0]), 0)
    amount = max(amount + before, 5e-324)
    if count:
        biomass.cells_per_biomass = (count + before * biomass.cells_per_biomass) / amount
    biomass.role, biomass.cushioned, logarithm[0] = ITSELF, False, log(amount)


cdef inline void scale_cells(Biomass* biomass, double* logarithm, double factor) noexcept nogil:
    logarithm[0] += log(factor)
    biomass.cushion += log(factor) * biomass.cushioned


cdef inline double row_at(const Biomass* biomass, int row, double time, bint slope) noexcept nogil:
    cdef const double* c = biomass.shape + row * SHAPE
    cdef double t = (time - biomass.start) * biomass.inverse_span
    if slope:
        return (c[1] + t * (2 * c[2] + t * (3 * c[3] + t * 4 * c[4]))) * biomass.inverse_span
    return c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * c[4])))


cdef inline double shape_at(
    const Biomass* biomass, int row, double time, double logarithm, Derivative which
) noexcept nogil:
    if not biomass.varies:
        return 0 if which in (BY_TIME, BY_UNKNOWN) else biomass.shape[row * SHAPE]
    cdef int rows = shape_rows(biomass)
    cdef double slope = row_at(biomass, rows + row, time, False)
    cdef double strayed = logarithm - row_at(biomass, 2 * rows, time, False)
    if which == BY_TIME:
        return (
            row_at(biomass, row, time, True) + strayed * row_at(biomass, rows + row, time, True)
            - slope * row_at(biomass, 2 * rows, time, True)
        )
    return slope if which == BY_UNKNOWN else row_at(biomass, row, time, False) + slope * strayed


cdef inline double mean_rate(
    const Biomass* biomass, const Table* table, int first, int factors, const Point* at,
    double logarithm, Derivative which,
) noexcept nogil:
    """By these factors of its table of growth or of losses."""
    cdef double total = 0
    cdef int k, piece = locate(table, at.s)
    cdef int row = 0 if table == &biomass.growth else biomass.growth.rank
    for k in range(first, first + factors):
        total += shape_at(biomass, row + k, at.time, logarithm, which) * (
            slope_on(table, piece, k, at.s) if which == BY_SUBSTRATE
            else value_on(table, piece, k, at.s)
        )
    return total


cdef inline Rates rates_of(
    const Biomass* biomass, const Point* at, double logarithm, Derivative which
) noexcept nogil:
    """A derivative is that with the program's rates held."""
    cdef const double* own = at.rates + biomass.strain * at.width
    cdef Rates rates
    rates.growth = mean_rate(biomass, &biomass.growth, 0, biomass.growth.rank, at, logarithm, which)
    rates.net = biomass.kept * own[SPEED] * rates.growth - (own[DYING] if which == VALUE else 0)
    if biomass.death.rank:
        rates.net -= mean_rate(biomass, &biomass.death, 0, biomass.death.rank, at, logarithm, which)
    if which != BY_SUBSTRATE:
        rates.net -= at.flows.withdrawal * shape_at(
            biomass, shape_rows(biomass) - 1, at.time, logarithm, which
        )
    if which == BY_TIME:
        rates.net -= at.flows[1].withdrawal * shape_at(
            biomass, shape_rows(biomass) - 1, at.time, logarithm, VALUE
        )
    return rates


cdef inline double flow_of(
    const Route* route, const Biomass* source, const Point* at, double logarithm, Derivative which
) noexcept nogil:
    """For each unit of the source's biomass."""
    if route.first == OF_GROWTH:
        return route.part * at.rates[source.strain * at.width + SPEED] * mean_rate(
            source, &source.growth, 0, source.growth.rank, at, logarithm, which
        )
    return route.part * mean_rate(
        source, &source.death, route.first, route.factors, at, logarithm, which
    )


cdef void forecast(Biomass* biomass, double s, double growth) noexcept nogil
cdef double reshape(
    Biomass* biomass, const double* samples, double span, const double* weights
) noexcept nogil
cdef void copy_biomass(Biomass* target, const Biomass* source, double start) noexcept nogil


@cython.final
cdef class Biomasses(Population):
    cdef Biomass* all
    cdef bint moves[4]  # by role
    cdef double strictness  # a factor on their errors
    cdef Slopes* slopes
    cdef Routes routes
    cdef const double* usual_cells  # for each unit of biomass, by strain
    cdef Inflow* inflows
    cdef double* matrix   # [to, from], if there are routes
    cdef int* columns     # of its entries, and then where each row's start
    cdef double* bare     # scratch

    cdef void cushion(
        self, const Point* at, double* logarithms, double time, double share, bint opens
    ) noexcept nogil
