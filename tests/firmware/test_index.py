"""The firmware's index code against the paper's lemmas."""

import random

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from freshmote_bridge.cpython_port import stock_firmware
from support.examples import many_examples
from support.paper import freshest_path_ages
from support.plants import jointly_connected

index = stock_firmware().rule.index


@st.composite
def networks(draw):
    nodes, window = draw(st.integers(2, 7)), draw(st.integers(1, 4))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    extra = draw(st.sampled_from([0, 0, 0.1, 0.4]))
    return nodes, window, jointly_connected(rng, nodes, window, 4 * nodes, extra)


def dynamics(nodes, graphs):
    """Every node sources one substate. Returns ages[k][i][j] and donors[k][i][j]."""
    motes = [index.Freshness(nodes, own, 8) for own in range(nodes)]
    ages, donors = [], []
    for graph in graphs:
        ages.append([list(mote.ages) for mote in motes])
        donors.append([[i] * nodes for i in range(nodes)])
        for mote in motes:
            mote.open_round()
        for sender, receiver in graph:
            for j, age in enumerate(ages[-1][sender]):
                if motes[receiver].prefers(j, age, sender):
                    motes[receiver].adopt(j, age, sender)
                    donors[-1][receiver][j] = sender
        for mote in motes:
            mote.close_round(mote.own >= 0)
    return np.array(ages), np.array(donors)


@many_examples
@given(networks())
def test_a_source_that_is_heard_is_always_chosen(network):
    nodes, _, graphs = network
    _, donors = dynamics(nodes, graphs)
    assert all(donors[k, r, s] == s for k, graph in enumerate(graphs) for s, r in graph)


@many_examples
@given(networks())
def test_all_are_triggered_in_time_and_then_stay_within_the_bound(network):
    nodes, window, graphs = network
    ages, _ = dynamics(nodes, graphs)
    assert ages[(nodes - 1) * window :].max() <= 2 * (nodes - 1) * window


@many_examples
@given(networks())
def test_an_age_grows_by_at_most_one(network):
    ages, _ = dynamics(network[0], network[2])
    assert (np.diff(ages, axis=0)[ages[:-1] != index.OMEGA] <= 1).all()


@many_examples
@given(networks())
def test_an_age_is_the_length_of_the_freshest_path(network):
    nodes, _, graphs = network
    ages, _ = dynamics(nodes, graphs)
    for k in range(0, len(graphs), 3):
        for j in range(nodes):
            expected = freshest_path_ages(graphs, j, nodes, k)
            assert ages[k, :, j].tolist() == [index.OMEGA if a is None else a for a in expected]


@many_examples
@given(networks(), st.integers(0, 10**6))
def test_order_of_arrival_and_duplicates_change_nothing(network, seed):
    nodes, _, graphs = network
    rng = random.Random(seed)
    repeated = [graph + graph[::2] for graph in graphs]
    jumbled = [rng.sample(graph, len(graph)) for graph in repeated]
    for plain, other in zip(dynamics(nodes, graphs), dynamics(nodes, jumbled), strict=True):
        assert np.array_equal(plain, other)


def test_an_age_saturates_below_omega_and_still_yields_to_news():
    mote = index.Freshness(1, index.NOBODY, 8)
    mote.adopt(0, 65530, 1)
    for _ in range(10):
        mote.close_round(False)
        mote.open_round()
    assert list(mote.ages) == [65534]
    assert mote.prefers(0, 65533, 2)
    assert not mote.prefers(0, 65534, 0)
    assert not mote.prefers(0, 65535, 0)
