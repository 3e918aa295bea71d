# Steps between close events, in a plain vessel. They take the laws from their cubics.

from .balance cimport Flows, substrate_bend, substrate_drift, substrate_jacobian, substrate_slope
from .consumers cimport Consumer, Vessel, flows_after, mass_bend, mass_slope, nearby_speed

cdef extern from *:
    """
    #define CHEMOSTAT_SECOND_ORDER_SPAN 4e-4
    #define CHEMOSTAT_THIRD_ORDER_SPAN 6e-3
    #define CHEMOSTAT_FOURTH_ORDER_SPAN 2e-2
    """
    # The longest steps that need no error estimate, in the vessel's shortest time scale.
    const double SECOND_ORDER_SPAN "CHEMOSTAT_SECOND_ORDER_SPAN"
    const double THIRD_ORDER_SPAN "CHEMOSTAT_THIRD_ORDER_SPAN"
    const double FOURTH_ORDER_SPAN "CHEMOSTAT_FOURTH_ORDER_SPAN"

cdef enum:
    MOST_SUBSTEPS = 12  # which cost about as much as one step of the stiff method

cdef struct Uptake:  # of a strain on the lattice, which is speed times g0
    double speed  # of the clock
    double rise   # the derivative of that in S
    double g0
    double g1     # the derivative of g0 in the clock


cdef inline Uptake uptake_of(
    const Consumer* consumer, double sigma, double a, bint grows
) noexcept nogil:
    cdef const double* c = &consumer.cubic[0]
    cdef const double* m = &consumer.mass[0]
    cdef Uptake uptake
    uptake.speed = nearby_speed(consumer, sigma)
    uptake.rise = (c[1] + 2 * c[2] * sigma) + 3 * c[3] * (sigma * sigma)
    uptake.g0 = consumer.demand * (mass_slope(m, a) if grows else m[1])
    uptake.g1 = consumer.demand * mass_bend(m, a) if grows else 0
    return uptake


cdef inline double uptake_twist(const Consumer* consumer, double a) noexcept nogil:
    """About the derivative of g1 in the clock."""
    return consumer.demand * (6 * consumer.mass[3] + 24 * consumer.mass[4] * a)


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
    cdef double bend = 2 * only.cubic[2] + 6 * only.cubic[3] * sigma, h3 = h2 * h * (1.0 / 3), g2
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


cdef inline void slopes_near(
    const Vessel* vessel, const Flows* flows, double s, double a, bint grows, double* out
) noexcept nogil:
    cdef Uptake u = uptake_of(vessel.consumers, s - vessel.centre, a, grows)
    out[0], out[1] = substrate_slope(flows, s, u.speed * u.g0), u.speed


cdef inline void runge_kutta_steps(
    const Vessel* vessel, double span, bint grows, double* end
) noexcept nogil:
    """For one strain, in a span of up to MOST_SUBSTEPS steps of order 4."""
    cdef int step, steps = 1 + <int>(span * vessel.pace * (1 / FOURTH_ORDER_SPAN))
    cdef double h = span / steps, s = vessel.state[0], a = vessel.state[1]
    cdef double k[4][2]
    cdef Flows start, middle = vessel.flows[0], stop = vessel.flows[0]
    for step in range(steps):
        start = stop
        if vessel.varies:
            middle = flows_after(vessel, (step + 0.5) * h)
            stop = flows_after(vessel, (step + 1) * h)
        slopes_near(vessel, &start, s, a, grows, k[0])
        slopes_near(vessel, &middle, s + 0.5 * h * k[0][0], a + 0.5 * h * k[0][1], grows, k[1])
        slopes_near(vessel, &middle, s + 0.5 * h * k[1][0], a + 0.5 * h * k[1][1], grows, k[2])
        slopes_near(vessel, &stop, s + h * k[2][0], a + h * k[2][1], grows, k[3])
        s += h * (1.0 / 6) * (k[0][0] + 2 * (k[1][0] + k[2][0]) + k[3][0])
        a += h * (1.0 / 6) * (k[0][1] + 2 * (k[1][1] + k[2][1]) + k[3][1])
    end[0], end[1] = s, a if grows else 0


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
