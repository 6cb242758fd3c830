"""A mote says when it is outside what its design stands."""

import numpy as np

import freshmote
from freshmote_fw import formats
from support.network import Network
from support.plants import named

BOTH_WAYS = [(0, 1), (1, 0)]


def network_of(a, **observer):
    sensors = named(np.eye(2))
    noises = {"noise": 0.1, "sensor_noise": 0.1}
    return Network(
        freshmote.Scenario.from_arrays(a, sensors, period=1, range=1, observer=observer, **noises)
    )


def health_after(network, rounds, graph, readings):
    for _ in range(rounds):
        network.step(graph, readings)
    return network.motes[0].observer.health()


def test_ages_past_the_certificate_are_flagged():
    network = network_of([[1.05, 0.1], [-0.1, 0.9]], split="shared", max_age=1)
    certified = network.motes[0].image.certified_age
    assert health_after(network, 1, BOTH_WAYS, np.zeros(2)) == 0
    assert health_after(network, certified - 1, [], np.zeros(2)) == 0
    assert health_after(network, 1, [], np.zeros(2)) == formats.PAST_CERTIFIED_AGE
    assert health_after(network, 1, BOTH_WAYS, np.zeros(2)) == 0


def test_a_gap_past_the_safe_one_is_flagged():
    """A pole at p stays under 1 through a gap of g rounds while p * 1.2**g does."""
    network = network_of(np.diag([1.2, 0.5]), gains="rate", rate=0.45)
    pole = network.tables.corrections[0].real()[0, 0]
    assert (
        health_after(network, int(np.log(1 / abs(pole)) / np.log(1.2)), BOTH_WAYS, None)
        == formats.NO_READING
    )
    assert health_after(network, 1, BOTH_WAYS, None) == formats.NO_READING | formats.PAST_SAFE_GAP


def test_a_late_source_is_rejoining_until_it_has_its_substate_back():
    network = network_of(np.diag([0.9, 0.5]))
    assert health_after(network, 2, BOTH_WAYS, np.zeros(2)) == 0
    network.motes[0].observer.restart(True)
    assert health_after(network, 1, [], np.zeros(2)) == formats.REJOINING
    assert health_after(network, 1, BOTH_WAYS, np.zeros(2)) == 0
