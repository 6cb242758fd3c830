import gzip
import json
from itertools import groupby

import numpy as np
import pytest

import freshmote
from freshmote_sim.links.distance import Moving, Tour
from freshmote_sim.links.lossy import Lossy
from freshmote_sim.links.model import Recorded, Schedule
from freshmote_sim.links.passes import draw_passes
from freshmote_sim.links.radio_rounds import gated
from support.shared import scenario_of, shared_file

EDGES = np.array([[1, 0], [0, 1]])


@pytest.mark.parametrize(("loss", "burst"), [(0.3, None), (0.3, 6.0), (0.4, 1.2), (0.5, 1.0)])
def test_losses_have_the_stated_share_and_length(loss, burst):
    delivered = Lossy(EDGES, loss, burst).start(np.random.default_rng(0))(0, 200_000)[:, 0]
    lengths = [len(list(run)) for up, run in groupby(delivered) if not up]
    assert 1 - delivered.mean() == pytest.approx(loss, abs=0.01)
    assert np.mean(lengths) == pytest.approx(burst or 1 / (1 - loss), rel=0.03)


@pytest.mark.parametrize("burst", [None, 1.1, 5.0])
def test_deliveries_do_not_depend_on_how_rounds_are_chunked(burst):
    whole = Lossy(EDGES, 0.4, burst).start(np.random.default_rng(0))(0, 100)
    draw = Lossy(EDGES, 0.4, burst).start(np.random.default_rng(0))
    assert np.array_equal(whole, np.vstack([draw(0, 1), draw(1, 32), draw(33, 67)]))


def passes_of(links, passes, rounds):
    """Drawn at once, and the same when drawn in chunks."""
    whole = draw_passes(links, passes, np.random.default_rng(0))(0, rounds)
    draw = draw_passes(links, passes, np.random.default_rng(0))
    assert np.array_equal(whole, np.vstack([draw(0, 1), draw(1, 32), draw(33, rounds - 33)]))
    return whole


def test_each_pass_draws_afresh_with_its_rounds_chance(tmp_path):
    walk = Tour.through(np.array([[0.0], [9.0]]), speed=1)
    moving = Moving(EDGES, [walk, Tour.through(np.zeros((1, 1)), 0)], 10, 0.1, 1)
    for links in (Lossy(EDGES, np.array([0.2, 0.6])), moving, trace_links(tmp_path)):
        delivered, chances = passes_of(links, 3, 20_000), links.chances(0, 20_000)
        assert np.array_equal(delivered[:, 0], passes_of(links, 1, 20_000)[:, 0])
        assert not delivered.any(axis=1)[chances == 0].any()
        for count in (1, 2, 3):
            in_all = delivered[:, -count:].all(axis=1).mean(axis=0)
            assert in_all == pytest.approx((chances**count).mean(axis=0), abs=0.012)


@pytest.mark.parametrize("links", [Lossy(EDGES, 0.4, 3.0), Schedule.of([EDGES[:1], EDGES[1:]])])
def test_a_burst_and_a_schedules_graph_hold_for_the_round(links):
    delivered = passes_of(links, 3, 100)
    assert 0.3 < delivered.mean() < 0.8
    assert (delivered == delivered[:, :1]).all()


def test_radios_are_off_for_every_pass_of_the_rounds_between():
    recorded = Recorded.of(np.arange(99), np.tile(EDGES[0], (99, 1)), np.arange(99) % 2)
    for links in (Lossy(EDGES, 0.4), recorded):
        always, delivered = passes_of(links, 2, 99), passes_of(gated(links, 3), 2, 99)
        assert np.array_equal(delivered[::3], always[::3])
        assert delivered.sum() == always[::3].sum() < always.sum()


HEADER = {
    "start_date": "2020-01-01T00:00:00.0",
    "stop_date": "2020-01-01T00:05:00.0",
    "channels": [11, 12],
}
ROWS = [
    "2020-01-01T00:00:20.0,7,8,11,-70,0.9,100",
    "2020-01-01T00:00:45.0,7,9,11,-70,0.8,100",  # the same burst
    "2020-01-01T00:02:00.0,7,99,11,-70,1.0,100",  # a burst that only a stranger heard
    "2020-01-01T00:03:00.0,7,8,11,-70,0.5,100",
    "2020-01-01T00:01:00.0,7,9,12,-70,0.3,100",
    "2020-01-01T00:00:00.0,8,7,,-70,0.6,100",  # every channel
]


def trace_links(folder, rows=ROWS, pack=bytes, header=HEADER, **more):
    lines = [json.dumps(header), "datetime,src,dst,channel,mean_rssi,pdr,tx_count", *rows]
    (folder / "t.k7").write_bytes(pack("\n".join(lines).encode()))
    links = {"kind": "k7", "file": str(folder / "t.k7"), "motes": [7, 8, 9], **more}
    sensors = {"a": [1], "b": None, "c": None}
    return freshmote.Scenario.from_arrays(
        0.5, sensors, period=10, range=1, links=links
    )._model.links


def chances(links, sender, receiver, rounds):
    return links.chances(0, rounds)[:, links.edges.tolist().index([sender, receiver])].tolist()


def test_a_traces_dates_start_with_the_year(tmp_path):
    rows = [row.replace("2020-01-01T", "2020/1/1 ") for row in ROWS]
    assert chances(trace_links(tmp_path, rows, channel=11), 0, 1, 13) == [0.9] * 12 + [0]
    for date in ("01/01/2020 ", "20-Jan-01 "):
        with pytest.raises(freshmote.InputError, match=r"line 3: .* write it year first"):
            trace_links(tmp_path, [row.replace("2020-01-01T", date) for row in ROWS])


def test_a_link_follows_its_senders_latest_burst_and_repeats(tmp_path):
    links = trace_links(tmp_path, channel=11)
    assert chances(links, 0, 1, 32) == [0.9] * 12 + [0] * 6 + [0.5] * 12 + [0.9] * 2
    assert chances(links, 0, 2, 32) == [0.8] * 12 + [0] * 18 + [0.8] * 2
    assert chances(links, 1, 0, 32) == [0.6] * 32


def test_rounds_hop_over_the_channels(tmp_path):
    links = trace_links(tmp_path)
    assert chances(links, 0, 2, 4) == [0.8, 0.3, 0.8, 0.3]
    assert chances(links, 0, 1, 4) == [0.9, 0, 0.9, 0]
    assert chances(links, 1, 0, 4) == [0.6] * 4


@pytest.mark.parametrize(
    "variant",
    [
        {"pack": gzip.compress},
        {"rows": ROWS[::-1]},
        {"rows": [row.replace("T", " ").replace(".0,", ",", 1) for row in ROWS]},
        {"header": {**HEADER, "start_date": "2020-01-01 00:00:00"}},
        {"pack": lambda data: data.decode().replace("\n", "\r\n\r\n").encode("utf-16")},
    ],
)
def test_published_forms_of_a_trace_read_alike(tmp_path, variant):
    clean = trace_links(tmp_path).chances(0, 60)
    assert np.array_equal(trace_links(tmp_path, **variant).chances(0, 60), clean)


def test_the_grenoble_trace_starts_with_each_senders_first_burst():
    links = scenario_of("four_tank")._model.links
    with gzip.open(shared_file("data/links/grenoble.k7.gz"), "rt") as file:
        rows = [line.split(",") for line in file][2:]
    first = next(row for row in rows if row[1:4] == ["42", "37", "13"])
    assert chances(links, 0, 1, 3)[2] == float(first[5])
