from .status cimport Outcome

cdef enum:
    FIELDS = 4  # of a row, for each strain

cdef struct Row:  # as `Readings` in _solvers/readings.py
    double* levels
    double* biomass
    double* count
    double* washout_time
    double* escaped  # the share of a density's biomass that has reached m_max


cdef inline Row row_at(double* start, int substances, int strains) noexcept nogil:
    cdef double* by_strain = start + substances
    return Row(
        start, by_strain, by_strain + strains, by_strain + 2 * strains, by_strain + 3 * strains
    )


cdef class Recorder:
    cdef int substances
    cdef int strains
    cdef double slowness  # of its work, beside that of one substrate at constant yields
    cdef readonly Py_ssize_t filled
    cdef double budget  # the work left before Python gets to see Ctrl-C, in about nanoseconds

    cdef int size_up(self, medium) except -1
    cdef Outcome run_until(self, double until) noexcept nogil
    cdef void report(self, double time, Row row) noexcept nogil
