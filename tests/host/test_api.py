"""The Python interface, and the promise that it stays as it is."""

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import freshmote

A, B, C, D = [[0, 1], [-2, -0.3]], [[0], [1]], np.eye(2), [[0], [0]]
OUTPUTS = {"a": [0], "b": [1], "relay": []}
SAMPLED = scipy.linalg.expm(0.1 * np.array(A))


@pytest.mark.parametrize(
    ("system", "period"),
    [
        (control.ss(A, B, C, D), 0.1),
        (control.ss(A, B, C, D).sample(0.1), None),
        (control.ss(SAMPLED, B, C, D, True), 0.1),
        (scipy.signal.StateSpace(A, B, C, D), 0.1),
        (scipy.signal.StateSpace(SAMPLED, B, C, D, dt=0.1), None),
    ],
)
def test_a_state_space_system_of_either_library_is_sampled_once(system, period):
    with pytest.warns(freshmote.FreshmoteWarning, match="dropped the system's B"):
        scenario = freshmote.Scenario.from_system(
            system, OUTPUTS, range=2, period=period, x0=[1, 0]
        )
    assert (scenario.period, scenario.nodes) == (0.1, list(OUTPUTS))
    assert np.allclose(scenario.A, SAMPLED)
    result = freshmote.run(scenario, rounds=200)
    assert result.estimates.shape == (200, 3, 2)
    assert abs(result.estimates[-1] - result.truth[-1]).max() < 1e-5


@pytest.mark.parametrize(
    ("system", "outputs", "words"),
    [
        (control.tf([1], [1, 1]), OUTPUTS, "state-space"),
        (control.ss(A, B, C, D), OUTPUTS, "period"),
        (control.ss(A, B, C, D, 0.1), {"a": [2]}, "from 0 to 1"),
    ],
)
def test_a_system_that_cannot_be_used_is_refused(system, outputs, words):
    with pytest.raises(freshmote.InputError, match=words):
        freshmote.Scenario.from_system(system, outputs, range=1)


def test_released_names_are_all_there_and_documented():
    released = """Design DesignError FreshmoteError FreshmoteWarning InputError LongForm Result
        Scenario Split cascade_split deadbeat_gain design kalman_gain rate_gain run"""
    assert set(released.split()) <= set(freshmote.__all__)
    assert all(getattr(freshmote, name).__doc__ for name in freshmote.__all__)
