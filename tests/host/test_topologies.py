"""Shapes, a loss per edge, and links that fade with distance."""

import numpy as np
import pytest

from freshmote import DesignError, InputError, Scenario, design, run


def network(names, links, **more):
    sensors = {name: [1] if name == names[0] else None for name in names}
    return Scenario.from_arrays(
        [[0.9]], sensors, period=1, range=5, noise=0.1, sensor_noise=0.1, links=links, **more
    )


@pytest.mark.parametrize(
    ("shape", "hops"),
    [
        ("line", [0, 1, 2, 3, 4, 5, 6]),
        ("ring", [0, 1, 2, 3, 3, 2, 1]),
        ("star", [0, 1, 1, 1, 1, 1, 1]),
        ("grid", [0, 1, 2, 1, 2, 3, 2]),
    ],
)
def test_ages_are_a_shapes_hop_counts(shape, hops):
    assert run(network("abcdefg", {"shape": shape}), rounds=12).ages[-1, :, 0].tolist() == hops


@pytest.mark.parametrize("burst", [None, 4])
def test_an_edge_has_its_own_loss(burst):
    edges = [["a", "d", 0], ["a", "b", 0.6], ["a", "c"]]
    scenario = network("abcd", {"edges": edges, "loss": 0.2, "burst": burst})
    fresh = (run(scenario, rounds=8000, engine="float").ages[:, 1:, 0] == 1).mean(axis=0)
    assert fresh == pytest.approx([0.4, 0.8, 1], abs=0.04)


def test_max_age_follows_the_worst_edge_and_a_way_round_it():
    edges = [["a", "b", 0.9], ["a", "c", 0]]
    assert design(network("abc", {"edges": edges})).to_dict()["max_age"] == 132  # 0.9^132 < 1e-6
    assert design(network("abc", {"edges": [*edges, ["c", "b"]]})).to_dict()["max_age"] == 8


def test_delivery_falls_with_distance():
    places = {"a": [0, 0], "b": [3, 4], "c": [0, -9]}
    scenario = network("abc", {"kind": "distance", "reach": 10}, position=places)
    fresh = (run(scenario, rounds=4000, engine="float").ages[:, 1:, 0] == 1).mean(axis=0)
    assert fresh == pytest.approx([0.75, 0.19], abs=0.03)
    with pytest.raises(DesignError, match=r'never reaches node "c".*links\.reach'):
        design(network("abc", {"reach": 9}, position=places))


@pytest.mark.parametrize("engine", ["float", "firmware"])
def test_a_ferry_carries_news_between_nodes_out_of_reach(engine):
    places = {"a": [0], "b": [100], "m": [0]}
    ferry = {"position": places, "waypoints": {"m": [[100]]}, "speed": {"m": 10}}
    scenario = network("abm", {"reach": 5}, **ferry)
    # It is at a in rounds 0, 20, ... and at b in rounds 10, 30, ...
    ages = run(scenario, rounds=52, engine=engine).ages[:, 1, 0]
    assert ages.tolist() == [np.inf] * 11 + [*range(11, 31)] * 2 + [11]
    assert design(scenario).to_dict()["max_age"] == 30


def test_nodes_that_chase_each_other_never_meet():
    chase = {"position": {"a": [0, 0], "b": [50, 50]}, "speed": {"a": 1, "b": 1}}
    chase["waypoints"] = {"a": [[50, 0], [50, 50], [0, 50]], "b": [[0, 50], [0, 0], [50, 0]]}
    with pytest.raises(DesignError, match="never reaches"):
        design(network("ab", {"reach": 10}, **chase))


def test_a_roaming_node_keeps_its_speed_and_area():
    def path(seed):
        links = {"reach": 5, "area": [[0, 0], [30, 10]], "seed": seed}
        scenario = network("ab", links, position={"a": [1, 1], "b": [2, 2]}, speed={"b": 0.5})
        return scenario._model.links.tours[1].at(np.arange(2000.0))

    assert np.median(np.linalg.norm(np.diff(path(0), axis=0), axis=1)) == pytest.approx(0.5)
    assert ((path(0) >= 0) & (path(0) <= [30, 10])).all()
    assert np.array_equal(path(0), path(0)) and not np.array_equal(path(0), path(1))


PLACES = {"position": {"a": [0, 0], "b": [1, 0]}}
FAULT = {"node": "a", "round": 1}


@pytest.mark.parametrize(
    ("links", "more", "words"),
    [
        ({"shape": "ring", "edges": []}, {}, "links.shape: stands in place"),
        ({"shape": "rign"}, {}, "links.shape.*ring"),
        ({"edges": [["a", "b", 30]]}, {}, "links.edges.*under 1"),
        ({"edges": [["a", "b", 0.1], ["a", "b"]]}, {}, "two losses"),
        ({"edges": [["a", "b", 0.9]], "burst": 2}, {}, "links.burst"),
        ({"reach": 5}, {}, "position: is missing"),
        ({"reach": 0}, PLACES, "links.reach"),
        ({}, PLACES, "position: has no meaning"),
        ({"reach": 5}, {"position": {"a": [0, 0], "b": [1]}}, '"b": position: needs'),
        ({"reach": 5}, {**PLACES, "waypoints": {"a": [[1, 1]]}}, "speed: is missing"),
        ({"reach": 5}, {**PLACES, "speed": {"a": -1}}, "speed: is -1"),
        ({}, {"field": {"start": -1}}, "field.start"),
        ({}, {"faults": [{**FAULT, "kind": "clock"}]}, "ppm: is missing"),
        ({}, {"faults": [{**FAULT, "kind": "clock", "ppm": -1e6}]}, "ppm: is -1000000"),
        ({}, {"faults": [{**FAULT, "kind": "stall", "ppm": 5}]}, "ppm: has no meaning"),
    ],
)
def test_bad_keys_are_named(links, more, words):
    with pytest.raises(InputError, match=words):
        network("ab", links, **more)
