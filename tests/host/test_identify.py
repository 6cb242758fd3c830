"""The numerical side of fitting a model to a log."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from freshmote._fit.identify import identify
from freshmote._fit.identify.model import START_VARIANCE, Model, Structure
from freshmote._fit.identify.record import Record, prepare
from freshmote._fit.identify.selection import _with_walks_apart
from freshmote._fit.identify.smoother import Smoother
from freshmote._fit.identify.trials import Trials
from freshmote._fit.identify.wild import wild_inputs, wild_readings
from support import fit_scoring as scoring
from support.fit_scoring import rms


def fit(readings, inputs=None, hidden=None):
    inputs = readings[:, :0] if inputs is None else inputs
    return identify(readings, inputs, lambda *_: None, hidden)


def simulated(seed, rounds, sensors=2, hidden=1, inputs=1):
    rng = np.random.default_rng(seed)
    plant = scoring.random_plant(rng, sensors, hidden, inputs)
    return plant, *scoring.simulate(plant, rng, rounds)


def one_round_error(model, readings, inputs, first):
    return rms((scoring.predictions(model, readings, inputs) - readings)[first:], 0)


@pytest.mark.parametrize("rounds", [2, 3, 16, 17, 23])
def test_the_smoother_agrees_with_conditioning_one_large_gaussian(rounds):
    rng = np.random.default_rng(rounds)
    plant, readings, inputs = simulated(0, rounds)
    readings[1:][rng.random((rounds - 1, 2)) < 0.3] = np.nan
    powers = [np.linalg.matrix_power(plant.a, k) for k in range(rounds)]
    response = np.block([[powers[k - j] * (k >= j) for j in range(rounds)] for k in range(rounds)])
    mean = response @ np.concatenate([np.zeros(3), (inputs[:-1] @ plant.b.T).ravel()])
    prior = (
        response @ block_diag(START_VARIANCE * np.eye(3), *[plant.q] * (rounds - 1)) @ response.T
    )
    seen = np.isfinite(readings.ravel())
    c, values = np.kron(np.eye(rounds), np.eye(2, 3))[seen], readings.ravel()[seen]
    spread = c @ prior @ c.T + np.diag(np.tile(plant.r, rounds)[seen])
    gain = np.linalg.solve(spread, c @ prior).T
    states, covariance = mean + gain @ (values - c @ mean), prior - gain @ c @ prior
    misread = np.zeros(2 * rounds)
    misread[seen] = (values - c @ states) ** 2 + np.diag(c @ covariance @ c.T)

    moments = Smoother(Record(readings, inputs, plant.r))(Model(plant.a, plant.b, plant.q, plant.r))

    assert moments.states.ravel() == pytest.approx(states, abs=1e-6)
    pairs = sum(covariance[k : k + 6, k : k + 6] for k in range(0, 3 * rounds - 3, 3))
    assert moments.pair_covariance == pytest.approx(pairs, abs=1e-7)
    assert moments.reading_error == pytest.approx(misread.reshape(-1, 2).sum(axis=0))
    constant = (len(values) * np.log(2 * np.pi) + 3 * np.log(START_VARIANCE)) / 2
    expected = multivariate_normal(c @ mean, spread).logpdf(values)
    assert moments.log_likelihood - constant == pytest.approx(expected)


def test_a_rough_log_is_fitted_nearly_as_well_as_the_true_model_predicts():
    plant, readings, inputs = simulated(1, 1800)
    rng = np.random.default_rng(0)
    rough, known = (readings[:1200] * 20).round() / 20, inputs[:1200].copy()
    rough[::2, 0] = rough[1::2, 1] = rough[300:450] = known[500:503] = np.nan
    spikes = np.zeros(rough.shape, bool)
    spikes[rng.choice(np.arange(501, 1200, 10), 8, replace=False), 0] = True
    rough[spikes] += 10 * readings[:, 0].std()
    spikes[600:640:2, 1] = True
    rough[600:640:2, 1], known[700] = -999, 9999

    model = fit(rough, known, hidden=1)

    assert np.array_equal(model.wild, spikes)
    assert np.flatnonzero(model.wild_inputs).tolist() == [700]
    ours, true = (one_round_error(each, readings, inputs, 1200) for each in (model, plant))
    assert max(ours / true) < 1.1
    assert min(model.r) >= 0.99 * 0.05**2 / 12
    assert max(abs(np.linalg.eigvals(model.a))) < 1
    assert min(np.linalg.eigvalsh(model.q)) > 0
    assert np.all(abs(readings - model.offset[:2]) < model.range[:2] / 2)
    for predictions in model.held_out.one_round, model.held_out.ahead:
        assert np.all((predictions.coverage > 0.85) & (predictions.coverage < 0.999))


def test_units_do_not_matter():
    _, readings, inputs = simulated(2, 150)
    units, zeros = np.array([1e-6, 1e5]), np.array([0, 1e7])
    other_readings, other_inputs = readings * units + zeros, inputs * 1e4
    expected = scoring.predictions(fit(readings, inputs, 0), readings, inputs)
    other = scoring.predictions(fit(other_readings, other_inputs, 0), other_readings, other_inputs)
    assert (other - zeros) / units == pytest.approx(expected, abs=1e-3)


def test_the_report_comes_from_a_model_that_never_saw_the_last_quarter():
    _, readings, inputs = simulated(3, 400)
    changed = readings.copy()
    changed[300:306] = readings[300:306][::-1]
    before, after = (fit(each, inputs, 0).held_out for each in (readings, changed))

    assert before.first_round == 300
    assert after.one_round.predicted[0] == pytest.approx(before.one_round.predicted[0], abs=1e-6)
    lead = before.horizon
    assert after.ahead.predicted[:lead] == pytest.approx(before.ahead.predicted[:lead], abs=1e-6)
    last = scoring.last_reading(readings, lead)[300:]
    assert before.ahead.last_reading == pytest.approx(last)
    errors = [rms(each - readings[300:], 0) for each in (before.ahead.predicted, last)]
    assert before.ahead.ratio == pytest.approx(errors[0] / errors[1])


@pytest.mark.parametrize(("poles", "hidden"), [([0.7], 0), ([0.9 + 0.3j, 0.9 - 0.3j], 1)])
def test_the_smallest_model_that_explains_the_log_is_chosen(poles, hidden):
    rng = np.random.default_rng(0)
    readings = lfilter([1], np.poly(poles), rng.normal(size=600)) + 0.2 * rng.normal(size=600)
    model = fit(readings[:, None])
    assert model.hidden == hidden
    assert np.sort(np.linalg.eigvals(model.a)) == pytest.approx(np.sort(poles), abs=0.07)


def test_random_walks_are_written_as_random_walks():
    model = fit(np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=0))
    assert model.is_random_walk.all()
    assert np.array_equal(model.a, np.eye(3))
    assert not model.constant.any()


def test_a_random_walk_beside_a_process_leaves_it_its_dynamics():
    _, readings, inputs = simulated(4, 300, sensors=1)
    walk = np.random.default_rng(0).normal(size=300).cumsum()
    model = fit(np.column_stack([walk, readings]), inputs, hidden=1)
    assert model.is_random_walk.tolist() == [True, False]
    assert [*model.a[0], *model.b[0], model.constant[0]] == [1, 0, 0, 0, 0]
    assert not model.a[1:, 0].any() and not model.q[1:, 0].any()
    assert model.held_out.ahead.ratio[1] < 0.7


@pytest.mark.parametrize("pull", [0, 0.3])
def test_a_random_walk_is_cut_off_unless_it_drives_another_sensor(pull):
    rng = np.random.default_rng(0)
    walk, push = rng.normal(size=300).cumsum(), rng.normal(size=300)
    lag = lfilter([0, 1], [1, -0.7], pull * walk + push) + 0.1 * rng.normal(size=300)
    trials = Trials(prepare(np.column_stack([walk, lag]), push[:, None])[0])
    walks = np.array([True, False])
    model = _with_walks_apart(trials, trials.candidate(0, Structure(walks, walks))).model
    assert model.a[1, 0] * lag.std() / walk.std() == pytest.approx(pull, rel=0.1, abs=0)


def test_slow_sensors_that_explain_each_other_keep_their_dynamics():
    rng = np.random.default_rng(0)
    common, push = rng.normal(size=(2, 400, 1))
    slow = lfilter([1], [1, -0.98], common + 0.3 * rng.normal(size=(400, 2)), axis=0)
    fast = lfilter([0, 1], [1, -0.6], push, axis=0) + 0.1 * rng.normal(size=(400, 1))
    assert not fit(np.hstack([slow, fast]), push, hidden=0).is_random_walk.any()


def test_shared_steps_alone_are_not_dynamics():
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(300, 1)) + 0.3 * rng.normal(size=(300, 3))
    assert fit(steps.cumsum(axis=0), hidden=0).is_random_walk.all()


def test_steps_and_pulses_are_not_wild():
    rng, rounds = np.random.default_rng(0), np.arange(400)
    step, pulse = 5.0 * (rounds > 380), 5.0 * (rounds >= 100) * 0.6 ** abs(rounds - 100)
    assert not wild_readings(np.column_stack([step, pulse]) + rng.normal(0, 0.1, (400, 2))).any()
    assert not wild_inputs(1000.0 * (rounds[:, None] % 200 == 7)).any()


@pytest.mark.parametrize("name", ["TCLab, 1 s", "TCLab, 3 s", "building"])
@pytest.mark.thorough("building")
def test_a_blanked_sensor_of_a_real_log_is_predicted(name):
    read, blank = scoring.REAL_LOGS[name]
    readings, inputs = read()
    first = len(readings) * 2 // 3
    model = fit(readings[:first], inputs[:first])
    ours, last = scoring.blanked_errors(model, readings, inputs, first, blank)
    assert rms(ours) < 0.65 * rms(last)
