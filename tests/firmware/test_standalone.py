"""Motes with no host agree on the round, and outlast radios that misbehave as real ones do."""

import numpy as np
import pytest

from freshmote_fw import formats
from freshmote_sim.onboard.radios import Wlan
from support.field import Field, either_timing


def settled(nodes=3, period=1, **more):
    field = Field(nodes, period, **more)
    for node in range(nodes):
        field.switch_on(node, ppm=60 * (-1) ** node)
        field.run(0.37 * period)
    field.run(15 * period)
    assert field.knows_all()
    return field


@pytest.mark.thorough
def test_eight_drifting_motes_hold_one_round_for_a_day_with_wraps_and_a_partition():
    hour, field = 3600, Field(8, period=60)
    field.reaches = lambda s, r: abs(s - r) <= 2 and field.rng.random() > 0.2
    for node, ppm in enumerate([-60, 60, -20, 35, 0, -60, 10, 50]):
        field.switch_on(node, ppm, to_wrap=131 * node)  # and then every 18 minutes
        field.run(100)
    field.run(8 * hour)
    assert field.skew(since=hour) < 0.1
    whole = field.reaches
    field.reaches = lambda s, r: (s < 4) == (r < 4) and whole(s, r)
    field.run(8 * hour)
    assert field.skew(since=hour) > 0.2  # so the merge below has something to do
    field.reaches = whole
    field.run(8 * hour)
    assert field.skew(since=17 * hour) < 0.1
    assert field.knows_all(oldest=10)
    for station in field.stations.values():
        numbers = [k for when, k, _ in station.log if when > hour]
        assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))
        assert numbers[-1] == int(field.now * (1 - 60e-6) / 60)  # the time source's count


@either_timing
@pytest.mark.parametrize("offset", [0.05, 0.5, 0.97])
def test_two_networks_that_started_apart_merge_on_the_older(offset, timing):
    field = Field(4, period=1, timing=timing)
    field.reaches = lambda s, r: (s < 2) == (r < 2)
    for node in range(4):
        field.switch_on(node)
        field.run(20 + offset if node == 1 else 0)
    field.run(20)
    field.reaches = lambda s, r: abs(s - r) == 1
    field.run(10)
    assert field.skew(since=field.now - 5) < 0.02
    assert field.stations[3].mote.round == int(field.now)
    assert field.knows_all(oldest=3)


@either_timing
def test_long_rounds_cross_the_wrap_of_the_millisecond_counter(timing):
    field = settled(period=600, timing=timing)  # the counters wrap 100 s after each start
    assert field.skew(since=3000) < 0.1
    assert np.diff([when for when, _, _ in field.stations[0].log]) == pytest.approx(600, abs=0.1)


@either_timing
def test_a_rebooted_source_takes_its_estimate_back_before_it_offers_one(timing):
    field = settled(timing=timing)
    field.switch_on(1)
    for _ in range(40):
        field.run(0.1)
        assert field.estimate(0)[1] == pytest.approx(2, abs=1e-3)
    assert field.knows_all()


@either_timing
def test_a_time_source_that_runs_fast_is_left_behind(timing):
    field = settled(timing=timing)
    field.stations[0].set_clock_error(50_000)
    field.run(60)
    began, number, _ = field.stations[2].log[-1]
    assert abs(number - began) < 0.1  # had it followed, it would be three rounds ahead
    assert field.stations[0].log[-1][2] & formats.UNSYNCHRONISED
    field.stations[0].set_clock_error(0)
    field.run(15)
    assert field.knows_all()
    assert [one.gave_up["clock jumps"] for one in field.stations.values()] == [1, 1, 1]


@pytest.mark.parametrize("ppm", [-5000, 5000])
def test_a_clock_that_is_half_a_percent_off_stays_synchronised(ppm):
    field = settled(timing="current")
    field.stations[2].set_clock_error(ppm)
    field.run(60)
    assert field.skew(since=field.now - 60) < 0.05
    assert field.knows_all()


def test_a_source_that_hears_nobody_is_joined_though_it_starts_last():
    nodes = [{"name": "n0"}, {"name": "n1"}, {"name": "n2", "C": np.eye(3), "noise": 0.01}]
    field = Field(3, 1, links={"edges": [["n2", "n1"], ["n1", "n0"], ["n0", "n1"]]}, node=nodes)
    for node in range(3):
        field.switch_on(node)
        field.run(10.4)
    assert max(station.ages[0] for station in field.stations.values()) <= 2


def deafen(station):
    station.hardware.wlan.is_deaf = True


def fail_sends(station):
    station.hardware.wlan.send_error = OSError(12)


@pytest.mark.parametrize(
    ("radio", "board"), [("espnow", "esp32"), ("udp", "esp32"), ("udp", "pico-w")]
)
@pytest.mark.parametrize("harm", [deafen, fail_sends])
def test_a_failed_radio_is_reported_and_restarted_while_rounds_go_on(radio, board, harm):
    field = settled(radio=radio, board=board)
    station = field.stations[1]
    harm(station)
    field.readings += 1
    field.run(30)
    assert station.program.radio.restarts == 1
    assert any(health & formats.RADIO_DOWN for _, _, health in station.log[-30:])
    assert station.log[-1][2] == 0
    assert field.skew(since=field.now - 30) < 0.02
    assert field.knows_all()


def test_a_half_written_frame_costs_the_ring_and_not_the_wifi():
    field = settled()
    station = field.stations[1]
    station.hardware.espnow.is_out_of_step = True
    field.readings += 1
    field.run(4)
    assert (station.hardware.wlan.starts, station.program.radio.restarts) == (1, 0)
    assert field.knows_all()


def test_a_mote_that_has_heard_many_addresses_runs_on():
    field = settled()
    medium = field.sent[-1].split(b"\n")[0] + b"\n"
    for stranger in range(100):
        field.inject(medium + b"s%05d" % stranger + b"hello")
        field.run(0.03)
    assert len(field.stations[0].hardware.espnow.peers_table) > 100
    assert [(one.restarts, one.errors) for one in field.stations.values()] == [(0, [])] * 3
    assert field.knows_all()


@pytest.mark.parametrize("board", ["pico-w", "esp32"])
def test_a_network_that_takes_only_wpa3_is_joined(board):
    field = settled(radio="udp", board=board)
    for station in field.stations.values():
        station.hardware.wlan.wants_wpa3 = True
        station.program.parts.config["radio"]["password"] = "secret"
        fail_sends(station)
    field.readings += 1
    field.run(12)
    assert field.knows_all()


def test_a_fault_at_power_on_is_outlived(monkeypatch):
    faults = [OSError("Wifi Internal Error")]

    def interface(wlan, which):
        if faults:
            raise faults.pop()
        return wlan

    monkeypatch.setattr(Wlan, "WLAN", interface)
    assert settled().stations[0].restarts == 1


@pytest.mark.parametrize(("period", "share"), [(1, 0.9), (0.1, 0)])
def test_an_esp32_idles_between_frames_unless_its_round_is_short(period, share):
    """Its sleep_ms() spins through the last 10 ms; a wait for input blocks to the next tick."""
    station = settled(period=period).stations[0]
    clock, blocked = station.clock, []

    def wait_for_input(wait_ms):
        if wait_ms:
            blocked.append(0.01 - clock.now % 0.01 + 1e-9)
            clock.spend(blocked[-1])
        return ()

    station.program._console._poll.ipoll = wait_for_input
    end = clock.now + 3 * period
    while clock.now < end:
        station.program.idle(station.program.step())
    assert sum(blocked) / (3 * period) == pytest.approx(share, abs=0.1)
    assert not any(station.program.rounds.gave_up[: formats.LATE_FRAME])


def test_a_mote_that_is_simply_alone_restarts_its_radio_ever_less_often():
    field = Field(2, period=1)
    field.switch_on(0)
    field.run(600)
    assert 3 <= field.stations[0].program.radio.restarts <= 6


def test_frames_that_come_in_clumps_all_fit_the_esp_now_ring():
    field = settled(nodes=16, period=4)
    field.run(4 - field.now % 4 + 0.1)
    for _ in range(5):
        field.stations[0].stall(3.2)  # through every other mote's slot
        field.run(4)
    assert field.stations[0].hardware.espnow.dropped == 0
    assert field.stations[0].mote.counts[formats.OTHER_ROUND] > 40


def test_spread_send_times_let_a_queue_of_one_datagram_hear_everyone():
    field = settled(nodes=8, period=0.2, radio="udp", depth=1)
    assert field.knows_all(oldest=1)


def test_short_stray_datagrams_do_not_put_the_socket_out_of_step():
    field = settled(radio="udp")
    for _ in range(30):
        field.inject(field.sent[-1][:-20])
        field.run(0.1)
    field.run(2)
    assert field.stations[0].mote.counts[formats.MALFORMED] > 10
    assert field.knows_all()


def test_late_replayed_and_forged_frames_move_no_clock_and_no_estimate():
    field, twin = settled(), settled()
    recorded = list(field.sent)
    for one in (field, twin):
        one.readings += 3
    for _ in range(100):
        from_the_future = bytearray(field.sent[-1])
        from_the_future[-len(field.stations[0].mote.outgoing(0, 0)) + 11] += 1
        for packet in (field.rng.choice(recorded), field.sent[-1], bytes(from_the_future)):
            field.inject(packet)
        field.run(0.07)
        twin.run(0.07)
    for station, calm in zip(field.stations.values(), twin.stations.values(), strict=True):
        assert np.array(station.log)[:, :2] == pytest.approx(np.array(calm.log)[:, :2], abs=1e-3)
        assert np.array_equal(field.estimate(station.node), twin.estimate(station.node))
        counts = station.mote.counts
        assert min(counts[formats.OTHER_ROUND], counts[formats.FORGED]) > 30


def test_an_endless_flood_does_not_stall_the_rounds():
    field = settled()
    station = field.stations[0]
    forged = bytearray(field.stations[1].mote.outgoing(0, 0))
    forged[11] += 1

    def flood(slots, timeout):
        station.clock.spend(0.002)  # checking it takes time
        slots[1][: len(forged)] = forged
        return len(forged)

    station.hardware.espnow.recvinto = flood
    before, end = station.mote.round, station.clock.now + 10
    while station.clock.now < end:
        station.program.step()
    assert station.mote.round - before in (10, 11)
