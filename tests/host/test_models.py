"""Inputs, constants, covariances, gaps and wild readings, from the scenario to the result files."""

import csv
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import freshmote
from freshmote import FreshmoteWarning, InputError, Scenario
from freshmote._cli.live import with_error_bar
from freshmote._results.measures.innovations import Innovations
from freshmote._results.measures.tallies import Streaks
from freshmote._scenario.scenario import model_of
from freshmote_sim.world import world_rounds

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
HEATER = {"name": "heater", "node": "switch", "B": [0.1], "range": 5, "offset": 2, "change": 0.2}
TRACKER = [[1, 0.1], [0, 1]]


def room(a=0.9, **more):
    usual = {"period": 10, "range": 10, "offset": 20, "noise": 0.02, "sensor_noise": 0.06}
    motes = {"switch": None, "probe": [1]} if "inputs" in more else {"probe": [1]}
    return Scenario.from_arrays([[a]], motes, states=["room"], **usual | more)


def replay(scenario, readings, **more):
    return freshmote.run(scenario, readings=readings, engine="firmware", **more)


def simulated(scenario, rounds):
    model = model_of(scenario)
    parts = list(world_rounds(model.truth, model.links, [], 1, rounds))
    return np.vstack([p.truth for p in parts]), np.vstack([p.readings for p in parts])


def kalman(a, c, q, r, p, readings):
    """The textbook predictor, from 0."""
    a, c, x, found = np.array(a, float), np.array(c, float), np.zeros(len(a)), []
    for y in readings:
        found.append(x)
        if (here := ~np.isnan(y)).any():
            gain = p @ c[here].T @ np.linalg.inv(c[here] @ p @ c[here].T + r[here][:, here])
            x, p = x + gain @ (y[here] - c[here] @ x), p - gain @ c[here] @ p
        x, p = a @ x, a @ p @ a.T + q
    return np.array(found)


def rows_of(path):
    return list(csv.reader(path.read_text("utf-8").splitlines()))


@pytest.mark.parametrize("fast", [2.0, 5000.0])
def test_a_continuous_plant_is_sampled_exactly(fast):
    a, qc = np.array([[-0.3, 1], [0, -fast]]), np.array([[0.1, 0.05], [0.05, 2]])
    push = {"name": "push", "node": "m", "B": [0, 3], "range": 1}
    scenario = Scenario.from_arrays(
        a,
        {"m": [1, 0]},
        time="continuous",
        period=0.5,
        range=[100, 0.1],
        Qc=qc,
        constant=[1, -9],
        inputs=[push],
    )
    plant = model_of(scenario).plant
    ad, bd, *_ = scipy.signal.cont2discrete((a, np.array([[0, 1], [3, -9]]), np.eye(2), 0), 0.5)
    settled = scipy.linalg.solve_continuous_lyapunov(a, -qc)
    covariance = plant.noise_correlation * np.outer(plant.noise, plant.noise)
    np.testing.assert_allclose(scenario.A, ad, atol=1e-12)
    np.testing.assert_allclose(np.c_[plant.a[:2, 2], plant.constant[:2]], bd, rtol=1e-9)
    np.testing.assert_allclose(covariance[:2, :2], settled - ad @ settled @ ad.T, rtol=1e-8)
    assert (scenario.states, scenario.inputs) == (["x1", "x2"], ["push"])


def test_a_simulation_follows_the_stated_equations():
    a, b = np.array([[0.9, 0.1], [0, 0.5]]), np.array([1, -2])
    q, r = [[0.01, 0.02], [0.02, 0.04]], [[1, -0.8], [-0.8, 1]]
    push = {"name": "push", "node": "m", "B": b, "range": 2, "offset": 7, "change": 0.3}
    truth, readings = simulated(
        Scenario.from_arrays(
            a, {"m": np.eye(2)}, period=1, range=99, offset=5, Q=q, R=r, constant=[1, 2],
            inputs=[push], D=[[3], [4]], intercept=[10, 20], every=[1, 3], missing=[0.25, 0],
        ),
        30_000,
    )  # fmt: skip
    x, u = truth[:, :2], truth[:, 2:] - 7
    kicks = x[1:] - 5 - (x[:-1] - 5) @ a.T - u[:-1] * b - [1, 2]
    errors = readings[:, :2] - x - u * [3, 4] - [10, 20]
    whole = errors[~np.isnan(errors).any(axis=1)]
    np.testing.assert_allclose(kicks.T @ kicks / len(kicks), q, rtol=0.05)
    np.testing.assert_allclose(whole.T @ whole / len(whole), r, rtol=0.06)
    assert 1.99 < abs(u).max() < 2 + 1e-9
    assert np.diff(u[:, 0]).std() == pytest.approx(0.3, rel=0.1)
    assert np.array_equal(readings[:, 2], truth[:, 2])
    assert np.isnan(errors[:, 0]).mean() == pytest.approx(0.25, abs=0.01)
    assert np.array_equal(np.flatnonzero(~np.isnan(errors[:, 1])), np.arange(0, 30_000, 3))


def test_gaps_leave_the_plant_and_the_other_readings_as_they_were():
    (truth, full), (same, gappy) = simulated(room(), 300), simulated(room(missing=0.5), 300)
    assert np.array_equal(truth, same)
    assert 100 < (full == gappy).sum() == (~np.isnan(gappy)).sum() < 200


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"Q": [[1, 0.5], [0.4, 1]]}, "plant.Q: is not symmetric"),
        ({"Q": [[1, 2], [2, 1]]}, "plant.Q: is not positive semidefinite"),
        ({"Q": [[0, 1e-9], [1e-9, 1]]}, "plant.Q: is not positive semidefinite"),
        ({"Q": [1, 1]}, "plant.Q: is 1 x 2"),
        ({"Q": np.eye(2), "noise": 1}, "plant.Q: stands in place of noise"),
        ({"Qc": np.eye(2)}, 'plant.Qc: is for time = "continuous"'),
        ({"R": 1, "sensor_noise": 1}, "R: stands in place of noise"),
        ({"R": -1}, "R: has a negative"),
        ({"R": {"n": 1}}, "R: no node is named 'n'"),
        ({"D": 1}, "D: has no meaning without inputs"),
        ({"every": 1.5}, "every: is 1.5; write a whole number"),
        ({"missing": 1}, "missing: is the share"),
        ({"valid": [5, 1]}, "valid: leaves no reading"),
        ({"valid": [1, 2, 3]}, r"valid: needs \[low, high\]"),
        ({"observer": {"gate": 0}}, "observer.gate: is 0"),
        ({"observer": {"gate": 3, "gains": "deadbeat"}}, "observer.gate: needs gains"),
        ({"truth": {"A": [[1]]}}, "truth.A: is 1 x 1"),
        ({"inputs": [{"name": "x1", "node": "m", "B": [0, 1], "range": 1}]}, "name: is a state's"),
        ({"inputs": [{"name": "m.1", "node": "m", "B": [0, 1], "range": 1}]}, "name: is a column"),
        ({"inputs": [{"name": "u", "node": "n", "B": [0, 1], "range": 1}]}, "node: no node is"),
        ({"inputs": [{"name": "u", "node": "m", "B": 1, "range": 1}]}, "B: has 1 entry"),
        ({"inputs": [{"name": "u", "node": "m", "B": [0, 1]}]}, 'input "u": range: is missing'),
    ],
)
def test_a_wrong_key_is_named(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        Scenario.from_arrays(TRACKER, {"m": [1, 0]}, period=1, range=1, **keys)


def test_an_input_with_a_sensor_needs_its_nodes_other_sensors():
    wired = HEATER | {"node": "probe", "sensor": {"kind": "adc", "pin": 34}}
    with pytest.raises(InputError, match='sensor: is missing, though input "heater" has one'):
        room(inputs=[wired])


def test_inputs_come_last_in_every_file_and_array(tmp_path):
    scenario = room(inputs=[HEATER], D=0.5, intercept=3)  # the input's node is the first
    result = freshmote.run(scenario, rounds=300, out=tmp_path)
    x, u = result.truth.T
    np.testing.assert_allclose(result.readings, np.c_[x + 0.5 * (u - 2) + 3, u], atol=0.3)
    assert rows_of(tmp_path / "readings.csv")[0] == ["round", "probe.1", "heater"]
    assert rows_of(tmp_path / "truth.csv")[0] == ["round", "room", "heater"]
    header, *rows = rows_of(tmp_path / "uncertainty.csv")
    estimates = rows_of(tmp_path / "estimates.csv")
    assert header == estimates[0][:4] == ["round", "node", "room", "heater"]
    assert [row[:2] for row in rows] == [row[:2] for row in estimates[1:]]
    assert np.array_equal(np.array(rows)[:, 2:].astype(float), result.uncertainty.reshape(-1, 2))
    errors = result.estimates[60:, :, 0] - x[60:, None]
    assert result.summary["rms_error"] == pytest.approx(np.sqrt(np.mean(errors**2)) / 10)
    assert (list(result.summary["errors"]), result.summary["verdict"]) == (["room"], "good")
    assert 0.88 < np.mean(abs(errors) < 2 * result.uncertainty[60:, :, 0]) < 0.995
    lines = [f"{k},{u!r},{y!r}" for k, (y, u) in enumerate(result.readings.tolist())]
    (tmp_path / "log.csv").write_text("\n".join(["round,heater,probe", *lines]))
    for readings in (tmp_path / "readings.csv", tmp_path / "log.csv", result.readings):
        again = replay(scenario, readings)
        assert np.array_equal(again.estimates, result.estimates)
        assert (list(again.summary["errors"]), again.summary["causes"]) == (["probe.1"], [])


def test_an_input_that_steps_is_no_fault_but_a_wrong_b_is():
    u, noises = np.repeat([0, 4, -1, 5], 100), np.random.default_rng(0).normal(size=(2, 400))
    x = scipy.signal.lfilter([0, 1], [1, -0.9], 0.1 * (u - 2) + 0.02 * noises[0]) + 20
    log = np.c_[x + 0.5 * (u - 2) + 0.06 * noises[1], u]
    heater = HEATER | {"node": "probe", "change": 0.01}
    assert replay(room(inputs=[heater], D=0.5), log).summary["causes"] == []
    assert replay(room(inputs=[heater | {"B": [0.02]}], D=0.5), log).summary["verdict"] != "good"


def test_a_system_keeps_its_inputs_or_warns():
    cell = scipy.signal.StateSpace(
        [[-1 / 30, 0], [0, 0]], [[0.02 / 30], [-1 / 7200]], [[-1, 1.2]], [[-0.05]]
    )
    _, volts, state = scipy.signal.lsim(cell, np.full(1500, 2), np.arange(1500.0), X0=[0, 0.9])
    keys = {"period": 1, "range": [0.2, 1], "noise": 1e-4, "sensor_noise": 0.005}
    with pytest.warns(FreshmoteWarning, match="dropped the system's B and D"):
        Scenario.from_system(cell, {"cell": [0]}, **keys)
    with pytest.raises(InputError, match="each of the system's 1 inputs"):
        Scenario.from_system(cell, {"cell": [0]}, inputs=[], **keys)
    with warnings.catch_warnings(action="error"):
        scenario = Scenario.from_system(
            cell, {"cell": [0]}, inputs=[{"node": "cell", "range": 5}], **keys
        )
    result = replay(scenario, np.c_[volts, np.full(1500, 2)])
    np.testing.assert_allclose(result.estimates[-1, 0], [*state[-1], 2], atol=5e-4)
    assert result.summary["causes"] == []


def test_a_constant_gives_a_fall():
    t = 0.1 * np.arange(50)
    scenario = Scenario.from_arrays(
        [[0, 1], [0, 0]], {"altimeter": [1, 0]}, time="continuous", constant=[0, -9.81], period=0.1,
        offset=[150, 0], range=[300, 60], noise=[0.01, 0.05], sensor_noise=0.5,
    )  # fmt: skip
    result = replay(scenario, 150 - 9.81 * t**2 / 2)
    np.testing.assert_allclose(result.estimates[49, 0], [32.23, -48.07], atol=0.02)
    assert result.summary["causes"] == []


def test_an_intercept_gives_the_charge():
    keys = {"period": 1, "range": 1, "noise": 0.001, "sensor_noise": 0.01, "intercept": 3}
    result = replay(Scenario.from_arrays([[1]], {"cell": [1.2]}, **keys), np.full(50, 3.96))
    assert result.estimates[-1, 0, 0] == pytest.approx(0.8, abs=1e-3)
    assert result.summary["errors"]["cell.1"]["rms"] < 1e-3
    assert result.summary["causes"] == []


@pytest.mark.parametrize(
    ("a", "c", "q", "r"),
    [
        ([[1, 1], [0, 1]], [[1, 0]], [[0.5, 1], [1, 2]], [[0.01]]),
        (np.eye(2), np.eye(2), 1e-4 * np.eye(2), [[0.04, 0.036], [0.036, 0.04]]),
    ],
)
def test_full_covariances_give_the_riccati_gain_and_error(a, c, q, r):
    a, c = np.array(a), np.array(c)
    p = scipy.linalg.solve_discrete_are(a.T, c.T, q, r)
    scenario = Scenario.from_arrays(a, {"m": c}, period=1, range=[1e5, 200], Q=q, R=r)
    made, result = freshmote.design(scenario), freshmote.run(scenario, rounds=400)
    np.testing.assert_allclose(
        made.T @ made.gains[0], a @ p @ c.T @ np.linalg.inv(c @ p @ c.T + r), rtol=1e-3
    )
    np.testing.assert_allclose(result.uncertainty[-1, 0], np.sqrt(np.diag(p)), rtol=0.02)
    assert replay(scenario, result.readings).summary["causes"] == []


def test_the_reference_filter_uses_the_stated_correlations():
    a, c = 0.9 * np.eye(2), np.array([[1, 0], [1, 1]])
    q, r = np.array([[1, 0.7], [0.7, 1]]), np.array([[4, -3.6], [-3.6, 4]])
    scenario = Scenario.from_arrays(a, {"m": c}, period=1, range=30, Q=q, R=r, missing=[0, 0.3])
    _, readings = simulated(scenario, 1000)
    innovations, world = Innovations(model_of(scenario)), SimpleNamespace(readings=readings)
    innovations.add(SimpleNamespace(accepted=world, world=world))
    misses = (readings - kalman(a, c, q, r, 9e6 * np.eye(2), readings) @ c.T)[1:, 0]
    fit = innovations.fits()[0]
    assert fit.innovation_squares / fit.count == pytest.approx(np.mean(misses**2), rel=3e-3)
    assert fit.squares / fit.count == pytest.approx(1, abs=0.12)


def test_the_first_readings_count_fully():
    readings = 23 + np.random.default_rng(3).normal(size=50)
    result = replay(room(1, offset=15, range=40, noise=0.001, sensor_noise=1), readings)
    means = np.cumsum(readings) / np.arange(1, 51)
    np.testing.assert_allclose(result.estimates[[1, 10, 49], 0, 0], means[[0, 9, 48]], atol=0.03)


def test_each_reading_is_missing_on_its_own():
    readings = np.c_[0.1 * np.arange(40), np.where(np.arange(40) % 8, np.nan, 0)]
    keys = {"period": 10, "range": [20, 50], "noise": 0.1, "sensor_noise": 0.1}
    result = replay(Scenario.from_arrays(np.eye(2), {"box": np.eye(2)}, **keys), readings)
    right = kalman(
        np.eye(2), np.eye(2), np.eye(2) / 100, np.eye(2) / 100, 400 * np.eye(2), readings
    )
    np.testing.assert_allclose(result.estimates[39, 0], right[39], atol=0.005)


def test_a_slow_sensor_is_as_good_as_the_filter_and_no_fault():
    keys = {"period": 0.1, "range": [500, 10], "noise": [0.001, 0.01], "sensor_noise": 2}
    scenario = Scenario.from_arrays(TRACKER, {"gps": [1, 0]}, x0=[0, 0.4], every=50, **keys)
    result = freshmote.run(scenario, rounds=3000)
    q, p = np.diag([1e-6, 1e-4]), np.diag([500.0, 10]) ** 2
    right = kalman(TRACKER, [[1, 0]], q, np.array([[4]]), p, result.readings)
    ours, best = ((x - result.truth)[250:].std(axis=0) for x in (result.estimates[:, 0], right))
    assert (ours < 1.15 * best).all()
    assert result.summary["causes"] == []


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({}, "out_of_scale"),
        ({"range": 150, "valid": [-40, 60]}, "invalid"),
        ({"range": 150, "observer": {"gate": 4}}, "gated"),
        ({"range": 150}, None),
    ],
)
def test_spikes_are_set_aside_or_named(keys, reason, tmp_path):
    readings = np.full(50, 19.0)
    readings[[20, 35]] = 85, -127
    result = replay(room(1, **keys), readings, out=tmp_path)
    summary = result.summary
    if reason is None:
        assert (summary["verdict"], summary["set_aside"]) == ("mixed", {})
        assert "node.valid or observer.gate" in summary["causes"][0]
        return
    np.testing.assert_allclose(result.estimates[1:], 19, atol=0.01)
    counted = {reason: {"count": 2, "first_round": 20, "last_round": 35}}
    assert (summary["causes"], summary["set_aside"]) == ([], {"probe.1": counted})
    assert "Readings set aside: 2 of probe.1" in (tmp_path / "report.html").read_text("utf-8")
    assert np.array_equal(result.readings[:, 0], readings)


@pytest.mark.parametrize(
    ("wild", "verdict"),
    [
        (slice(0, None, 40), "good"),
        (slice(0, None, 5), "mixed"),
        (slice(90, 102), "mixed"),
        (slice(100, None), "bad"),
    ],
)
def test_many_readings_set_aside_spoil_the_verdict(wild, verdict):
    _, readings = simulated(room(), 400)
    readings[wild] = 27
    summary = replay(room(valid=[15, 25]), readings).summary
    assert summary["verdict"] == verdict
    assert any("outside node.valid" in cause for cause in summary["causes"]) == (verdict != "good")


@pytest.mark.parametrize(("every", "named"), [(1, True), ([1, 250], False)])
def test_one_sensor_of_two_that_falls_silent_is_named_unless_stated(every, named):
    keys = {"period": 1, "range": 10, "noise": 0.05, "sensor_noise": 0.1}
    box = 0.9 * np.eye(2), {"box": np.eye(2)}
    _, readings = simulated(Scenario.from_arrays(*box, **keys), 400)
    readings[200:, 1] = np.nan
    causes = replay(Scenario.from_arrays(*box, every=every, **keys), readings).summary["causes"]
    assert [cause[:20] for cause in causes] == ["box.2 had no reading"] * named


def test_a_truth_shows_what_a_wrong_model_costs():
    same = freshmote.run(room()).summary
    wrong = freshmote.run(room(truth={"constant": 0.3}))
    assert wrong.truth[100:].mean() == pytest.approx(20 + 0.3 / (1 - 0.9), abs=0.05)
    assert (same["verdict"], same["truth_differs"]) == ("good", False)
    assert wrong.summary["verdict"] != "good"
    assert "[truth]" in wrong.summary["causes"][0]


def test_a_streak_is_the_same_however_its_rounds_are_cut():
    holds = np.array([*"0110011111000111"]) == "1"
    for size in (1, 2, 3, 7, 16):
        streaks = Streaks(2)
        for at in range(0, 16, size):
            part = holds[at : at + size]
            # The second column's streak is never ended, and only pauses.
            streaks.add(at, np.c_[part, part], np.c_[~part, part & False])
        assert (streaks.longest(0), streaks.longest(1)) == ((5, 9, 10), (10, 15, 10))


@pytest.mark.parametrize(
    ("value", "deviation", "shown"),
    [
        (21.437, 0.31, "21.4 ± 0.3"),
        (21.437, 0.096, "21.4 ± 0.1"),
        (-0.2, 40, "0 ± 40"),
        (2e-7, 1e-8, "2e-07 ± 1e-08"),
    ],
)
def test_the_live_table_rounds_to_the_error_bar(value, deviation, shown):
    assert with_error_bar(value, deviation) == shown
