"""The interpreter of a metabolism's arithmetic. See program.pxd."""

import threading

from libc.math cimport (
    INFINITY, NAN, atan, cos, erf, exp, expm1, fabs, floor, log, log1p, pow, sin, sqrt, tanh,
)

cdef double ROUNDING = 8e-16
_put_off = threading.local()


cdef int bind_program(Program* program, source, int inputs) except -1:
    cdef const int[:, ::1] code = source.code, guards = source.guards
    program.values, program.length, program.inputs = source.values, code.shape[0], inputs
    program.code = <const Instruction*>&code[0, 0] if code.shape[0] else NULL
    program.guards = <const Guard*>&guards[0, 0] if guards.shape[0] else NULL
    calls = source.calls
    program.guard_count, program.calls = guards.shape[0], <PyObject*>calls
    return 0


cdef void call(const Program* program, const Instruction* step, double* r) noexcept with gil:
    """An exception that does not come again is a signal's, such as Ctrl-C's, and is put off.

    So it cannot change the path. One that does come again gives NaN, which the solver looks into.
    """
    cdef int i
    failure = None
    while True:
        try:
            values = (<tuple>program.calls)[step.a]([r[i] for i in range(program.inputs)])
            for i, value in enumerate(values):
                r[step.out + i // step.b * step.c + i % step.b] = value
            break
        except BaseException as error:
            if isinstance(error, Exception) and type(error) is type(failure):
                r[step.out] = NAN
                return
            _put_off.error = failure or getattr(_put_off, "error", None)
            if not isinstance(error, Exception | KeyboardInterrupt):
                _put_off.error, r[step.out] = error, NAN
                return
            failure = error
    if failure is not None:
        _put_off.error = failure


def raise_what_was_put_off():
    if error := vars(_put_off).pop("error", None):
        raise error


cdef double function(int op, double a, double b) noexcept nogil:
    if op == POWER:
        return pow(a, b)
    elif op == EXP:
        return exp(a)
    elif op == EXPM1:
        return expm1(a)
    elif op == LOG:
        return log(a)
    elif op == LOG1P:
        return log1p(a)
    elif op == SQRT:
        return sqrt(a)
    elif op == TANH:
        return tanh(a)
    elif op == SIN:
        return sin(a)
    elif op == COS:
        return cos(a)
    elif op == ARCTAN:
        return atan(a)
    elif op == ERF:
        return erf(a)
    return fabs(a) if op == SIZE else a


cdef inline void run(
    const Program* program, int first, int last, double* r, bint decides
) noexcept nogil:
    cdef const Instruction* step = program.code + first
    cdef const Instruction* end = program.code + last
    cdef double a, b
    while step < end:
        a, b = r[step.a], r[step.b]
        if step.op == MULTIPLY:
            r[step.out] = a * b
        elif step.op == ADD:
            r[step.out] = a + b
        elif step.op == SUBTRACT:
            r[step.out] = a - b
        elif step.op == DIVIDE:
            r[step.out] = a / b
        elif step.op == ADD_PRODUCT:
            r[step.out] = a + b * r[step.c]
        elif step.op == SUBTRACT_PRODUCT:
            r[step.out] = a - b * r[step.c]
        elif step.op == DIVIDE_BY_SUM:
            r[step.out] = a / (b + r[step.c])
        elif step.op == SELECT:
            r[step.out] = r[step.b if a != 0 else step.c]
        elif step.op == LESS:
            r[step.out] = (a < b) if decides else r[step.c]
        elif step.op == AT_MOST:
            r[step.out] = (a <= b) if decides else r[step.c]
        elif step.op == FLOOR:
            r[step.out] = floor(a) if decides else r[step.c]
        elif step.op == CALL:
            call(program, step, r)
        else:
            r[step.out] = function(step.op, a, b)
        step += 1


cdef void find_rates(const Program* program, double* r, bint decides) noexcept nogil:
    if decides:
        run(program, 0, program.values, r, True)
    else:
        run(program, 0, program.values, r, False)


cdef void find_derivatives(const Program* program, double* r) noexcept nogil:
    run(program, program.values, program.length, r, False)


cdef void keep_decisions(const Program* program, double* r) noexcept nogil:
    cdef const Instruction* step
    cdef int i
    for i in range(program.guard_count):
        step = program.code + program.guards[i].instruction
        r[step.c] = r[step.out]


cdef inline double passed_by(const Instruction* step, const double* r) noexcept nogil:
    """How far a kept decision is wrong. It is negative while it is right."""
    cdef double a = r[step.a], b = r[step.b], kept = r[step.c]
    if step.op == FLOOR:
        return max(kept - a, a - kept - 1)
    return a - b if kept else b - a


cdef double worst_excess(const Program* program, const double* r, double tolerance) noexcept nogil:
    cdef const Instruction* step
    cdef double passed, margin, worst = 0
    cdef int i
    for i in range(program.guard_count):
        step = program.code + program.guards[i].instruction
        passed = passed_by(step, r)
        if 0 < passed < INFINITY:
            margin = r[program.guards[i].margin]
            margin = tolerance * margin if margin < INFINITY else 0
            worst = max(worst, passed / (margin + ROUNDING * (fabs(r[step.a]) + fabs(r[step.b]))))
    return worst


cdef bint is_clear(const Program* program, const double* r, double tolerance) noexcept nogil:
    cdef int i
    for i in range(program.guard_count):
        if passed_by(program.code + program.guards[i].instruction, r) > (
            -tolerance * r[program.guards[i].margin]
        ):
            return False
    return True
