"""Work that could never end or fit. Without its refusal, each of these would hang or crash."""

import numpy as np
import pytest
import zoo
from test_scenarios import SMALL

import chemostat as ch
from chemostat.cli import main
from chemostat.io._scenario import read_scenario

BDP = ch.BDP(zoo.unstructured())
AXIS = np.arange(1.0, 1001)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: BDP.ensemble([1], 10**9), r"runs = 1000000000 .* limit of 1e\+08"),
        (lambda: BDP.ensemble([1], 10**400), "runs must be below"),
        (lambda: BDP.ensemble(np.arange(1e5), 10**6), "100000 times would take 2400 GB"),
        (lambda: BDP.ensemble([1], 10**6, workers=10**6), "workers = 1000000"),
        (lambda: ch.sweep(BDP, {"feed": AXIS}, [1], 10**6), "runs = 1000000 on a grid of 1000"),
        (
            lambda: ch.sweep(BDP, dict.fromkeys(["feed", "k_s", "mu_max"], AXIS), [1]),
            "1000 x 1000 x 1000",
        ),
    ],
)
def test_too_large_a_study_is_refused(work, message):
    with pytest.raises(ValueError, match=message):
        work()


@pytest.fixture
def refusal(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def refusal(text, *options):
        (tmp_path / "my.toml").write_text(text)
        assert main(["run", "my.toml", *options]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return refusal


def test_the_command_refuses_it_before_any_model_runs(refusal, tmp_path):
    assert "line 22 (run.runs)" in refusal(SMALL.replace("runs = 6", "runs = 1e9"))
    assert "limit" in refusal(SMALL, "--models", "ode,bdp", "--runs", "1000000000")
    assert "grid of 1e+15" in refusal(SMALL, "--sweep", "feed=1:2:1e15")
    assert "grid of 1000000 x 1000000" in refusal(
        SMALL, "--sweep", "feed=1:2:1e6", "--sweep", "volume=1:2:1e6"
    )
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("name", ["dilution", "feed"])
def test_too_short_a_period_is_refused_and_the_simulation_goes_on(model, name):
    made = model(zoo.for_model(model, count=20, **{name: ch.Feedback(lambda _: 0.2, 1e-12)}))
    simulation = made.start(1)
    simulation.advance(1e-11)
    for work in (simulation.advance, lambda t: made.simulate([t]), lambda t: made.ensemble([t], 2)):
        with pytest.raises(ValueError, match=f"{name}'s Feedback, with period = 1e-12"):
            work(1)
    simulation.set(**{name: 0.2})
    simulation.advance(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ch.SDE(zoo.unstructured(), dt=1e-12), "dt = 1e-12"),
        (lambda: ch.IDE(zoo.culture(), scheme=ch.Upwind(20, 1e-12)), "dt = 1e-12"),
        (lambda: ch.BDP(zoo.unstructured(count=10**15)), "1e.15 cells.*Hybrid"),
    ],
)
def test_steps_that_would_never_finish_a_generation_are_refused(make, message):
    assert make().simulate([1e-11]).substrate == pytest.approx(6)
    with pytest.raises(ValueError, match=message):
        make().simulate([1])


@pytest.mark.parametrize(
    "value",
    [
        pytest.param("x" + ".a" * 1200 + " = 1", id="key"),
        pytest.param("x" + " . 'a'" * 10**6 + " = 1", id="longer key"),
        pytest.param("[x" + '."a"' * 1200 + "]", id="header"),
        pytest.param("x = " + "[" * 1200 + "]" * 1200, id="arrays"),
        pytest.param("x = " + "[" * 200 + "]" * 200, id="fewer arrays"),
        pytest.param("x = " + "{ a = " * 1200 + "1" + " }" * 1200, id="tables"),
        pytest.param("x = " + ("{ a" + ".a" * 30 + " = ") * 40 + "1" + " }" * 40, id="both"),
    ],
)
def test_too_deep_a_scenario_is_refused(value, refusal):
    assert "my.toml nests keys, tables or arrays over 50 deep" in refusal(SMALL + value)


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_in_text_and_in_numbers_are_not_depth(quote, tmp_path):
    dots, times = "a." * 99, np.arange(99) / 8
    text = SMALL.replace('"wild"', f"{quote}#{dots}{quote}  # it's {dots}")
    (path := tmp_path / "my.toml").write_text(text.replace("[0, 1, 5]", str(times.tolist())))
    assert read_scenario(path, {}).culture.strains[0].name == f"#{dots}"


def test_too_deep_a_result_is_refused(tmp_path):
    (tmp_path / "x.csv").write_text("time,metadata\n0," + "[" * 10**5)
    with pytest.raises(ValueError, match="damaged"):
        ch.load(tmp_path / "x.csv")
