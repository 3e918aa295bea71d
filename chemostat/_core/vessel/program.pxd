# The strains' rates, as the instructions that _numerics/program.py writes.
#
# The registers start with the point: each level, the biomass and the time. The rates follow, then
# their derivatives in each place of the point, and then all that is worked out on the way.
#
# Only decisions jump. A step keeps those of its start, so that it sees smooth laws, and it ends
# where one of them has been wrong by more than its margin.

from cpython.ref cimport PyObject

cdef enum Op:
    ADD, SUBTRACT, MULTIPLY, DIVIDE, SELECT, LESS, AT_MOST, FLOOR, POWER, EXP, EXPM1, LOG, LOG1P
    SQRT, TANH, SIN, COS, ARCTAN, ERF, SIZE, COPY, CALL
    ADD_PRODUCT, SUBTRACT_PRODUCT, DIVIDE_BY_SUM

cdef struct Instruction:
    int op
    int out
    int a
    int b
    int c  # for a decision, where it is kept

cdef struct Guard:
    int instruction
    int margin  # the register of that for a tolerance of 1

cdef struct Program:
    const Instruction* code
    int values  # so many instructions give the rates
    int length
    const Guard* guards
    int guard_count
    int inputs
    PyObject* calls  # of Python, for what could not be traced


cdef int bind_program(Program* program, source, int inputs) except -1
cdef void find_rates(const Program* program, double* r, bint decides) noexcept nogil
cdef void find_derivatives(const Program* program, double* r) noexcept nogil
cdef void keep_decisions(const Program* program, double* r) noexcept nogil
# By how many margins the worst of the kept decisions is wrong, or 0.
cdef double worst_excess(const Program* program, const double* r, double tolerance) noexcept nogil
# Whether each is right by a margin.
cdef bint is_clear(const Program* program, const double* r, double tolerance) noexcept nogil
