"""Forged frames change nothing in a mote, and neither do those of before its restart."""

import numpy as np
import pytest

from freshmote_fw import formats
from support.field import Field, either_timing

EPOCH = "freshmote.epoch"


def settled(nodes=3, period=1, **more):
    field = Field(nodes, period, **more)
    for node in range(nodes):
        field.switch_on(node)
        field.run(0.1 * period)
    field.run(8 * period)
    assert field.knows_all()
    return field


def forged(field, node, round_number):
    """A packet in that node's name with a wrong tag. It is on time, and offers nothing."""
    station = field.stations[node]
    mote, size = station.mote, station.mote.image.frame_bytes
    frame = bytearray(field.sent[-1])
    body = memoryview(frame)[-size:]
    body[2:4] = node.to_bytes(2, "little")
    body[10:14] = round_number.to_bytes(4, "little")
    phase = int((field.now - station.log[-1][0]) * 1e6) % mote.image.period_ticks
    body[14:18] = max(0, phase - 20_000).to_bytes(4, "little")
    body[formats.FRAME_BODY_AT :] = b"\xff" * (size - formats.FRAME_BODY_AT)
    return bytes(frame)


def test_forged_frames_are_no_sign_that_the_radio_works():
    field = settled()
    field.reaches = lambda sender, receiver: receiver != 0
    for _ in range(50):
        field.inject(forged(field, 1, field.stations[0].mote.round))
        field.run(0.6)
    station = field.stations[0]
    assert station.mote.counts[formats.STALE] > 40  # so they passed for a neighbour's
    assert station.program.radio.restarts == 1
    assert station.log[-1][2] & formats.RADIO_DOWN


def test_forged_frames_that_seem_late_raise_no_flag():
    field = settled()
    station = field.stations[0]
    late = station.gave_up["late frames"]
    for _ in range(20):
        field.inject(forged(field, 1, station.mote.round - 1))
        field.run(0.3)
    assert station.mote.counts[formats.OTHER_ROUND] > 10
    assert station.gave_up["late frames"] == late
    assert [health for _, _, health in station.log[-5:]] == [0] * 5


def recorded(field, seconds):
    """What is sent from now on, each packet with its delay after the one before."""
    tape, note = [], field.air.on_start
    field.air.on_start = lambda sent: tape.append((field.now, sent.packet))
    field.run(seconds)
    field.air.on_start = note
    return list(
        zip(
            np.diff([when for when, _ in tape], prepend=tape[0][0]),
            (p for _, p in tape),
            strict=True,
        )
    )


@either_timing
@pytest.mark.parametrize("wait", [0, 4])
def test_frames_of_before_are_refused_after_every_mote_has_restarted(timing, wait):
    field = settled(timing=timing)
    field.run(10)
    tape = recorded(field, 10)
    field.readings += 5
    for node in range(3):
        field.switch_on(node)
    field.run(wait + 0.01)
    for delay, packet in tape:
        field.run(delay)
        field.inject(packet)
        for node in range(3):  # none has an estimate of before, or a round of before
            assert not np.isclose(field.estimate(node), field.readings - 5, atol=0.01).any()
            assert field.stations[node].mote.round < 16
    field.run(1)
    assert field.knows_all()


@either_timing
def test_one_restart_costs_each_mote_one_write_and_the_others_no_frame(timing):
    field = settled(nodes=4, timing=timing)
    field.reaches = lambda s, r: abs(s - r) == 1
    field.run(5)
    assert [one.storage.writes for one in field.stations.values()] == [1] * 4
    others = [field.stations[node] for node in range(3)]
    usual, jumps = others[0].read_outs[-1][1][:3], [one.gave_up["clock jumps"] for one in others]
    field.switch_on(3)
    field.run(4)
    assert max(field.stations[3].ages) <= 3
    field.run(10)
    assert [ages[:3] for _, ages in others[0].read_outs[-14:]] == [usual] * 14
    assert [one.gave_up["clock jumps"] for one in others] == jumps
    assert [one.storage.writes for one in field.stations.values()] == [2] * 4
    assert {one.storage.files[EPOCH] for one in field.stations.values()} == {b"2"}


@pytest.mark.parametrize("stored", [None, b"", b"\xff\x00", b"-7", b"900", b"65535", b"70000"])
def test_a_board_joins_whatever_its_counter_holds(stored):
    field = settled()
    for node in (0, 0, 0, 1):
        field.switch_on(node)
        field.run(3)
    files = field.stations[2].storage.files
    del files[EPOCH]
    if stored is not None:
        files[EPOCH] = stored
    field.switch_on(2)
    field.run(5)
    assert field.knows_all()
    assert len({one.storage.files[EPOCH] for one in field.stations.values()}) == 1


def test_a_sleeping_network_takes_a_restarted_mote_back_at_once():
    field = settled(period=60, board="esp32-c3", power={"sleep": True}, timing="current")
    for node in (2, 0, 1):
        field.run(60 * 5.4)
        field.switch_on(node)
        field.run(60 * 3)
        assert max(max(one.ages) for one in field.stations.values()) <= 2


def test_sleeping_networks_whose_counters_differ_merge():
    field = Field(4, 60, board="esp32-c3", power={"sleep": True}, timing="current")
    field.reaches = lambda s, r: (s < 2) == (r < 2)
    for node in (0, 1, 2, 3, 2, 3, 2, 3):
        field.switch_on(node)
        field.run(60 * 3.3)
    assert field.stations[0].mote.epoch < field.stations[3].mote.least_epoch
    field.reaches = lambda s, r: abs(s - r) == 1
    for _ in range(150):
        field.run(600)
        if max(max(one.ages) for one in field.stations.values()) <= 4:
            break
    assert max(max(one.ages) for one in field.stations.values()) <= 4


@pytest.mark.parametrize(("is_stated", "seconds"), [(True, 4), (False, 40)])
def test_a_restarted_mote_that_nobody_hears_still_follows(is_stated, seconds):
    links = {"links": {"edges": [["n0", "n1"], ["n1", "n0"], ["n1", "n2"]]}} if is_stated else {}
    nodes = [{"name": "n0", "C": np.eye(3), "noise": 0.01}, {"name": "n1"}, {"name": "n2"}]
    field = Field(3, 1, node=nodes, **links)
    field.reaches = lambda sender, receiver: sender != 2
    for node in (0, 1, 2, 2):
        field.switch_on(node)
        field.run(5.3)
    field.run(seconds - 4)
    assert field.stations[2].ages[0] <= 2


@pytest.mark.parametrize("cut", [0, 1, 2])
def test_a_power_cut_while_the_counter_is_written_never_sets_it_back(cut):
    field = settled()
    storage = field.stations[0].storage
    storage.files[EPOCH], storage.bytes_to_cut = b"41", cut
    field.switch_on(0)
    assert field.stations[0].program is None and storage.files[EPOCH] == b"41"
    field.run(6)
    assert storage.files[EPOCH] == b"42" and field.knows_all()


def test_a_full_flash_stops_no_mote():
    field = settled()
    field.stations[0].storage.room = 0
    field.switch_on(0)
    field.switch_on(1)
    field.run(6)
    assert field.knows_all() and not field.stations[0].errors
