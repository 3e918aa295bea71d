# Cells under any growth law. See remap.pyx.

from libc.stdint cimport int64_t

from .bins cimport Bins
from ..status cimport Outcome
from ..tables cimport MOST_RANK
from ..vessel.consumers cimport Consumer, Vessel

cdef struct Expansion:
    int64_t window   # in which the bin's series was worked out
    double speed     # a bound on mass gained for each unit of the clock
    int barrier      # the bin's place among those that watch one, or -1

cdef struct Remap:
    Bins bins
    const double* edges
    const double* centres
    const double* scales
    const double* growth    # [bin, factor, power]
    const double* travel
    const double* barriers
    const double* bounds    # [band, bin]
    const double* withdrawal_bounds
    double* series          # [bin, integral, power], then the same as [power, integral]
    Expansion* expansions
    int64_t window
    bint resting            # no cell grew in the last window, so this one need not end
    double typical_mass
    double taylor[MOST_RANK][4]  # each factor of the substrate, as a cubic in σ


cdef void open_remap(Remap* remap, Vessel* vessel, int strain) noexcept nogil
cdef double remap_mass(
    const Remap* remap, const Consumer* consumer, const double* state, int index, double label
) noexcept nogil
cdef int remap_insert(
    Remap* remap, Vessel* vessel, int strain, double mass, int64_t cell
) noexcept nogil
cdef void remap_remove(Remap* remap, Consumer* consumer, int index, int64_t slot) noexcept nogil
cdef Outcome remap_renew(Remap* remap, Vessel* vessel, int strain) noexcept nogil
cdef double remap_ceiling(
    const Remap* remap, const Consumer* consumer, int index, double dilution
) noexcept nogil
