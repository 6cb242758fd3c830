"""Updates over the radio, among motes in the field."""

import json
import random
import struct

import numpy as np
import pytest

from freshmote import FreshmoteError
from freshmote._deploy.update.rollout import messages
from freshmote._field import ANY_CODE
from freshmote_bridge.cpython_port import Firmware
from freshmote_fw import formats
from freshmote_sim.engines.lockstep import EMULATOR_KEY
from freshmote_sim.field.storage import PowerCut, Storage
from support.updates import Network, bundle_of, candidate_of, tables_of


def is_as_flashed(station):
    files = station.storage.files
    return {
        name: files[name] for name in files.keys() - {"freshmote.epoch"}
    } == station.flashed.files


def designs(nodes=3, period=1, sleep=False, noises=(1, 0.01), **more):
    return [candidate_of(tables_of(nodes, period, sleep, noise) | more) for noise in noises]


def started(candidate, **more):
    network = Network(candidate, **more)
    network.run(5 * candidate.model.period)
    return network


def runs(network, candidate):
    return [design == candidate.build.images.design_id for design in network.designs()]


def watch_for_mixing(network):
    """Returns a list that gets each frame of another design from which a mote took something."""
    mixed = []

    def check(station, sent, was_weighed):
        if was_weighed and sent.frame[4:8] != station.mote.image.design:
            mixed.append(sent)

    for station in network.stations.values():
        station.on_frame = check
    return mixed


def test_a_line_of_sleepers_is_updated_from_one_end_and_goes_back_to_sleep():
    old, new = designs(8, 60, sleep=True)
    network = started(old)
    before = network.milliamps(600)
    outcome = network.update(new)
    assert outcome.running == new.model.node_names
    assert all(runs(network, new))
    last_rounds = set()
    for station in network.stations.values():
        numbers = [number for _, number, _ in station.log]
        restart = 1 + np.flatnonzero(np.diff(numbers) < 0)[-1]
        assert numbers[:restart] == list(range(restart))  # estimation went on meanwhile
        last_rounds.add(numbers[restart - 1])
    assert last_rounds == {outcome.switch_round - 1}
    network.run(40 * 60)
    assert network.milliamps(600).mean() < 1.5 * before.mean()
    assert all(abs(network.estimate(node) - [1, 8]).max() < 0.01 for node in range(8))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.thorough("0", "2", "3", "4")
def test_power_cuts_and_an_absent_mote_leave_none_unable_to_run(seed):
    old, new = designs(8, 60, sleep=True)
    network, rng = started(old, seed=seed), random.Random(seed)
    mixed, stations = watch_for_mixing(network), list(network.stations.values())
    absent = rng.choice(stations[1:])
    absent.switch_off()
    for station in rng.sample(stations, 4):
        station.storage.bytes_to_cut = rng.randrange(len(bundle_of(new)) + 2000)
    outcome = network.update(new)
    assert is_as_flashed(absent)
    assert f"m{absent.node}" in outcome.unheard
    absent.switch_on()
    network.run(30 * 60)
    if not all(runs(network, new)):  # those that it named
        assert {f"m{node}" for node in np.flatnonzero(np.logical_not(runs(network, new)))} <= {
            *outcome.unheard
        }
        network.update(new)
        network.run(30 * 60)
    assert all(runs(network, new))
    assert not [station.errors for station in stations if station.errors]
    assert not mixed


def test_sleepers_with_long_rounds_can_be_given_short_ones():
    old, new = candidate_of(tables_of(3, 60, True)), candidate_of(tables_of(3, 1, False))
    assert len(started(old).update(new).running) == 3


def test_a_mote_that_was_off_catches_up_from_its_neighbour():
    old, new = designs()
    network = started(old)
    network.stations[2].switch_off()
    assert network.update(new).unheard == ["m2"]
    network.run(600)
    network.switch_on(2)
    network.run(30)
    assert all(runs(network, new))


def test_so_does_one_that_was_out_of_reach():
    old, new = designs()
    network = started(old)
    network.reaches = lambda sender, receiver: 2 not in (sender, receiver)
    assert network.update(new).unheard == ["m2"]
    network.run(600)
    assert runs(network, new) == [True, True, False]
    network.reaches = lambda sender, receiver: True
    network.run(30)
    assert all(runs(network, new))


def test_an_interrupted_update_changes_nothing_and_goes_on_when_it_is_run_again():
    old, new = designs(8)
    network = started(old)

    def interrupt():
        if network.stations[0].program.updater._pages.held == 2:
            raise KeyboardInterrupt

    network.meanwhile = interrupt
    with pytest.raises(KeyboardInterrupt):
        network.update(new)
    network.run(60)
    assert all(runs(network, old))
    network.meanwhile, network.given = lambda: None, []
    assert len(network.update(new).running) == 8
    chunks = [frame for frame in network.given if frame[1] == messages.CHUNK]
    assert {struct.unpack_from(messages.PLACE, frame, 8)[0] for frame in chunks} == {2}


def test_a_wrong_key_or_a_changed_bit_changes_nothing():
    old, new = designs()
    network, rng = started(old), random.Random(0)
    assert network.update(new, key=bytes(range(16))) is None

    def flipped(frame, kinds):
        changed = bytearray(frame)
        changed[rng.randrange(len(frame))] ^= (frame[1] in kinds) << rng.randrange(8)
        return changed

    network.edit = lambda frame: flipped(frame, (messages.ADVERT, messages.CHUNK))
    with pytest.raises(FreshmoteError, match="nothing has changed"):
        network.update(new)
    assert all(map(is_as_flashed, network.stations.values()))
    network.edit = lambda frame: flipped(frame, (messages.CHUNK,))
    with pytest.raises(FreshmoteError, match="nothing has changed"):
        network.update(new)
    assert all(runs(network, old))


def test_an_old_update_cannot_be_played_back_even_after_a_restart_or_a_flash():
    old, first, second = designs(noises=(1, 0.01, 0.003))
    network = started(old)
    serial = network.update(first).serial
    recorded = list(network.given)
    assert network.update(second).serial > serial
    for node in range(3):
        network.switch_on(node)
    for frame in recorded:
        network.give([frame])
    network.run(30)
    assert all(runs(network, second))

    # As `flash` leaves it. Nor may its neighbours undo that.
    state = json.loads(network.stations[0].storage.files[formats.UPDATE_STATE])
    network.stations[0].storage.files[formats.UPDATE_STATE] = b'{"floor": %d}' % state["serial"]
    network.switch_on(0)
    for frame in recorded:
        network.give([frame])
    network.run(30)
    assert runs(network, old) == [True, False, False]


def test_a_bundle_that_flash_has_damaged_is_fetched_again():
    old, new = designs(8)
    network, damaged = started(old), []
    last = network.stations[7].storage.files

    def damage():
        held = last.get(formats.UPDATE_FILES + "bundle", b"")
        if not damaged and 0 < len(held) <= 2 * messages.PAGE_BYTES:
            damaged.append(held)
            last[formats.UPDATE_FILES + "bundle"] = held[:1000] + b"rot" + held[1003:]

    network.meanwhile = damage
    assert len(network.update(new).running) == 8
    assert damaged
    assert last[formats.UPDATE_FILES + "bundle"] == bundle_of(new)


def test_a_mote_whose_new_image_fails_its_checks_goes_back_and_says_so():
    old, new = designs()
    network = started(old)
    made = bundle_of(new, lambda node, image: image[:-1] + b"?" if node == 1 else image)
    outcome = network.update(new, made)
    assert (outcome.running, outcome.went_back) == (["m0", "m2"], ["m1"])
    assert runs(network, old) == [False, True, False]
    assert "wrong checksum" in network.stations[1].errors[0]
    assert len(network.update(new).running) == 3


def test_boards_that_lack_a_module_or_the_room_are_named_and_nothing_changes():
    old, new = designs(8)
    network = started(old)
    made = bundle_of(new, code_of=lambda node: ANY_CODE[:-1] + bytes([node in (2, 7)]))
    with pytest.raises(FreshmoteError, match=r'"m2", "m7".*freshmote flash'):
        network.update(new, made)
    assert len(network.stations[0].storage.files[formats.UPDATE_FILES + "bundle"]) < len(made)
    network.stations[7].storage.room = 10_000
    with pytest.raises(FreshmoteError, match='"m7": cannot store'):
        network.update(new)
    network.run(60)
    assert all(runs(network, old))


def test_a_power_cut_at_any_byte_of_the_switch_leaves_the_old_files_or_the_new():
    flashed, new, found = ["image", "config"], [formats.UPDATE_FILES + name for name in "ab"], []
    storage = Storage({})
    store = Firmware({"os": storage.module()}, board_builtins={"open": storage.open}).update.store
    for cut in range(2000):
        storage.files.clear()
        storage.bytes_to_cut = cut
        try:
            store.Store(flashed).begin(7, 100, "ab" * 16)
            storage.files |= dict.fromkeys(new, b"whole")
            store.Store(flashed).put_on_trial(new)
            after_reset = store.Store(flashed)
            after_reset.start_up()
            after_reset.confirm()
        except PowerCut:
            found.append(store.Store(flashed).start_up())
            assert found[-1] == flashed or storage.files.keys() >= {*new}
        else:
            break
    switch = found.index(new)
    assert 0 < switch < cut < 1999
    assert found == [flashed] * switch + [new] * (cut - switch)


def test_motes_on_udp_are_updated_through_an_access_point():
    radio = {"updates": True, "kind": "udp", "ssid": "lab"}
    old, new = designs(radio=radio, links={"loss": 0.1})
    network = started(old, loss=0.1)
    assert len(network.update(new).running) == 3
    network.run(20)
    assert abs(network.estimate(1) - [1, 3]).max() < 0.01


def test_nothing_is_sent_or_written_between_updates_and_no_secret_ever():
    old, new = designs()
    network = started(old)
    network.run(10)
    network.sent.clear()
    network.run(100)
    assert len(network.sent) <= 3 * 101
    assert not any(formats.UPDATE_STATE in s.storage.files for s in network.stations.values())
    assert EMULATOR_KEY.hex().encode() not in bundle_of(new)
