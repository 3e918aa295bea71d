"""What a culture with switches says and refuses, before any model runs."""

import pickle

import numpy as np
import pytest

import chemostat as ch
from chemostat._numerics.piecewise import stacked
from chemostat._numerics.tabulate import initial_edges, tabulate
from chemostat.culture._parts import mean_masses


def culture(*switches, masses=None):
    wild, mutant, third = (ch.Strain(ch.Monod(1, 1), name=n) for n in ("wild", "mutant", "third"))
    inocula = [ch.Inoculum(wild, 100, 2e-3), ch.Inoculum(mutant, 0, masses), ch.Inoculum(third, 0)]
    return ch.Culture(ch.Reactor(1, 0.2, 5), inocula, 5, switches=switches)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        (("a", "a"), {}, ValueError, "both 'a'"),
        (("a", ch.Strain(ch.Monod(1, 1))), {}, TypeError, "target must be .* strain.name"),
        (("a", "b"), {"rate": -1}, ValueError, "rate must be finite and at least 0, not -1"),
        (("a", "b"), {"rate": "fast"}, TypeError, "rate must be a number or a function"),
        (("a", "b"), {"per_division": 1.5}, ValueError, "at most 1, not 1.5"),
        (("a", "b"), {"per_division": np.nan}, ValueError, "per_division must be finite"),
    ],
)
def test_a_bad_switch_is_refused(arguments, options, error, message):
    with pytest.raises(error, match=message):
        ch.Switch(*arguments, **options)


def test_an_unknown_strain_gets_the_nearest_name():
    with pytest.raises(ValueError, match=r"'mutnat', which is no strain.*did you mean 'mutant'"):
        culture(ch.Switch("wild", "mutnat", rate=1))


def test_the_chances_at_one_division_cannot_pass_one():
    with pytest.raises(ValueError, match=r"of 'wild' add up to 1\.2"):
        culture(*(ch.Switch("wild", name, per_division=0.6) for name in ("mutant", "third")))


def test_an_empty_strain_has_the_mass_of_its_source_unless_it_gives_its_own():
    chain = ch.Switch("mutant", "third", rate=1), ch.Switch("wild", "mutant", rate=1)
    assert mean_masses(culture(*chain)) == (2e-3, 2e-3, 2e-3)
    assert mean_masses(culture(*chain, masses=5e-3)) == (2e-3, 5e-3, 5e-3)


def test_switches_survive_a_pickle():
    given = culture(ch.Switch("wild", "mutant", rate=0.1, per_division=1e-3))
    assert pickle.loads(pickle.dumps(given)).switches == given.switches


def test_a_users_simulation_must_say_that_it_handles_switches():
    class Still(ch.Simulation):
        def evolve(self, until):
            return self.state

    class Willing(Still):
        handles = ("switches",)

    given = culture(ch.Switch("wild", "mutant", rate=0.1))
    with pytest.raises(ValueError, match="Still does not handle the Switch from 'wild' to 'mut"):
        Still(given)
    assert Willing(given).culture is given


def test_stacked_tables_keep_their_values_and_jumps():
    laws = [np.sqrt, lambda x: 1.0 * (x > 0.3), lambda x: 1 / (1 + (x / 0.6) ** 30)]
    tables = [tabulate(law, initial_edges(1.0), 1.0, str) for law in laws]
    both, x = stacked(tables), np.geomspace(1e-9, 1, 5000)
    np.testing.assert_allclose(both(x), np.hstack([each(x) for each in tables]), atol=1e-13)
    np.testing.assert_allclose(both.jumps, [0.3])
