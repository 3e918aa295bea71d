cimport cython

from ..memory cimport Memory
from ..vessel.system cimport Derivative, Direction, Point, Population
from .cohorts cimport Amount, Cohorts
from .galerkin cimport Block, Factors

cdef struct Holding:
    bint present
    bint has_modes    # if not, they are all 0 and stay so
    double escaped    # the share of biomass that has reached m_max
    double slack      # how many times the stepper's tolerance its errors may be
    double cushion    # a mass, if it is fed: errors are relative to its own plus this


# Its unknowns are the modes, then the cohorts'. Masses are in units of m_max.
@cython.final
cdef class Density(Population):
    cdef Block block
    cdef Cohorts cohorts
    cdef Holding* held
    cdef bint can_escape            # cells may reach m_max, and still grow there
    cdef bint keeps_shape           # its shape factors are the same for any masses
    cdef double biomass_unit
    cdef double typical_mass
    cdef int strain
    cdef bint metabolic             # the program gives its speed
    cdef const double[:, ::1] mass_rates
    cdef double* roughness          # for each element
    cdef double* dividing
    cdef Factors linearised
    cdef double demand              # at the step's start, the substrate for each unit of mass
    # In a window, the factors are parabolas in time, and the density does not see S.
    cdef bint driven
    cdef Factors drive[3]           # by power of the time since the window opened
    cdef double weights[3]          # by law: the e-folds in a unit of a factor's integral
    cdef double finest              # the width of its narrowest features, in e-folds of mass

    cdef void factors_at(self, const Point* at, Derivative which, Factors* out) noexcept nogil
    cdef bint factors_along(
        self, const Point* at, const Direction* along, Factors* out
    ) noexcept nogil
    cdef double apply(self, const Factors* factors, const double* state, double* out) noexcept nogil
    cdef Amount amount(self, const double* state) noexcept nogil
    cdef Amount measure(self, const double* state) noexcept nogil
    cdef double mass(self, const double* state) noexcept nogil
    cdef void scale(self, double* state, double factor) noexcept nogil
    cdef void add_cell(self, double* state, double mass) noexcept nogil
    cdef void grow_to(self, double* state, double mass, double s, double* work) noexcept nogil
    cdef void write_shape(self, const double* state, double* out) noexcept nogil
    cdef void write_rows(self, double* state, double s, double* work, double* out) noexcept nogil
    cdef int tidy(self, const Point* at, double* state, double tolerance) noexcept nogil
    cdef void note_roughness(self, const double* state, double span) noexcept nogil


cdef inline double* cohorts_in(Density density, const double* state) noexcept nogil:
    return <double*>state + density.first + density.block.size
