import pytest

import chemostat as ch

LAB = ch.Units(time="h", concentration="g/l", mass="g", volume="l")


def labelled(units=LAB):
    cells = ch.Inoculum(ch.Strain(ch.Monod(0.9, 0.1)), biomass=0.01, masses=3e-6)
    return ch.Culture(ch.Reactor(1.0, 0.3, 5.0), cells, 5.0, units=units)


def test_the_points_of_a_sweep_keep_the_units():
    assert ch.sweep(ch.ODE(labelled()), {"k_s": [0.2]}, [1.0])[0].culture.units == LAB
    assert labelled(None).units == ch.Units()


def test_units_are_text():
    with pytest.raises(TypeError, match=r"time must be.*not 60"):
        ch.Units(time=60)
    with pytest.raises(TypeError, match="units must be an instance of Units"):
        labelled("h")
