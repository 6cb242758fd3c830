"""Dask waits for ever for a design that it cannot send from one worker to another."""

import pickle
from importlib.metadata import version

import pytest

from freshmote._run import Job
from freshmote._sweep.work import design_point, run_point
from support.shared import example


@pytest.mark.parametrize("split", ["auto", "fused"])
def test_a_design_that_has_been_run_can_go_to_another_worker(split):
    model = example("rooms", observer={"timing": "current", "split": split})._model
    choice = design_point(model, "fixed", version("freshmote"))
    job = Job(rounds=20, seed=0, engine="fixed")
    row = run_point(choice, job)
    assert run_point(pickle.loads(pickle.dumps(choice)), job) == row
