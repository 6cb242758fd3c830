"""Error bars against closed forms and against errors that were made."""

import numpy as np
import pytest

import freshmote
from freshmote._design.analysis.error_bars import ErrorBars
from freshmote._design.choice import choose
from freshmote._design.maths.schedule import Schedule, Uncertainty
from freshmote._scenario.scenario import model_of
from freshmote_sim.ages import OMEGA
from support.shared import scenario_of, settings_of


def chosen(scenario):
    return choose(model_of(scenario)).chosen


def walk(a=1.0):
    plant = {"time": "discrete", "A": [[a]], "range": 50, "noise": 0.1}
    nodes = [{"name": "a", "C": [[1]], "noise": 0.3}, {"name": "b"}]
    return freshmote.Scenario({"period": 1, "plant": plant, "node": nodes})


STEADY = (0.01 + np.sqrt(0.01**2 + 4 * 0.01 * 0.09)) / 2  # the walk's Riccati equation, solved


def test_a_random_walk_gains_its_noise_with_each_round_of_age():
    ages = np.array([0, 1, 3, 11, 1000, 65534])
    found = chosen(walk()).error_bars.deviations(ages[:, None], 0, 0)[:, 0]
    assert found == pytest.approx(np.sqrt(STEADY + 0.01 * ages), rel=1e-6)


def test_a_state_never_heard_of_is_anywhere_in_range():
    assert chosen(walk()).error_bars.deviations([OMEGA], [0], 0) == pytest.approx([50], rel=1e-3)


def test_copies_that_are_all_old_share_the_noise_of_their_age():
    plant = {"time": "discrete", "A": [[1]], "range": 50, "noise": 0.1}
    nodes = [{"name": name, "C": [[1]], "noise": 0.3} for name in "abc"]
    settings = {"period": 1, "plant": plant, "node": nodes, "observer": {"split": "fused"}}
    ages = np.array([[0] * 3, [100] * 3, [OMEGA] * 3])
    fresh, old, unheard = chosen(freshmote.Scenario(settings)).error_bars.deviations(ages, 0, 0)
    assert old**2 - fresh**2 == pytest.approx([100 * 0.01], rel=1e-4)
    assert unheard == pytest.approx([50])


def test_an_unstable_plant_gives_finite_bars_that_grow():
    found = chosen(walk(1.5)).error_bars.deviations(np.array([[0], [8], [64], [60000]]), 0, 0)[:, 0]
    assert np.isfinite(found).all()
    assert found[0] < found[1] < 50 < found[2] <= found[3]


def test_an_uncertainty_index_gives_its_own_variance_at_its_typical_age():
    made = chosen(walk())
    uncertainty_indices = [
        Uncertainty(np.array([[variance / 50**2]]), 5) for variance in (STEADY, 2.0)
    ]
    bars = ErrorBars(
        made.model, made.observer, [Schedule(uncertainty_indices, {0: 1.0})], made.fusion
    )
    assert bars.deviations([5], [1], 0) == pytest.approx([np.sqrt(2.05)], rel=1e-6)


BURSTS = {"loss": 0.7, "burst": 10}
DEAD = [{"kind": "sensor", "node": "room4", "round": 200, "rounds": 10**6}]


@pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
@pytest.mark.parametrize(
    ("name", "links", "faults"), [("rooms8", BURSTS, []), ("rooms8", {}, DEAD), ("frame6", {}, [])]
)
def test_two_deviations_cover_most_errors_but_not_all(name, links, faults):
    scenario = scenario_of(name, links={**settings_of(name)["links"], **links}, fault=faults)
    result = freshmote.run(scenario, rounds=4000, engine="fixed")
    covered = (abs(result.estimates - result.truth[:, None]) <= 2 * result.uncertainty)[400:]
    assert covered.mean(axis=(0, 1)).min() >= 0.88
    assert covered.mean() <= 0.99


def test_bars_and_the_expected_error_follow_a_slow_sensor():
    plant = {"time": "discrete", "A": [[1, 0.1], [0, 1]], "range": [5e4, 50], "noise": [1e-3, 0.01]}
    nodes = [{"name": "a", "C": [1, 0], "noise": 2, "every": 20}, {"name": "b"}]
    scenario = freshmote.Scenario({"period": 0.1, "plant": plant, "node": nodes})
    result = freshmote.run(scenario, rounds=12000, engine="fixed")
    errors = (result.estimates - result.truth[:, None])[1000:]
    scaled = errors / result.uncertainty[1000:]
    assert np.sqrt(np.mean(scaled**2, axis=(0, 1))) == pytest.approx([1, 1], rel=0.15)
    facts = freshmote.design(scenario).to_dict()
    expected = [state["noise_error"] for state in facts["states"]]
    assert np.sqrt(np.mean(errors**2, axis=(0, 1))) == pytest.approx(expected, rel=0.15)
    assert facts["times_limit"] == pytest.approx(1, rel=0.1)
    assert facts["max_age"] >= 20


@pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
def test_deadbeat_bars_hold_with_stated_gaps():
    plant = {"time": "discrete", "A": [[1]], "range": 50, "noise": 0.1}
    nodes = [{"name": "a", "C": [1], "noise": 0.3, "every": 4}]
    settings = {"period": 1, "plant": plant, "node": nodes, "observer": {"gains": "deadbeat"}}
    result = freshmote.run(freshmote.Scenario(settings), rounds=9, engine="fixed")
    # The estimate is the last reading, which is 1 to 4 rounds old.
    expected = np.sqrt(0.09 + 0.01 * np.arange(1, 5))
    assert result.uncertainty[5:, 0, 0] == pytest.approx(expected, rel=1e-3)
