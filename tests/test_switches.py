"""Strains that change, in every model."""

import cultures
import metabolisms
import pytest
import reacting
import switching

import chemostat as ch

QUICK, ALL = 6, 120
SEEDS = [pytest.param(seed, marks=[pytest.mark.long] * (seed >= QUICK)) for seed in range(ALL)]


def random_case(seed, **options):
    case = cultures.random_case(seed)
    case = cultures.operated(case, seed) if seed % 3 == 1 else case
    case = switching.with_switches(case, seed, **options)
    return metabolisms.with_solutes(case, seed) if seed % 4 == 3 else case


@pytest.mark.parametrize("seed", SEEDS)
def test_the_ode_of_a_random_culture(seed):
    culture, times = random_case(seed)
    run = ch.ODE(culture).simulate(times)
    assert switching.worst_error(run, reacting.solve(culture, times)) < 1e-8
