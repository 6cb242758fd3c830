"""The designs that tests share cannot carry one test's doings into another."""

import pytest

import freshmote


def walk(noise=0.1):
    return freshmote.Scenario.from_arrays([[1]], {"a": [1]}, period=1, range=7, noise=noise)


def test_only_the_same_model_gets_the_same_design():
    first, again, other = (
        freshmote.design(walk(noise))._choice for noise in (0.1, 0.1, 0.1 + 1e-16)
    )
    assert first is again and first is not other


def test_a_design_that_was_written_to_is_not_handed_on():
    freshmote.design(walk())._choice.chosen.observer.gains[0][:] = 0
    with pytest.raises(AssertionError, match="changed the design"):
        freshmote.design(walk())
    assert freshmote.design(walk()).gains[0].all()
