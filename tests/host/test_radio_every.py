"""radio.every, in the design and in lock-step runs."""

import numpy as np
import pytest

import freshmote
from freshmote import DesignError, FreshmoteWarning, Scenario
from freshmote._deploy.drive.drive import _planned_rounds
from freshmote._scenario.scenario import model_of

LINE = {"kind": "random", "shape": "line", "loss": 0}


def chain(every, links=LINE, nodes=4, **more):
    a = 0.9 * np.eye(nodes) + 0.04 * (np.eye(nodes, k=1) + np.eye(nodes, k=-1))
    return Scenario(
        {
            "period": 10,
            "plant": {"time": "discrete", "A": a, "range": 20, "noise": 0.2},
            "node": [
                {"name": f"n{i}", "C": [row], "noise": 0.1} for i, row in enumerate(np.eye(nodes))
            ],
            "links": links,
            "radio": {"every": every},
            **more,
        }
    )


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_each_hop_waits_for_the_radios(engine):
    result = freshmote.run(chain(5), rounds=60, engine=engine)
    ages = result.ages[:, :, result.sources.index("n0")]
    for hops in (1, 2, 3):
        expected = [5 * (hops - 1) + 1 + (k - 1) % 5 for k in range(20, 60)]
        assert ages[20:, hops].tolist() == expected
    assert result.summary["design_max_age"] >= result.summary["max_age"] == 15


def test_drive_plans_no_delivery_between():
    plans = _planned_rounds(model_of(chain(3)), seed=0, rounds=7, simulate=True)
    assert [plan.first for plan in plans if plan.delivered.any()] == [0, 3, 6]


def test_the_papers_bounds_count_the_rounds_between():
    made = freshmote.design(chain(5)).to_dict()
    assert (made["window"], made["all_heard_by"], made["age_bound"]) == (5, 15, 30)


@pytest.mark.parametrize(
    ("every", "links"),
    [(5, LINE | {"loss": 0.3}), (5, LINE | {"loss": 0.3, "burst": 12}), (120, LINE)],
)
def test_the_design_and_the_error_bars_match_a_run(every, links):
    scenario = chain(every, links)
    made = freshmote.design(scenario).to_dict()
    result = freshmote.run(scenario, rounds=12_000, engine="float")
    errors = (result.estimates - result.truth[:, None])[2400:]
    assert 0.93 < np.mean(abs(errors) <= 2 * result.uncertainty[2400:]) < 0.98
    measured = np.sqrt(np.mean(errors**2))
    for key, tolerance in (("noise_error", 0.1), ("information_limit", 0.15)):
        predicted = np.sqrt(np.mean([state[key] ** 2 for state in made["states"]]))
        assert predicted == pytest.approx(measured, rel=tolerance)
    assert result.summary["max_age"] <= made["max_age"]
    assert result.summary["verdict"] == "good"


def test_a_schedule_that_misses_the_radios_rounds_is_refused():
    links = {"kind": "schedule", "graphs": [[["n1", "n0"]], [["n0", "n1"]]]}
    with pytest.raises(DesignError, match=r'radio\.every: is 4, and the source "n0" never reaches'):
        freshmote.design(chain(4, links, nodes=2))
    assert freshmote.design(chain(3, links, nodes=2)).to_dict()["window"] == 6


def test_replayed_deliveries_between_the_radios_rounds_are_dropped_aloud():
    links = np.broadcast_to(~np.eye(2, dtype=bool), (30, 2, 2))
    with pytest.warns(FreshmoteWarning, match="40 of its 60 deliveries"):
        result = freshmote.run(chain(3, nodes=2), rounds=30, links=links, engine="float")
    assert result.summary["max_age"] == 3
