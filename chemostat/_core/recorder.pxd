from .status cimport Outcome

cdef enum:
    FIELDS = 4  # of a row, for each strain

cdef struct Row:  # as `Readings` in _solvers/readings.py
    double* substrate
    double* biomass
    double* count
    double* washout_time
    double* escaped  # the share of a density's biomass that has reached m_max


cdef inline Row row_at(double* start, int strains) noexcept nogil:
    cdef double* by_strain = start + 1
    return Row(
        start, by_strain, by_strain + strains, by_strain + 2 * strains, by_strain + 3 * strains
    )


cdef class Recorder:
    cdef int strains
    cdef readonly Py_ssize_t filled
    cdef double budget  # the work left before Python gets to see Ctrl-C, in about nanoseconds

    cdef Outcome run_until(self, double until) noexcept nogil
    cdef void report(self, double time, Row row) noexcept nogil
