"""Error bars against closed forms and against errors that were made, on the host and on a mote."""

import numpy as np
import pytest

import freshmote
from freshmote._design.analysis.error_bars import ErrorBars
from freshmote._design.choice import choose
from freshmote._design.maths.schedule import Level, Schedule
from freshmote._scenario.scenario import model_of
from freshmote_sim.ages import OMEGA
from support.shared import scenario_of, settings_of


def chosen(scenario):
    return choose(model_of(scenario)).chosen


def walk(a=1.0):
    plant = {"time": "discrete", "A": [[a]], "range": 50, "noise": 0.1}
    nodes = [{"name": "a", "C": [[1]], "noise": 0.3}, {"name": "b"}]
    return chosen(freshmote.Scenario({"period": 1, "plant": plant, "node": nodes}))


STEADY = (0.01 + np.sqrt(0.01**2 + 4 * 0.01 * 0.09)) / 2  # the walk's Riccati equation, solved


def test_a_random_walk_gains_its_noise_with_each_round_of_age():
    ages = np.array([0, 1, 3, 11, 1000, 65534])
    found = walk().error_bars.deviations(ages[:, None], 0, 0)[:, 0]
    assert found == pytest.approx(np.sqrt(STEADY + 0.01 * ages), rel=1e-6)


def test_a_state_never_heard_of_is_anywhere_in_range():
    assert walk().error_bars.deviations([OMEGA], [0], 0) == pytest.approx([50], rel=1e-3)


def test_an_unstable_plant_gives_finite_bars_that_grow():
    found = walk(1.5).error_bars.deviations(np.array([[0], [8], [64], [60000]]), 0, 0)[:, 0]
    assert np.isfinite(found).all()
    assert found[0] < found[1] < 50 < found[2] <= found[3]


def test_a_level_gives_its_own_variance_at_its_typical_age():
    made = walk()
    levels = [Level(np.array([[variance / 50**2]]), 5) for variance in (STEADY, 2.0)]
    bars = ErrorBars(made.model, made.observer, [Schedule(levels, {0: 1.0})])
    assert bars.deviations([5], [1], 0) == pytest.approx([np.sqrt(2.05)], rel=1e-6)


BURSTS = {"loss": 0.7, "burst": 10}
DEAD = [{"kind": "sensor", "node": "room4", "round": 200, "rounds": 10**6}]


@pytest.mark.parametrize(
    ("name", "links", "faults"), [("rooms8", BURSTS, []), ("rooms8", {}, DEAD), ("frame6", {}, [])]
)
def test_two_deviations_cover_most_errors_but_not_all(name, links, faults):
    scenario = scenario_of(name, links={**settings_of(name)["links"], **links}, fault=faults)
    result = freshmote.run(scenario, rounds=4000, engine="fixed")
    ages = np.where(result.ages >= 0, result.ages, OMEGA)[400:]
    bars = chosen(scenario).error_bars.deviations(ages, 0, 0)
    covered = abs(result.estimates - result.truth[:, None])[400:] <= 2 * bars
    print(covered.mean(axis=(0, 1)).round(3), covered.mean())
    assert covered.mean(axis=(0, 1)).min() >= 0.88
    assert covered.mean() <= 0.99


@pytest.mark.parametrize("name", ["rooms8", "frame6"])
def test_a_mote_gives_the_hosts_numbers(name, tmp_path):
    from freshmote_fw import error_bars

    made, rng = chosen(scenario_of(name)), np.random.default_rng(0)
    schedules = [
        Schedule([Level(np.eye(size) * 10.0**-k, k) for k in range(5)], {0: 1.0})
        for size in made.layout.sizes
    ]
    bars, count = ErrorBars(made.model, made.observer, schedules), 1 + len(made.observer.fallbacks)
    (path := tmp_path / "bars").write_bytes(bars.for_mote(count))
    states = len(made.model.states)
    for _ in range(40):
        ages = rng.choice([0, 1, 2, 3, 7, 40, 5000, OMEGA], len(schedules)).tolist()
        levels = rng.choice([0, 0, 0, 0, 2, 4], len(schedules)).tolist()
        read_out = int(rng.integers(count))
        records = range(read_out * states, (read_out + 1) * states)
        found = [error_bars.deviation(str(path), record, ages, levels) for record in records]
        assert found == pytest.approx(bars.deviations(ages, levels, read_out), rel=1e-4)
