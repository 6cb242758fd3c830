"""The whole firmware against a transcription of the paper, and proof that this check can fail."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import freshmote
from freshmote_bridge.cpython_port import Firmware
from support import paper
from support.network import Network
from support.plants import disguised_triangular, jointly_connected, named, schedule

RANGE = 10.0
ROUNDS = 24


def coupled_case(seed, nodes=6):
    """Dense, changing links, so that ages tie; coupled substates, so that tied copies differ."""
    rng = np.random.default_rng(seed)
    a, sensors = disguised_triangular(rng, [2, 1, 2], unseen=1)
    graphs = jointly_connected(rng, nodes, 2, 6, extra=0.2)
    scenario = freshmote.Scenario.from_arrays(
        a,
        named([*sensors, *[None] * (nodes - 3)]),
        period=1,
        range=RANGE,
        links=schedule(graphs),
        observer={"split": "cascade", "start": "steady"},
    )
    return scenario, graphs, rng.uniform(-1, 1, (ROUNDS, 3))


def departure_from_the_paper(seed, firmware=None):
    """The largest difference in any estimate, as a share of range; infinite if an age differs."""
    scenario, graphs, readings = coupled_case(seed)
    design = freshmote.design(scenario).to_dict()
    estimates, ages = paper.observe(design, scenario.nodes, graphs, readings, ROUNDS)
    network = Network(scenario, firmware)
    worst = 0.0
    for k in range(ROUNDS):
        if not np.array_equal(network.ages(), ages[k], equal_nan=True):
            return np.inf
        worst = max(worst, abs(network.estimates() - estimates[k]).max() / RANGE)
        network.step(graphs[k % len(graphs)], readings[k])
    return worst


@given(st.integers(0, 10**6))
def test_every_round_matches_the_papers_equations(seed):
    assert departure_from_the_paper(seed) < 1e-6


@pytest.mark.parametrize(
    ("module", "right", "wrong", "keeps_ages"),
    [
        (
            "rule.index",
            "best[j] = ages[j] << RANK_BITS",
            "best[j] = ages[j] << RANK_BITS | 99",
            True,
        ),
        ("rule.index", "age + 1 if age < OLDEST", "age if age < OLDEST", False),
        ("radio.pieces", "| 1 + sender", "| 99 - sender", True),
        (  # a neighbour's lower substates replace the node's own
            "rule.observer",
            "        is_steady = used == int(self._sensors)\n",
            "        copy(self.work, 0, self.work, self.image.adopted_at, 4 * self.image.words)\n"
            "        is_steady = used == int(self._sensors)\n",
            True,
        ),
    ],
    ids=["<= for <", "no + 1", "last listed wins", "neighbour's lower substates"],
)
def test_a_wrong_rule_is_caught(module, right, wrong, keeps_ages):
    def edit(name, source):
        assert name != module or right in source
        return source.replace(right, wrong) if name == module else source

    departure = departure_from_the_paper(1, Firmware(edit=edit))
    assert departure > 1e-4
    assert np.isfinite(departure) == keeps_ages


@given(st.integers(0, 10**6))
def test_a_copy_is_the_sources_estimate_delayed(seed):
    """Lemma 4: some node v(t) on the way supplied the lower substates in each round t."""
    scenario, graphs, readings = coupled_case(seed, nodes=4)
    a = freshmote.design(scenario).A
    network = Network(scenario)
    history = []
    for k in range(12):
        history.append(network.z())
        network.step(graphs[k], readings[k])
    z, ages, now = network.z(), network.ages(), len(history)
    for j, part in enumerate([slice(0, 2), slice(2, 3), slice(3, 5)]):
        for node in np.flatnonzero(ages[:, j] > 0):
            age = int(ages[node, j])
            forms = history[now - age][j, part][None]
            for past in history[now - age :]:
                pushes = np.delete(past, j, axis=0)[:, : part.start] @ a[part, : part.start].T
                forms = (forms @ a[part, part].T + pushes[:, None]).reshape(-1, forms.shape[1])
            assert abs(forms - z[node, part]).max(axis=1).min() < 1e-6
