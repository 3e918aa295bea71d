"""What a pickle or a copy must keep, and when it must be refused."""

import pickle

import pytest
import zoo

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
