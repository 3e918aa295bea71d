from .consumers cimport Consumer, Vessel

cdef void choose_bands(Vessel* vessel) noexcept nogil
cdef bint window_is_over(const Vessel* vessel, int strain, const double* state) noexcept nogil
cdef bint at_barrier(const Consumer* consumer, int barrier, const double* state) noexcept nogil
cdef bint within_soft_limits(const Vessel* vessel, const double* state) noexcept nogil
cdef double share_within_hard_limits(
    const Vessel* vessel, double span, const double* end
) noexcept nogil
cdef void note_rates(Vessel* vessel, const double* rates, int width) noexcept nogil
cdef bint within_rate_limits(const Vessel* vessel, const double* rates, int width) noexcept nogil
cdef void open_rate_limits(Vessel* vessel) noexcept nogil
cdef double bound_rate(Consumer* consumer, int which) noexcept nogil
cdef double natural_step(const Vessel* vessel) noexcept nogil
