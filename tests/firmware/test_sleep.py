"""Sleeping motes keep one window, find each other, and bound what that costs."""

import math

import numpy as np
import pytest

import freshmote
from support.field import Field, either_timing
from support.shared import scenario_of, settings_of

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
MINUTE, DAY = 60, 86400
EXTREMES = [-3300, 3300, 3300, -3300, 0, 1500]


def asleep(ppms, period=MINUTE, on=None, every=1, reaches=None, timing="current"):
    more = {"power": {"sleep": True}, "observer": {"max_age": 10 * every}}
    field = Field(len(ppms), period, board="esp32-c3", every=every, timing=timing, **more)
    field.reaches = reaches or (lambda s, r: abs(s - r) <= 2 and field.rng.random() > 0.2)
    for node in range(len(ppms)) if on is None else on:
        wake(field, node, ppms[node])
    return field


def wake(field, node, ppm):
    field.switch_on(node, sleep_ppm=ppm if callable(ppm) else lambda now: ppm)


def is_together(field, nodes=None, oldest=10):
    """Every one of these has news of each, and no board has crashed."""
    nodes = list(field.stations) if nodes is None else nodes
    assert not any(station.errors for station in field.stations.values())
    return all(field.stations[i].ages[j] <= oldest for i in nodes for j in nodes)


def rounds_until_together(field, most, period=MINUTE, **more):
    for rounds in range(most):
        if is_together(field, **more):
            return rounds
        field.run(period)
    return most


def pace_ppm(station, rounds=50):
    (start, first, _), (end, last, _) = station.log[-rounds], station.log[-1]
    return (MINUTE * (last - first) / (end - start) - 1) * 1e6


@either_timing
@pytest.mark.thorough("predicted")
def test_rooms8_sleeps_on_under_0_4_ma_with_the_error_of_a_network_that_never_does(timing):
    settings = settings_of("rooms8") | {"observer": {"timing": timing}}
    settings["node"] = [{**node, "board": "esp32-c3"} for node in settings["node"]]
    power = {"sleep": True, "battery_mah": 2400}
    sleeping = scenario_of("rooms8", settings, power=power, field={"sleep_swing_ppm": 1000})
    summary = freshmote.run(sleeping, rounds=150, engine="field").summary
    awake = freshmote.run(scenario_of("rooms8", settings), rounds=150, engine="fixed").summary
    assert np.mean(summary["rms_error"]) < 1.1 * np.mean(awake["rms_error"])
    assert (summary["verdict"], summary["field"]["pace"]) == ("good", pytest.approx(1, abs=0.005))
    assert timing == "predicted" or summary["field"]["delay_s"] < 0.1
    for node in summary["field"]["nodes"]:
        # The datasheet's 84 mA while the radio is on, and 0.14 mA asleep; little else.
        assert node["average_ma"] == pytest.approx(0.14 + 84 * node["radio_share"], rel=0.1)
        assert node["radio_share"] > 0.05 / MINUTE and node["average_ma"] < 0.4
        assert node["battery_days"] == pytest.approx(100 / node["average_ma"])


def test_two_groups_that_form_seconds_apart_at_a_cold_start_become_one():
    """With this seed, one group first hears the other just after its own round has begun."""
    tables = {"observer": {"timing": "current"}, "power": {"sleep": True}, "field": {"start": 200}}
    result = freshmote.run(scenario_of("rooms8", **tables), rounds=18, engine="field", seed=1)
    assert (result.ages[-1] <= 8).all()


def test_the_pace_stays_one_motes_though_all_clocks_are_noisy():
    field = asleep([0] * 4, on=[])
    for node in range(4):
        wake(field, node, lambda now, mean=EXTREMES[node]: mean + field.rng.gauss(0, 300))
    field.run(250 * MINUTE)
    assert is_together(field)
    assert [pace_ppm(one) for one in field.stations.values()] == pytest.approx([-3300] * 4, abs=60)


def test_a_daily_swing_and_a_sudden_chill_lose_no_mote():
    def weather(node):
        def ppm(now):
            swing = 500 * math.sin(math.tau * now / (DAY / 8) + 2 * node)
            return EXTREMES[node] + swing + 1000 * (node == 0 and now > 100 * MINUTE)

        return ppm

    field = asleep([weather(node) for node in range(4)])
    field.run(20 * MINUTE)
    for _ in range(160):
        field.run(MINUTE)
        assert is_together(field, oldest=12)


@pytest.mark.parametrize("dead", [0, 2])
def test_a_dead_mote_costs_the_others_under_1_ma(dead):
    field = asleep(EXTREMES[:4])
    field.run(30 * MINUTE)
    field.stations[dead].switch_off()
    field.run(20 * MINUTE)
    assert 0.5 < field.milliamps(100 * MINUTE).max() < 1
    assert is_together(field, [node for node in range(4) if node != dead])


def test_a_mote_that_is_alone_searches_ever_less():
    field = asleep([0, 0], on=[0])
    field.run(20 * MINUTE)
    assert field.milliamps(500 * MINUTE) < 1
    assert field.milliamps(200 * MINUTE) < 0.45


@pytest.mark.parametrize(("late", "ppm"), [(0, 3300), (3, -3300)])
@pytest.mark.parametrize("every", [1, 4])
def test_a_new_or_rebooted_mote_joins_and_leaves_the_networks_time_alone(late, ppm, every):
    field = asleep([-ppm] * 4, every=every, on=[0, 1, 2])
    field.run(30.3 * every * MINUTE)
    wake(field, late, ppm)
    if late == 0:
        wake(field, 3, -ppm)
    field.run(20 * every * MINUTE)
    assert is_together(field, oldest=10 * every)
    assert field.stations[1].gave_up["clock jumps"] == 0
    field.run(20 * every * MINUTE)
    assert field.milliamps(20 * every * MINUTE).max() < 0.4


@pytest.mark.parametrize(
    ("every", "offset", "timing"), [(1, 0.3, "current"), (3, 1.6, "predicted")]
)
def test_two_networks_that_meet_merge_on_the_older(every, offset, timing):
    field = asleep(EXTREMES[:4], on=[0, 1], every=every, timing=timing)
    field.reaches = lambda s, r: (s < 2) == (r < 2)
    field.run((6 + offset) * MINUTE)
    for node in (2, 3):
        wake(field, node, EXTREMES[node])
    field.run(30 * MINUTE)
    field.reaches = lambda s, r: abs(s - r) == 1
    assert rounds_until_together(field, 1500, oldest=10 * every) < 1500
    assert [one.gave_up["clock jumps"] for one in field.stations.values()] == [0, 0, 1, 1]


@either_timing
def test_a_network_that_was_split_is_whole_again_in_tens_of_rounds(timing):
    field = asleep(EXTREMES[:4], timing=timing)
    field.run(20 * MINUTE)
    whole, field.reaches = field.reaches, lambda s, r: (s < 2) == (r < 2)
    field.run(100 * MINUTE)
    field.reaches = whole
    assert rounds_until_together(field, 50) < 50


def test_a_mote_that_was_cut_off_finds_its_way_back_and_moves_nobody():
    field = asleep([0, 0, lambda now: 3000 + 150 * (now > 40 * MINUTE)])
    field.run(40 * MINUTE)
    whole, field.reaches = field.reaches, lambda s, r: 2 not in (s, r)
    field.run(60 * MINUTE)
    field.reaches = whole
    assert rounds_until_together(field, 100) < 100
    field.run(10 * MINUTE)
    assert pace_ppm(field.stations[0]) == pytest.approx(0, abs=30)


def test_links_may_lead_one_way_only():
    field = asleep(EXTREMES[:3], reaches=lambda s, r: r == s + 1)
    field.run(100 * MINUTE)
    assert max(field.stations[2].ages) <= 3


@pytest.mark.parametrize(("board", "asleep_ma"), [("pico", 1.29), ("esp32-s3", 0.28)])
def test_a_board_stays_awake_at_first_and_then_sleeps_within_its_watchdog(board, asleep_ma):
    field = Field(1, 600, board=board, power={"sleep": True}, radio="none")
    field.switch_on(0)
    assert field.milliamps(29) > 18
    field.run(600)
    assert field.milliamps(1800) == pytest.approx(asleep_ma, rel=0.1)
    assert np.diff([when for when, _, _ in field.stations[0].log]) == pytest.approx(600, abs=0.01)
    assert field.stations[0].restarts == 0 and field.knows_all()


def test_a_radio_that_fails_between_windows_is_restarted():
    field = asleep(EXTREMES[:3], period=10)
    field.run(200)
    field.stations[1].hardware.espnow.active(False)
    field.run(200)
    assert field.stations[1].program.radio.restarts == 1
    assert is_together(field, oldest=5)


def test_udp_motes_stay_awake_and_send_in_every_third_round():
    field = Field(3, 1, radio="udp", every=3, power={"sleep": True})
    for node in range(3):
        field.switch_on(node, ppm=60 * node)
        field.run(0.4)
    field.run(40)
    field.sent.clear()
    assert field.milliamps(30).min() > 99
    assert len(field.sent) == 30 and is_together(field, oldest=3)
