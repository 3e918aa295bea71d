# What the steps of a vessel with individuals need to know of its present state.

from ..status cimport Outcome
from .consumers cimport Vessel
from .rodas cimport Rodas
from .system cimport KEPT, Point

cdef extern from *:
    """
    #define CHEMOSTAT_STIFF_TOLERANCE 3e-10
    """
    const double TOLERANCE "CHEMOSTAT_STIFF_TOLERANCE"  # of a stiff step

cdef enum Scratch:  # the vectors of `Vessel.work`
    END, PROBE, SLOPE, CHANGE, VIEW, VIEW_END, WORK

cdef Point point_of(const Vessel* vessel) noexcept nogil
cdef Outcome renew_rates(Vessel* vessel) noexcept nogil
cdef void renew_bound(Vessel* vessel) noexcept nogil
cdef void survey(Vessel* vessel) noexcept nogil


cdef inline double* scratch(const Vessel* vessel, int which) noexcept nogil:
    return vessel.work + which * vessel.stride


cdef inline double slope(
    const Vessel* vessel, double later, const double* state, double* out
) noexcept nogil:
    return (<Rodas>vessel.method).slope(vessel.time + later, state[0], state, KEPT, out)
