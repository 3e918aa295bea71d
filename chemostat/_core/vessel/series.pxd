# Steps between close events, in a plain vessel. They take the laws from their cubics.

from libc.string cimport memcpy

from ..pairs cimport Pair, add_scaled
from .balance cimport (
    Flows, level_slope, substrate_bend, substrate_drift, substrate_jacobian, substrate_slope,
)
from .consumers cimport (
    INTEGRALS, LINEAR, SQUARE, Consumer, Vessel, integrands, mass_bend, mass_slope, mass_twist,
    nearby_speed,
)
from .inputs cimport FLOW_TERMS, shift_flows

cdef extern from *:
    """
    #define CHEMOSTAT_SECOND_ORDER_SPAN 4e-4
    #define CHEMOSTAT_THIRD_ORDER_SPAN 6e-3
    #define CHEMOSTAT_FOURTH_ORDER_SPAN 2e-2
    #define CHEMOSTAT_FIFTH_ORDER_SPAN 5e-2
    """
    # The longest steps that need no error estimate, in the vessel's shortest time scale.
    const double SECOND_ORDER_SPAN "CHEMOSTAT_SECOND_ORDER_SPAN"
    const double THIRD_ORDER_SPAN "CHEMOSTAT_THIRD_ORDER_SPAN"
    const double FOURTH_ORDER_SPAN "CHEMOSTAT_FOURTH_ORDER_SPAN"
    const double FIFTH_ORDER_SPAN "CHEMOSTAT_FIFTH_ORDER_SPAN"

cdef enum:
    MOST_SUBSTEPS = 12  # which cost about as much as one step of the stiff method

cdef struct Uptake:  # of a strain on the lattice, which is speed times g0
    double speed  # of the clock
    double rise   # the derivative of that in S
    double curve  # half the second
    double g0
    double g1     # the derivative of g0 in the clock


cdef inline Uptake uptake_of(
    const Consumer* consumer, double sigma, double a, bint grows
) noexcept nogil:
    cdef const double* c = &consumer.cubic[0]
    cdef const double* m = &consumer.mass[0]
    cdef Uptake uptake
    cdef double tail = c[2] + c[3] * sigma  # which `nearby_speed` has too
    uptake.speed = nearby_speed(consumer, sigma)
    uptake.curve = (tail + c[3] * sigma) + c[3] * sigma
    uptake.rise = c[1] + sigma * (tail + tail + c[3] * sigma)
    uptake.g0 = consumer.demand * (mass_slope(m, a) if grows else m[1])
    uptake.g1 = consumer.demand * mass_bend(m, a) if grows else 0
    return uptake


cdef inline double uptake_twist(const Consumer* consumer, double a) noexcept nogil:
    """The derivative of g1 in the clock."""
    return consumer.demand * mass_twist(consumer.mass, a)


cdef inline void taylor_step(
    const Vessel* vessel, double h, bint grows, double* s, double* a
) noexcept nogil:
    """A step of order 2 or 3 for one strain: nearly every step from a few hundred cells up.

    s1, s2 and s3 are time derivatives of S.
    """
    cdef const Consumer* only = vessel.consumers
    cdef double s0 = vessel.state[0], a0 = vessel.state[1], sigma = s0 - vessel.centre
    cdef Uptake u = uptake_of(only, sigma, a0, grows)
    cdef const Flows* flows = &vessel.flows[0]
    cdef double uptake = u.speed * u.g0, crowding = flows.crowding
    cdef double s1 = substrate_slope(flows, s0, uptake), h2 = 0.5 * h * h
    cdef double damping = substrate_jacobian(flows, u.rise * u.g0)
    cdef double forcing = u.speed * u.speed * (crowding * u.g1) if grows else 0
    if vessel.varies:
        forcing -= substrate_drift(flows, s0, uptake)
    s[0] = (s0 - h2 * forcing) + s1 * (h + h2 * damping)
    a[0] = (a0 + h * u.speed) + h2 * u.rise * s1 if grows else 0
    if h * vessel.pace <= SECOND_ORDER_SPAN:
        return
    cdef double bend = 2 * u.curve, h3 = h2 * h * (1.0 / 3), g2
    cdef double s2 = damping * s1 - forcing
    cdef double s3 = damping * s2 - bend * (crowding * u.g0) * (s1 * s1)
    if grows:
        g2 = uptake_twist(only, a0)
        s3 -= crowding * u.speed * (3 * u.rise * s1 * u.g1 + u.speed * u.speed * g2)
        a[0] += h3 * (bend * (s1 * s1) + u.rise * s2)
    if vessel.varies:
        s3 += 2 * (
            substrate_bend(flows, s0, uptake) + substrate_jacobian(flows + 1, u.rise * u.g0) * s1
            - flows[1].crowding * u.speed * u.speed * u.g1
        )
    s[0] += h3 * s3


cdef struct Path:  # Taylor series in time
    double s[6]
    double a[6]
    double speed[5]
    double g[5]
    double uptake[5]


cdef inline double bends(const double* c, const double* x, int k) noexcept nogil:
    """The term k of the cubic c at the series x − x[0], but for its linear part."""
    if k == 2:
        return c[2] * x[1] * x[1]
    if k == 3:
        return c[3] * x[1] * x[1] * x[1] + 2 * c[2] * x[1] * x[2]
    return (c[2] * x[2] + 3 * c[3] * x[1] * x[1]) * x[2] + 2 * c[2] * x[1] * x[3]


cdef inline void extend(
    Path* path, const double* f, const double* g, const Flows* flows, bint varies, bint grows, int k
) noexcept nogil:
    """Find the terms k + 1. The newest of S comes in last, so that the rest need not wait."""
    cdef double speed = bends(f, path.s, k) if k > 1 else 0, uptake = speed * g[0]
    cdef int j
    if grows:
        path.g[k] = g[1] * path.a[k] + bends(g, path.a, k) if k > 1 else g[1] * path.a[k]
        if k == 4:
            path.g[k] += g[4] * (path.a[1] * path.a[1]) * (path.a[1] * path.a[1])
        for j in range(k - 1, -1, -1):
            uptake += path.speed[j] * path.g[k - j]
    cdef double rest = -flows.crowding * uptake
    if varies:
        rest += flows.exchange * flows[k].feed if k < FLOW_TERMS else 0
        for j in range(1, min(k + 1, <int>FLOW_TERMS)):
            rest += level_slope(flows + j, flows[k - j].feed, path.s[k - j], path.uptake[k - j])
    cdef double share = 1.0 / (k + 1)
    path.s[k + 1] = share * rest + share * substrate_jacobian(flows, f[1] * g[0]) * path.s[k]
    path.speed[k] = speed + f[1] * path.s[k]
    path.uptake[k], path.a[k + 1] = uptake + f[1] * g[0] * path.s[k], share * path.speed[k]


cdef inline void fifth_order_step(
    const Vessel* vessel, const Flows* flows, double h, bint varies, bint grows, double* state
) noexcept nogil:
    """Move S and the clock of one strain, among a few hundred cells or fewer."""
    cdef const Consumer* only = vessel.consumers
    cdef double sigma = state[0] - vessel.centre
    cdef Uptake u = uptake_of(only, sigma, state[1], grows)
    cdef double[4] f = [u.speed, u.rise, u.curve, only.cubic[3]]
    cdef double[5] g = [u.g0, u.g1, 0, 0, 0]
    cdef const double* m = &only.mass[0]
    cdef double a = state[1]
    if grows:
        g[2] = 0.5 * uptake_twist(only, a)
        g[3] = only.demand * (m[4] + a * (4 * m[5] + a * (10 * m[6] + 20 * a * m[7])))
        g[4] = only.demand * (m[5] + 5 * a * m[6])
    cdef Path path
    path.s[0], path.a[0], path.a[1] = state[0], state[1], u.speed
    path.speed[0], path.uptake[0] = u.speed, u.speed * u.g0
    path.s[1] = substrate_slope(flows, state[0], path.uptake[0])
    extend(&path, f, g, flows, varies, grows, 1)
    extend(&path, f, g, flows, varies, grows, 2)
    extend(&path, f, g, flows, varies, grows, 3)
    extend(&path, f, g, flows, varies, grows, 4)
    state[0], state[1] = quintic(path.s, h), quintic(path.a, h) if grows else 0


cdef inline double quintic(const double* c, double h) noexcept nogil:
    cdef double h2 = h * h, h4 = h2 * h2
    return c[0] + h * c[1] + h2 * c[2] + h2 * h * c[3] + h4 * c[4] + h4 * h * c[5]


cdef inline void fifth_order_steps(
    const Vessel* vessel, double span, bint grows, double* end
) noexcept nogil:
    """For a span of up to MOST_SUBSTEPS of them."""
    cdef Flows flows[FLOW_TERMS]
    cdef int _step, steps = 1
    if span * vessel.pace > FIFTH_ORDER_SPAN:
        steps += <int>(span * vessel.pace * (1 / FIFTH_ORDER_SPAN))
        span /= steps
    if not vessel.varies:
        for _step in range(steps):
            fifth_order_step(vessel, vessel.flows, span, False, grows, end)
        return
    memcpy(flows, vessel.flows, sizeof(flows))
    for _step in range(steps):
        if _step:
            shift_flows(flows, span)
        fifth_order_step(vessel, flows, span, True, grows, end)


cdef inline void shared_taylor_step(
    const Vessel* vessel, double h, double* end, double* rises
) noexcept nogil:
    """`taylor_step` of order 2, for several strains. `rises` is scratch space."""
    cdef const double* state = vessel.state
    cdef double sigma = state[0] - vessel.centre, h2 = 0.5 * h * h
    cdef double uptake = 0, rise = 0, forcing = 0
    cdef Uptake u
    cdef Py_ssize_t strain
    for strain in vessel.live[:vessel.live_count]:
        u = uptake_of(vessel.consumers + strain, sigma, state[1 + strain], True)
        uptake += u.speed * u.g0
        rise += u.rise * u.g0
        forcing += u.speed * u.speed * u.g1
        end[1 + strain], rises[strain] = state[1 + strain] + h * u.speed, u.rise
    cdef double s1 = substrate_slope(vessel.flows, state[0], uptake)
    forcing *= vessel.flows[0].crowding
    if vessel.varies:
        forcing -= substrate_drift(vessel.flows, state[0], uptake)
    for strain in vessel.live[:vessel.live_count]:
        end[1 + strain] += rises[strain] * (h2 * s1)
    end[0] = state[0] - h2 * forcing + s1 * (h + h2 * substrate_jacobian(vessel.flows, rise))


cdef inline void remapped_step(const Vessel* vessel, double h, double* end) noexcept nogil:
    """The midpoint rule under constant inputs, for one strain whose growth has several factors."""
    cdef const Consumer* only = vessel.consumers
    cdef const double* state = vessel.state
    cdef const double* integrals = state + 2
    cdef double rates[INTEGRALS]
    cdef double middle[INTEGRALS]
    cdef double gain = integrands(only, max(state[0], 0), only.rate, state[1], integrals, rates)
    cdef double s = state[0] + 0.5 * h * substrate_slope(vessel.flows, state[0], only.demand * gain)
    cdef int i
    middle[<int>LINEAR] = integrals[LINEAR] + 0.5 * h * rates[<int>LINEAR]  # no others are read
    middle[<int>SQUARE] = integrals[SQUARE] + 0.5 * h * rates[<int>SQUARE]
    gain = integrands(only, max(s, 0), only.rate, state[1] + 0.5 * h * only.rate, middle, rates)
    end[0] = state[0] + h * substrate_slope(vessel.flows, s, only.demand * gain)
    end[1] = state[1] + h * only.rate
    for i in range(INTEGRALS // 2):
        (<Pair*>end)[1 + i] = add_scaled((<const Pair*>integrals)[i], h, (<Pair*>rates)[i])
