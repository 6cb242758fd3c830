import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import freshmote
from support.paper import freshest_path_ages
from support.plants import jointly_connected, named, schedule
from support.shared import example


def one_source(nodes, links):
    sensors = named([[1], *[None] * (nodes - 1)])
    return freshmote.Scenario.from_arrays(0.9, sensors, period=1, range=1, links=links)


def test_the_papers_example_has_its_bounds():
    design = freshmote.design(example("paper")).to_dict()
    assert [design[key] for key in ("window", "all_heard_by", "age_bound", "exact_by")] == [
        1,
        2,
        4,
        13,
    ]


def test_the_window_is_the_shortest_that_is_rooted_every_time():
    graphs = [[(0, 1)], [], [(1, 2)], [(0, 1)], [(1, 2)], []]
    assert freshmote.design(one_source(3, schedule(graphs))).to_dict()["window"] == 3


def test_a_source_that_never_reaches_a_node_is_refused_with_both_named():
    with pytest.raises(freshmote.DesignError, match='source "n0" never reaches node "n2"'):
        freshmote.design(one_source(3, schedule([[(0, 1)], [(2, 1)]])))


@given(st.integers(0, 10**6))
def test_max_age_is_the_largest_that_a_schedule_gives(seed):
    graphs = jointly_connected(np.random.default_rng(seed), 6, 4, extra=0)
    largest = max(max(freshest_path_ages(graphs, 0, 6, k)) for k in range(40, 40 + len(graphs)))
    assert freshmote.design(one_source(6, schedule(graphs))).to_dict()["max_age"] == max(8, largest)


@pytest.mark.parametrize(("burst", "stays"), [(None, 0.5), (10, 0.9)])
def test_max_age_on_one_lossy_link_is_passed_once_in_a_million_rounds(burst, stays):
    design = freshmote.design(one_source(2, {"loss": 0.5, "burst": burst}))
    expected = next(age for age in range(1, 999) if 0.5 * stays ** (age - 1) < 1e-6)
    assert design.to_dict()["max_age"] == expected
