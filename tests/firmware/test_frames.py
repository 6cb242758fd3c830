"""Frames carry substates whole, and nothing but an authentic frame of this round gets in."""

import random
import struct

import numpy as np
import pytest
from cryptography.hazmat.primitives import cmac
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from hypothesis import given
from hypothesis import strategies as st

import freshmote
from freshmote._design.target.framing import Framing
from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats
from support.fuzz import fuzz_frames
from support.network import KEY, Network
from support.plants import named
from support.shared import example

RFC_KEY = bytes.fromhex("2b7e151628aed2a6abf7158809cf4f3c")
RFC_MESSAGE = bytes.fromhex(
    "6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51"
    "30c81c46a35ce411e5fbc1191a0a52eff69f2445df4f9b17ad2b417be66c3710"
)


@pytest.mark.parametrize(
    ("length", "tag"),
    [
        (0, "bb1d6929e95937287fa37d129b756746"),
        (16, "070a16b46b4d4144f79bdd9dd04a287c"),
        (40, "dfa66747de9ae63030ca32611497c827"),
        (64, "51f0bebf7e3b9d92fc49741779363cfe"),
    ],
)
def test_cmac_gives_the_vectors_of_rfc_4493_time_after_time(length, tag):
    signer = stock_firmware().arithmetic.cmac.Cmac(RFC_KEY, length, 16)
    for _ in range(3):
        message = bytearray(RFC_MESSAGE[:length] + bytes(16))
        signer.sign(message)
        assert message[length:].hex() == tag


def test_a_frame_is_laid_out_as_documented():
    network = Network(example("paper"))
    network.step([], np.array([3.0]))
    network.motes[0].name_time_source(5, 9)
    frame = bytes(network.motes[0].outgoing(0, 70000))
    version, part, sender, _, *clock, age, word = struct.unpack("<BBH4sHIIHHHi", frame[:28])
    assert (version, part, sender, clock, age) == (0xF3, 0, 0, [0, 1, 70000, 5, 9], 0)
    assert word * network.build.quantised.word_units[0] * 2**20 == 6
    reference = cmac.CMAC(AES(KEY))
    reference.update(frame[:28])
    assert frame[28:] == reference.finalize()[:8]


@given(st.lists(st.integers(1, 300), min_size=1, max_size=12))
def test_every_word_has_one_place_in_frames_of_at_most_250_bytes(sizes):
    framing = Framing([], [], 2, 4, formats.FRAME_BODY_AT).holding(sizes)
    words = [(p.substate, p.first_word + i) for p in framing.pieces for i in range(p.words)]
    assert words == list(zip(np.repeat(range(len(sizes)), sizes), range(sum(sizes)), strict=True))
    places = [(p.frame, p.offset + i) for p in framing.pieces for i in range(2 + 4 * p.words)]
    assert len(set(places)) == len(places)
    assert all(18 <= offset < framing.frame_bytes - 8 <= 242 for _, offset in places)


@pytest.fixture(scope="module")
def wide():
    """One substate of 130 words, which takes three frames."""
    a = np.roll(np.eye(130), 1, axis=1) * 0.99
    sensors = named([np.eye(130)[::10], *[None] * 5])
    return freshmote.Scenario.from_arrays(
        a, sensors, period=1, range=10, noise=0.1, sensor_noise=0.1
    )


def warmed(scenario):
    """Nodes 1 to 4 hold different copies, aged 1, 1, 2 and 3; node 5 has heard nothing."""
    network, rng = Network(scenario), np.random.default_rng(0)
    for graph in [[]] * 10 + [[(0, 4)], [(0, 3)], [(0, 1), (0, 2)]]:
        network.step(graph, rng.uniform(-1, 1, 13))
    return network


def test_a_large_substate_arrives_whole_in_any_order(wide):
    network = warmed(wide)
    frames = network.open()
    mote = network.motes[5]
    assert [len(frame) for frame in frames[1]] == [210] * 3
    for seed in range(30):
        deliveries = [frame for sender in (1, 2, 3, 4) for frame in frames[sender]] * 2
        random.Random(seed).shuffle(deliveries)
        mote.open_round()
        for frame in deliveries:
            network.deliver(5, frame)
        adopted = mote.observer.work[mote.image.adopted_at // 4 :]
        assert adopted[:130] == network.motes[1].observer.work[:130]


def test_a_substate_with_a_piece_missing_is_not_adopted(wide):
    network = warmed(wide)
    frames = network.open()
    for frame in [*frames[0][:2], frames[1][2], *frames[4]]:
        network.deliver(5, frame)
    for frame in frames[0][1:]:
        network.deliver(3, frame)
    network.close()
    assert network.ages()[[3, 5], 0].tolist() == [3, 4]
    assert np.array_equal(network.z()[5], network.z()[4])


def test_partly_received_copies_block_no_whole_one_and_are_counted(wide):
    network = warmed(wide)
    frames = network.open()
    for frame in [frames[0][0], frames[1][0], frames[2][0], *frames[4]]:
        network.deliver(5, frame)
    network.close()
    assert (network.ages()[5, 0], network.motes[5].broken_copies) == (4, 1)


def test_each_kind_of_bad_frame_is_counted_and_changes_nothing():
    readings = np.array([1.0, 2.0, 3.0, 4.0])
    network, twin = Network(example("rooms")), Network(example("rooms"))
    old = network.open(readings)[0][0]
    network.close()
    twin.step([], readings)
    strangers = Network(example("rooms"), key=bytes(16)), Network(example("rooms", period=31))
    for stranger in strangers:
        stranger.step([], readings)
    genuine = network.open(readings)[0][0]
    attempts = [
        (old, formats.OTHER_ROUND),
        (genuine[:-2], formats.MALFORMED),
        (genuine + b"\0\0", formats.MALFORMED),
        (b"\xf4" + genuine[1:], formats.MALFORMED),
        (genuine[:27] + b"\x55" + genuine[28:], formats.FORGED),
        (strangers[0].open(readings)[0][0], formats.FORGED),
        (strangers[1].open(readings)[0][0], formats.FOREIGN),
    ]
    assert [network.deliver(1, frame) for frame, _ in attempts] == [kind for _, kind in attempts]
    assert list(network.motes[1].counts) == [0, 0, 3, 1, 1, 2, 0]
    network.close()
    twin.step([], readings)
    assert np.array_equal(network.z(), twin.z())
    assert np.array_equal(network.ages(), twin.ages(), equal_nan=True)


def test_a_frame_from_a_later_round_never_enters_an_estimate():
    network = Network(example("paper"))
    network.motes[0].round = 5
    frame = network.open(np.ones(1))[0][0]
    assert network.deliver(1, frame) == formats.AHEAD
    network.close()
    assert np.isnan(network.ages()[1, 0])


def test_the_round_number_carries_into_the_era():
    network = Network(example("paper"))
    for mote in network.motes:
        mote.round = 2**30 - 1
    last_of_the_era = network.open(np.ones(1))[0][0]
    network.close()
    assert (network.motes[1].era, network.motes[1].round) == (1, 0)
    frames = network.open(np.ones(1))
    assert network.deliver(1, last_of_the_era) == formats.OTHER_ROUND
    assert network.deliver(1, frames[0][0]) == formats.USED


def test_mutated_frames_change_nothing():
    counts = fuzz_frames(20_000, seed=0)
    assert counts[formats.USED] == counts[formats.AHEAD] == 0
    assert min(counts[kind] for kind in (formats.MALFORMED, formats.FOREIGN, formats.FORGED)) > 200
