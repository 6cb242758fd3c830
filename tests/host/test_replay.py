"""Recorded readings and links in place of the simulated ones."""

import numpy as np
import pytest

import freshmote
from support.command import cli, rows_of
from support.kalman import deliveries, rms, slot_ages
from support.shared import example, shared_file

LONG_FORM = ["--node-column", "mote", "--value-column", "°C"]


def test_a_runs_own_files_give_its_estimates_again(here):
    cli("init")
    text = (here / "rooms.toml").read_text("utf-8").replace('"hall"', '"=1+1, \\"廊下\\""')
    fault = '[[fault]]\nkind = "sensor"\nnode = "study"\nround = 9\nrounds = 4'
    (here / "s.toml").write_text(text + fault, "utf-8")
    cli("run", "s.toml", "--rounds", 40, "--seed", 7, "--out", "a")
    files = ["--readings", "a/readings.csv", "--links", "a/links.csv"]
    summary = cli("run", "s.toml", *files, "--out", "b", "--json").json
    for name in ("estimates.csv", "readings.csv", "links.csv"):
        assert (here / "a" / name).read_bytes() == (here / "b" / name).read_bytes()
        assert not any(cell.startswith("=") for row in rows_of(here / "b" / name) for cell in row)
    assert (summary["rounds"], summary["rms_error"]) == (40, None)
    assert not (here / "b/truth.csv").exists()
    study = [row[2:6] for row in rows_of(here / "b/estimates.csv") if row[1] == "study"]
    predicted = (np.array(study, float) - 19) @ freshmote.Scenario.load("s.toml").A[0] + 19
    read = [float(row[1]) for row in rows_of(here / "b/readings.csv")[1:]]
    miss = rms(predicted[7:-1] - read[8:])
    assert summary["prediction_error"]["study"]["kitchen.1"] == pytest.approx(miss)


def test_the_telosb_log_is_predicted_as_well_as_the_last_reading_heard(here):
    log = shared_file("data/logs/telosb_multihop/data.csv")
    columns = freshmote.LongForm(node="mote_id", values=["temperature"], round="reading")
    scenario = example("telosb")
    with pytest.warns(freshmote.FreshmoteWarning, match="outside the range") as caught:
        result = freshmote.run(scenario, readings=log, long_form=columns, out=here)
    assert {"outdoor1.1", "indoor3.1"} == set(result.summary["readings_out_of_range"])
    assert len(caught) == 2
    table = np.loadtxt(log, delimiter=",", skiprows=1).reshape(4, 4690, 6)
    temperatures, is_event = table[:, :, 4].T, table[:, :, 5].T > 0
    ages = slot_ages(deliveries(here / "links.csv", scenario.nodes, 4690))
    rounds = np.arange(50, 4690)
    for mote, other in np.argwhere(~np.eye(4, dtype=bool)):
        heard = rounds - ages[rounds - 1, mote, other].astype(int) - 1
        calm = ~(is_event[rounds, other] | is_event[heard, other])
        due = temperatures[rounds, other]
        ours, theirs = result.estimates[rounds - 1, mote, other], temperatures[heard, other]
        assert rms((ours - due)[calm]) < 1.1 * rms((theirs - due)[calm])


@pytest.mark.parametrize(
    ("when", "log"),
    [
        ("--round-column", "at,mote,°C\n8,pump,21.5\n5,pump,20\n5,gauge,30\n6,gauge,NA\n"),
        ("--round-column", "Log\n\nAt;Mote;°C\r\n5;pump;20\r\n5;gauge;30\r\n8;pump;21,5\r\n"),
        ("--round-column", "at mote °C\n5\tpump\t20\n5\tgauge\t30\n8\tpump\t21.5\n"),
        ("--time-column", "at,mote,°C\n100.1,pump,20\n100.3,gauge,30\n102.9,pump,21.5\n"),
        (
            "--time-column",
            "at,mote,°C\n2026-01-01 23:59:58,pump,20\n2026-01-01T23:59:58,gauge,30\n"
            "2026-01-02 00:00:01,pump,21.5\n",
        ),
    ],
)
def test_a_long_form_log_keeps_its_gaps(here, when, log):
    cli("init", "pump")
    (here / "log.csv").write_bytes(log.encode("cp1252"))
    cli("run", "pump.toml", "--readings", "log.csv", when, "at", *LONG_FORM, "--out", "out")
    expected = [["0", "20.0", "30.0"], ["1", "", ""], ["2", "", ""], ["3", "21.5", ""]]
    assert rows_of(here / "out/readings.csv")[1:] == expected


@pytest.mark.parametrize(
    ("log", "words"),
    [
        ("round,pump.1\n0,1\n", ['"gauge.1" is missing']),
        ("round,pump.1,gauge.1\n0,1,warm\n", ["line 2", '"warm"']),
        ("round,pump.1,gauge.1\n0,1,2\n0,1,3\n", ["round 0", "two different rows"]),
        ("round,pump.1,gauge.1\n0,1,5,2,5\n", ["line 2", "5 cells"]),
        ("round,pump.1,gauge.1\n1700000000,1,2\n", ["limit"]),
    ],
)
def test_wrong_readings_are_refused(here, log, words):
    cli("init", "pump")
    (here / "log.csv").write_text(log)
    assert cli("run", "pump.toml", "--readings", "log.csv").refused("log.csv", *words)


def line_of_three(passes=2, links=(), **more):
    """Only the last node has a sensor, so its news needs the backward pass to reach the first."""
    observer = {"timing": "current", "passes": passes} if passes else {}
    return freshmote.Scenario.from_arrays(
        [[0.9]],
        {"a": None, "b": None, "c": [1]},
        period=1,
        range=5,
        noise=0.1,
        sensor_noise=0.1,
        links={"shape": "line", **dict(links)},
        observer=observer,
        **more,
    )


def test_every_pass_is_recorded_and_replays_to_the_bit(here):
    scenario = line_of_three(links={"loss": 0.4})
    ran = freshmote.run(scenario, rounds=40, out="a")
    header, *rows = rows_of(here / "a/links.csv")
    assert header == ["round", "sender", "receiver", "pass"]
    first, second = ({tuple(row[:3]) for row in rows if row[3] == p} for p in "12")
    assert len(first) + len(second) == len(rows)
    assert first - second and second - first
    freshmote.run(scenario, readings="a/readings.csv", links="a/links.csv", out="b")
    for name in ("estimates.csv", "links.csv"):
        assert (here / "a" / name).read_bytes() == (here / "b" / name).read_bytes()
    matrices = np.zeros((40, 2, 3, 3), bool)
    for k, sender, receiver, number in rows:
        matrices[int(k), int(number) - 1, "abc".index(sender), "abc".index(receiver)] = True
    for links in (matrices, rows):
        again = freshmote.run(scenario, readings=ran.readings, links=links)
        assert np.array_equal(again.estimates, ran.estimates)


def test_links_with_no_pass_replay_as_the_first(here):
    pairs = [(k, *ends) for k in range(9) for ends in ("cb", "ba")]
    lines = "".join(f"{k},{sender},{receiver}\n" for k, sender, receiver in pairs)
    (here / "old.csv").write_text("round,sender,receiver\n" + lines)
    matrices = np.tile(np.eye(3, k=-1), (9, 1, 1))
    for links in ("old.csv", pairs, matrices):
        ages = freshmote.run(line_of_three(), rounds=9, links=links, out="out").ages
        assert ages[-1, :, 0].tolist() == [1, 0, 0]  # b spoke before it heard c
        assert {row[3] for row in rows_of(here / "out/links.csv")[1:]} == {"1"}
    both = freshmote.run(line_of_three(), rounds=9, links=np.stack([matrices] * 2, axis=1))
    assert both.ages[-1, :, 0].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("passes", "cell", "words"),
    [
        (2, "0", "from 1"),
        (2, "", "from 1"),
        (2, "1.5", "from 1"),
        (2, "inf", "from 1"),
        (2, "back", "from 1"),
        (2, "3", "raise observer.passes"),
        (None, "2", 'observer.timing = "current"'),
    ],
)
def test_a_pass_that_the_round_lacks_is_refused(here, passes, cell, words):
    (here / "l.csv").write_text(f"round,sender,receiver,pass\n0,c,b,1\n0,b,a,{cell}\n")
    with pytest.raises(freshmote.InputError, match=f"l.csv: line 3: pass .*{words}"):
        freshmote.run(line_of_three(passes), rounds=2, links="l.csv")
    with pytest.raises(freshmote.InputError, match=f"links: .*{words}"):
        freshmote.run(line_of_three(passes), rounds=2, links=[(0, "b", "a", cell)])


@pytest.mark.parametrize("rule", ["uniform", "tree"])
def test_the_papers_baselines_keep_its_round_and_say_so(rule):
    with pytest.warns(freshmote.FreshmoteWarning, match="a baseline runs the paper's round"):
        ours = freshmote.run(line_of_three(links={"loss": 0.3}), rounds=30, rule=rule)
    papers = freshmote.run(line_of_three(None, links={"loss": 0.3}), rounds=30, rule=rule)
    assert np.array_equal(ours.estimates, papers.estimates)
