"""A vessel in which every strain is deterministic."""

cimport cython
from libc.math cimport INFINITY, exp, log

from ..memory cimport Memory
from ..recorder cimport Recorder, Row
from ..status cimport BUSY, FINE, PAUSED, Outcome
from ..vessel.balance cimport Inputs
from ..vessel.biomass cimport ABSENT, ITSELF, Biomass, Biomasses, bind_biomass
from ..vessel.rodas cimport Rodas
from ..vessel.stepper cimport Stepper


@cython.final
cdef class Continuum(Recorder):
    cdef object plan
    cdef Memory memory
    cdef Inputs* inputs
    cdef Biomass* biomasses
    cdef double* cells_per_biomass
    cdef Stepper whole
    cdef double* now

    def __init__(self, plan, double tolerance, double time, double substrate, Memory memory=None):
        self.plan, self.memory, self.strains = plan, memory or Memory(), len(plan.biomasses)
        memory = self.memory
        self.inputs = <Inputs*>memory.take("inputs", sizeof(Inputs))
        self.biomasses = <Biomass*>memory.take("biomasses", self.strains * sizeof(Biomass))
        self.cells_per_biomass = <double*>memory.take("cells", self.strains * sizeof(double))
        self.now = <double*>memory.scratch((1 + self.strains) * sizeof(double))
        for strain, each in enumerate(plan.biomasses):
            bind_biomass(self.biomasses + <int>strain, each, memory.part(strain))
        cdef Biomasses population = Biomasses(self.strains, memory)
        population.all, population.moves[<int>ITSELF] = self.biomasses, True
        self.whole = Stepper(Rodas((population,), plan.small_substrate), plan, memory.part("whole"))
        self.whole.method.inputs = self.inputs
        if memory.is_new:
            self.whole.progress.tolerance, self.whole.state[0] = tolerance, substrate
            self.whole.progress.start = self.whole.progress.end = time

    def __reduce__(self):
        return Continuum, (self.plan, 0.0, 0.0, 0.0, self.memory)

    @property
    def time(self):
        """The start of the last step: no earlier time can be looked at."""
        return self.whole.progress.start

    @property
    def steps(self):
        return self.whole.progress.steps

    def set_inputs(self, double time, double dilution, double feed):
        self.interrupt(time)
        self.inputs[0] = Inputs(dilution, feed)

    def add_biomass(self, double time, int strain, double biomass, double count):
        self.interrupt(time)
        cdef double* amount = self.whole.state + 1 + strain
        cdef double before = 0 if self.biomasses[strain].role == ABSENT else exp(amount[0])
        biomass = max(biomass + before, 5e-324)
        self.cells_per_biomass[strain] = (count + before * self.cells_per_biomass[strain]) / biomass
        self.biomasses[strain].role, amount[0] = ITSELF, log(biomass)

    cdef void interrupt(self, double time) noexcept nogil:
        self.whole.settle(time)
        self.whole.restart()

    cdef Outcome run_until(self, double until) noexcept nogil:
        cdef Outcome outcome = FINE
        while outcome == FINE and self.whole.progress.end < until:
            self.budget -= 500
            outcome = self.whole.begin() if self.budget > 0 else BUSY
            if outcome == FINE:
                outcome = self.whole.finish(INFINITY)
        return PAUSED if outcome == FINE else outcome

    cdef void report(self, double time, Row row) noexcept nogil:
        cdef int strain
        cdef bint present
        self.whole.interpolate(time, 0, 1 + self.strains, self.now)
        row.substrate[0] = self.now[0]
        for strain in range(self.strains):
            present = self.biomasses[strain].role != ABSENT
            row.biomass[strain] = exp(self.now[1 + strain]) if present else 0
            row.count[strain] = row.biomass[strain] * self.cells_per_biomass[strain]
            row.washout_time[strain], row.escaped[strain] = INFINITY if present else 0, 0
