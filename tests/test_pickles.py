"""What a pickle or a copy must keep, and when it must be refused."""

import copy
import os
import pickle
import subprocess
import sys
from dataclasses import replace

import pytest
import zoo
from scipy import stats

import chemostat as ch


def of_another_version(thing):
    version = ch.__version__.encode()
    return pickle.dumps(thing).replace(version, b"9" * len(version))


def test_only_this_version_loads_a_model_or_a_simulation(model):
    made = model(zoo.for_model(model, count=20))
    for thing in (made, made.start(1)):
        with pytest.raises(ValueError, match="pickled by chemostat 999"):
            pickle.loads(of_another_version(thing))


def test_that_holds_for_the_papers_scheme_and_not_for_results():
    made = ch.IDE(zoo.culture(), scheme=ch.Upwind(50, 0.01))
    with pytest.raises(ValueError, match="pickled by chemostat 999"):
        pickle.loads(of_another_version(made.start()))
    assert pickle.loads(of_another_version(made.simulate([1]))).label == "IDE"


newer_scipy = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")

COPY_ELSEWHERE = """
import copy, pickle, sys
print(copy.deepcopy(pickle.load(sys.stdin.buffer)).substrate.mean())
"""


class Sizer(ch.DivisionRate):
    def __init__(self):
        self.sizes = stats.Normal(mu=1.2, sigma=0.1)

    def __call__(self, s, x):
        return 9 * self.sizes.cdf(x)


@newer_scipy
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_normal_variable_keeps_its_parameters(duplicate):
    masses = stats.truncate(stats.Normal(mu=1, sigma=0.05), 0.9, 1.1)
    culture = zoo.culture(count=20, masses=masses, division=Sizer())
    made = ch.IBM(replace(culture, substrate=stats.Normal(mu=6, sigma=0.1)))
    run, twin = (each.simulate([2], rng=1) for each in (made, duplicate(made)))
    assert (run.substrate, run.biomass) == (twin.substrate, twin.biomass)
    assert twin.culture.strains[0].division(1, 1.2) == 4.5


@newer_scipy
def test_it_keeps_them_in_a_process_that_made_no_culture():
    sent = pickle.dumps(zoo.culture(substrate=stats.Normal(mu=6, sigma=0.1)))
    printed = subprocess.check_output([sys.executable, "-c", COPY_ELSEWHERE], input=sent)
    assert float(printed) == 6


COLLECT_A_COPY = """
import gc, pickle, chemostat as ch
simulation = ch.IBM(ch.paper.culture("transient-large-cells")).start(1)
gc.disable()
cycle = [pickle.loads(pickle.dumps(simulation))._solver.engine]  # as a traceback may hold it
cycle.append(cycle)
del cycle
gc.collect()
"""


def test_a_copy_frees_its_cells_before_the_memory_that_lists_them():
    spoiling = {**os.environ, "PYTHONMALLOC": "debug"}  # overwrites what is freed
    subprocess.run([sys.executable, "-c", COLLECT_A_COPY], env=spoiling, check=True)
