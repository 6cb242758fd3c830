"""The index rules of a round of slots, slot by slot, on the firmware's own motes.

The oracle knows no ages. It follows the news itself: the round of the latest reading of each source
that has reached each mote.
"""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import freshmote
from support.examples import many_examples
from support.network import Network
from support.plants import named

MAX_AGE = 3
NEVER = -np.inf
# Each node's number of states; it reads every seventh. 63 are too many for a frame.
SHAPES = {"small": (1, 0, 2, 1, 0), "spanning": (0, 63, 0, 1)}


@cache
def designed(shape):
    sizes = SHAPES[shape]
    a = np.zeros((sum(sizes),) * 2)
    sensors = []
    for start, size in zip(np.cumsum([0, *sizes]), sizes, strict=False):
        block = slice(start, start + size)
        a[block, block] = 0.9 * np.roll(np.eye(size), 1, axis=1)
        sensors.append(np.eye(len(a))[block][::7] if size else None)
    observer = {"timing": "current", "split": "cascade", "start": "steady", "max_age": MAX_AGE}
    scenario = freshmote.Scenario.from_arrays(
        a, named(sensors), period=1, range=10, noise=0.1, sensor_noise=0.1, observer=observer
    )
    return Network(scenario)


def restarted(shape):
    network = designed(shape)
    for mote in network.motes:
        mote.restart(False)
    return network


def slots(nodes, passes):
    there_and_back = [*range(nodes), *reversed(range(nodes))] * passes
    return there_and_back[: nodes * passes]


def copies(network):
    """[node][j]: the words that it holds of substate j."""
    tables = network.tables
    return [
        [mote.observer.work[block].tobytes() for block in tables.blocks[:-1]]
        for mote in network.motes
    ]


class News:
    def __init__(self, nodes, sources):
        self.sources, self.round = list(sources), 0
        self.latest = np.full((nodes, len(sources)), NEVER)
        self.started = [0] * nodes
        for j, source in enumerate(sources):
            self.latest[source, j] = -1  # its first guess counts as news from before round 0
        self.is_waiting = np.zeros(len(sources), bool)

    def start_late(self, node):
        self.latest[node], self.started[node] = NEVER, self.round
        self.is_waiting[np.equal(self.sources, node)] = True

    def sample(self, has_read):
        for j, source in enumerate(self.sources):
            has_waited = self.round - self.started[source] >= MAX_AGE
            if self.latest[source, j] > NEVER:
                self.is_waiting[j] = False
            if has_read[source] and (has_waited or not self.is_waiting[j]):
                self.latest[source, j], self.is_waiting[j] = self.round, False

    def tell(self, sender, receiver, whole):
        """Returns the substates of which the receiver has learnt something."""
        is_open = np.not_equal(self.sources, receiver) | self.is_waiting
        learnt = whole & is_open & (self.latest[sender] > self.latest[receiver])
        self.latest[receiver, learnt] = self.latest[sender, learnt]
        return learnt

    def ages(self):
        return np.where(self.latest > NEVER, self.round - self.latest, np.nan)


def frames_of_each_substate(network):
    pieces = network.motes[0].image.pieces
    return [
        {frame for frame, _, of, *_ in pieces if of == j} for j in range(len(network.ages()[0]))
    ]


@pytest.mark.parametrize(("shape", "rounds"), [("small", 12), ("spanning", 5)])
@many_examples
@given(
    seed=st.integers(0, 10**6),
    passes=st.integers(1, 3),
    loss=st.sampled_from([0.1, 0.5, 0.8]),
    missing=st.sampled_from([0, 0.5]),
    reboots=st.sampled_from([0, 0.15]),
)
def test_after_every_slot_a_copy_is_as_old_as_its_news(
    shape, rounds, seed, passes, loss, missing, reboots
):
    network, rng = restarted(shape), np.random.default_rng(seed)
    tables, nodes = network.tables, len(network.motes)
    news, needs = News(nodes, tables.sources), frames_of_each_substate(network)
    assert (max(map(len, needs)) > 1) == (shape == "spanning")
    for k in range(rounds):
        news.round = k
        for node in np.flatnonzero(rng.random(nodes) < reboots * (k > 0)):
            network.motes[node].restart(True)
            network.motes[node].round = k
            news.start_late(node)
        has_read = rng.random(nodes) >= missing
        is_read = np.repeat(has_read, np.diff(tables.reading_bounds))
        network.open(np.where(is_read, rng.normal(size=len(is_read)), np.nan))
        news.sample(has_read)
        assert np.array_equal(network.ages(), news.ages(), equal_nan=True)
        halves = {}  # a copy's frames may come in different passes, if it is still the same copy
        for sender in slots(nodes, passes):
            frames, expected = network.speak(sender), copies(network)
            for receiver in set(range(nodes)) - {sender}:
                arrived = {part for part in range(len(frames)) if rng.random() >= loss}
                for part in rng.permutation(sorted(arrived)).astype(int):
                    network.deliver(receiver, frames[part])
                whole = np.array([parts <= arrived for parts in needs])
                for j, parts in enumerate(needs):
                    so_far = halves.setdefault((sender, receiver, j, news.latest[sender, j]), set())
                    so_far |= arrived
                    # A mote need not keep half a copy, so then it may go either way.
                    if parts <= so_far and not whole[j]:
                        age = news.round - news.latest[sender, j]
                        whole[j] = network.ages()[receiver, j] == age
                for j in np.flatnonzero(news.tell(sender, receiver, whole)):
                    expected[receiver][j] = expected[sender][j]
            assert np.array_equal(network.ages(), news.ages(), equal_nan=True)
            assert copies(network) == expected  # the sender's very words, or else untouched
        network.close()


@pytest.mark.parametrize("shape", SHAPES)
@many_examples
@given(st.data())
def test_a_path_in_slot_order_delivers_within_the_round_and_no_other_does(shape, data):
    network = restarted(shape)
    nodes, sources = len(network.motes), network.tables.sources.tolist()
    source = data.draw(st.sampled_from(sources))
    others = data.draw(st.permutations(sorted(set(range(nodes)) - {source})))
    path, j = [source, *others], sources.index(source)
    order = slots(nodes, data.draw(st.integers(1, 3)))
    network.open(np.ones(network.tables.reading_bounds[-1]))
    for sender in order:
        for receiver in path[path.index(sender) + 1 :][:1]:
            for frame in network.speak(sender):
                network.deliver(receiver, frame)
    held = copies(network)
    for hops, node in enumerate(path):
        later_slots = iter(order)
        is_in_order = all(relay in later_slots for relay in path[:hops])
        assert (network.ages()[node, j] == 0) == is_in_order
        assert (held[node][j] == held[source][j]) == is_in_order
