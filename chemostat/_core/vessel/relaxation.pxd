# The step between events in a plain, stiff vessel, where every event starts a small transient.
#
# To second order, the change δ of the substrate obeys
#
#     dδ/dt = F0 + F1 δ + F2 δ² + P t + Q (t δ + ∫δ) + R t²,
#
# where P, Q and R come from the cells' growth. Inputs that vary add to P and R, and add a term
# W t δ. With τ = 1 / F1 and E = exp(t / τ), the linear part has the solution A (1 − E) + B t.
# The rest, taken along that, gives a polynomial plus terms in E, t E, t² E and E².

from libc.math cimport fabs
from libc.string cimport memmove

from ..bits cimport ROUNDER, bits_of, from_bits
from .balance cimport Flows, substrate_bend, substrate_drift, substrate_jacobian, substrate_slope
from .consumers cimport Consumer, Vessel, live_strain
from .inputs cimport FLOW_TERMS, shift_flows
from .series cimport Uptake, uptake_of, uptake_twist

cdef extern from *:
    """
    #define CHEMOSTAT_NEGLIGIBLE 2e-8
    #define CHEMOSTAT_RELAXATION_TOLERANCE 5e-7
    """
    # On bounds for the relative error in S, without and with the terms of second order. Errors
    # decay with the transient, so they do not add up.
    const double NEGLIGIBLE "CHEMOSTAT_NEGLIGIBLE"
    const double RELAXATION_TOLERANCE "CHEMOSTAT_RELAXATION_TOLERANCE"

cdef enum:
    MOST_PARTS = 10  # of a long gap, in which cells grow too much for one step

cdef struct Expansion:
    double F0, F1, F2, F3, P, Q, R, W


cdef inline Expansion expand_balance(
    const Vessel* vessel, const Flows* flows, const double* state, int strains, bint grows
) noexcept nogil:
    cdef double sigma = state[0] - vessel.centre, uptake = -0.0, rise = -0.0, a
    cdef Expansion e = Expansion(0, 0, -0.0, -0.0, -0.0, -0.0, -0.0, 0)  # adding to -0 is free
    cdef const Consumer* consumer
    cdef Uptake u
    cdef Py_ssize_t i, strain
    for i in range(strains):
        strain = live_strain(vessel, i)
        consumer, a = vessel.consumers + strain, state[1 + strain]
        u = uptake_of(consumer, sigma, a, grows)
        uptake += u.speed * u.g0
        rise += u.rise * u.g0
        e.F2 -= u.curve * u.g0
        e.F3 -= consumer.cubic[3] * u.g0
        if grows:
            e.P -= u.speed * u.speed * u.g1
            e.Q -= u.speed * u.rise * u.g1
            e.R -= 0.5 * u.speed * u.speed * u.speed * uptake_twist(consumer, a)
    cdef double s = state[0], crowding = flows[0].crowding
    e.F0, e.F1 = substrate_slope(flows, s, uptake), substrate_jacobian(flows, rise)
    e.F2, e.F3 = crowding * e.F2, crowding * e.F3
    if grows:
        e.R = crowding * e.R + flows[1].crowding * e.P
        e.P, e.Q = crowding * e.P, crowding * e.Q
        if vessel.varies:
            e.P += substrate_drift(flows, s, uptake)
            e.R += substrate_bend(flows, s, uptake)
            e.W = substrate_jacobian(flows + 1, rise)
    return e


cdef inline double decay_less_one(double z, bint settles) noexcept nogil:
    """exp(z) − 1 for z up to 0, to 2e-11. A call to the library would spill the registers."""
    if not settles and z > -0.35:
        return small_decay(z)
    if z < -37:
        return -1
    cdef double rounder = ROUNDER + 1023  # the bias of an exponent
    cdef double halvings = z * 1.4426950408889634 + rounder
    cdef double factor = from_bits(bits_of(halvings) << 52)
    return (factor - 1) + factor * small_decay(z - (halvings - rounder) * 0.6931471805599453)


cdef inline double small_decay(double z) noexcept nogil:
    cdef double z2 = z * z, z4 = z2 * z2
    return (z + z2 * (1.0 / 2 + z * (1.0 / 6))) + z4 * (
        (1.0 / 24 + z * (1.0 / 120)) + z2 * (1.0 / 720 + z * (1.0 / 5040))
        + z4 * (1.0 / 40320 + z * (1.0 / 362880))
    )


cdef inline int order_needed(
    const Vessel* vessel, const Expansion* e, double s, double h, double tau, bint grows
) noexcept nogil:
    """1 or 2, or 0 if the terms of third order would be past the tolerance."""
    cdef double felt = min(h, -tau), first = fabs(e.F0)
    if grows:  # δ is a sum of two parts, each of which keeps its sign
        first = max(first, fabs(e.P) * h, fabs(e.F0 + e.P * h))
    first *= felt  # which bounds δ
    cdef double bend = fabs(e.F2) * first
    cdef double coupling = (2 * fabs(e.Q) + fabs(e.W)) * h if grows else 0
    cdef double second = (bend + coupling) * first + fabs(e.R) * h * h if grows else bend * first
    cdef double third = fabs(e.F3) * first * first * first
    cdef double scale = -(s + vessel.small_substrate) * e.F1
    if not (first <= vessel.reach and fabs(e.F0) < -10 * s * e.F1):  # past that, A loses digits
        return 0
    if second + third <= NEGLIGIBLE * scale and first <= 3e-4 * s:  # for rare strains' clocks
        return 1
    third += (2 * bend + coupling) * second * felt
    if grows:
        third += fabs(e.P) * h * (vessel.growth * h) * (vessel.growth * h)
    return 2 if third <= RELAXATION_TOLERANCE * scale else 0


cdef inline bint relax(const Vessel* vessel, double span, bint grows, double* state) noexcept nogil:
    """Move S and the clock of one consumer. False if the closed form would be too far off."""
    cdef Expansion e = expand_balance(vessel, vessel.flows, state, 1, grows)
    cdef double tau = 1 / e.F1
    cdef int order = order_needed(vessel, &e, state[0], span, tau, grows)
    if order:
        relax_once(vessel, 1, &e, order, span, tau, grows, state)
    return order


cdef inline bint relax_in_parts(const Vessel* vessel, double span, double* state) noexcept nogil:
    """`relax` for any number of consumers, in a few steps if need be."""
    cdef Flows later[FLOW_TERMS]
    cdef const Flows* flows = &vessel.flows[0]
    cdef Expansion e
    cdef double h, tau, least = span * (1.0 / MOST_PARTS)
    cdef int order
    while True:
        e, h = expand_balance(vessel, flows, state, vessel.live_count, True), span
        tau = 1 / e.F1
        while True:
            order = order_needed(vessel, &e, state[0], h, tau, True)
            if order:
                break
            h *= 0.5
            if not h > least:
                return False
        relax_once(vessel, vessel.live_count, &e, order, h, tau, True, state)
        if h == span:
            return True
        if not fabs(state[0] - vessel.centre) <= vessel.reach:
            return False
        span -= h
        if vessel.varies:
            memmove(later, flows, sizeof(later))
            shift_flows(later, h)
            flows = later


cdef inline void relax_once(
    const Vessel* vessel, int strains, const Expansion* e, int order, double h, double tau,
    bint grows, double* state,
) noexcept nogil:
    cdef double B = -e.P * tau, A = (B - e.F0 if grows else -e.F0) * tau
    cdef double sigma = state[0] - vessel.centre
    cdef double fall = decay_less_one(h * e.F1, vessel.settles)
    cdef double E = 1 + fall, square = e.F2 * A * A
    if not grows:
        state[0] -= A * fall
        if order == 2:
            state[0] += square * (tau * fall * (1 + E) - 2 * h * E)
        return
    # The clocks need the integrals of δ and δ².
    cdef double area = h * (A + 0.5 * B * h) - A * tau * fall, area2 = 0
    cdef double lag, cross, p0, p1, p2, second, moment
    state[0] += B * h - A * fall
    if order == 2:
        lag, cross = e.Q * A * tau, 2 * e.F2 * A * B + (e.Q + e.W) * A
        p2 = -(e.F2 * B * B + (1.5 * e.Q + e.W) * B + e.R) * tau
        p1 = (2 * p2 - cross - e.Q * A) * tau
        p0 = (p1 - square - lag) * tau
        second = (
            h * (p1 + h * p2) + fall * (square * tau * E - p0)
            - h * E * (2 * square + lag + 0.5 * h * cross)
        )
        state[0] += second
        area2 = h * (A * A + B * h * (A + (1.0 / 3) * B * h)) + A * tau * (
            fall * (0.5 * A * (1 + E) - 2 * (A - B * tau)) - 2 * B * h * E
        )
        # That of the second order follows from its own equation.
        moment = h * h * (0.5 * A + (1.0 / 3) * B * h) - A * tau * (h * E - tau * fall)  # of t δ
        area += tau * (
            second - e.F2 * area2 - e.W * moment - h * (e.Q * area + (1.0 / 3) * e.R * h * h)
        )
    run_clocks(vessel, strains, sigma, h, area, area2, state)


cdef inline void run_clocks(
    const Vessel* vessel, int strains, double sigma, double h, double area, double area2,
    double* state,
) noexcept nogil:
    cdef const Consumer* consumer
    cdef Uptake u
    cdef Py_ssize_t i, strain
    for i in range(strains):
        strain = live_strain(vessel, i)
        consumer = vessel.consumers + strain
        u = uptake_of(consumer, sigma, 0, False)
        state[1 + strain] = (state[1 + strain] + h * u.speed) + (area * u.rise + area2 * u.curve)
