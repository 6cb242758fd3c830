"""A user's program against the second release: every public name, argument and flag that it added.

The first release's program has the others. It runs in an empty folder. Commands that need boards
are only shown to be understood: they get as far as a port or a file that is not there.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.signal

import freshmote
from freshmote import Fit, LongForm, Scenario

A = np.array([[0.9, 0.1], [0.0, 0.95]])
C = np.eye(2)
SUMMARY = """version engine rule seed rounds period columns split rms_error information_limit
    centralised_limit max_age design_max_age certified_age past_certified_age saturated
    left_range readings_out_of_range oldest_by_source never_heard unsafe_gaps set_aside
    faults truth_differs errors verdict causes"""
DESIGN = """version split reason gains rate gains_change_under start start_blends inputs
    noise_floor unobserved unobserved_rate period times_limit max_age certified_age
    frame_bytes frames max_frames word_bits frames_lost_apart window all_heard_by
    age_bound exact_by left_out candidates substates A constant W T air_seconds
    shortest_period states nodes"""
NAMES = """Design DesignError Fit FreshmoteError FreshmoteWarning InputError LongForm Result
    Scenario Split cascade_split deadbeat_gain design fit kalman_gain rate_gain run"""


def scenarios():
    assert all(name in freshmote.__all__ and getattr(freshmote, name) for name in NAMES.split())
    system = scipy.signal.StateSpace(A, [[0], [1]], C, np.zeros((2, 1)), dt=0.5)
    inputs = [{"name": "u", "node": "a", "range": 2}]
    made = Scenario.from_system(system, {"a": [0, 1]}, range=5, inputs=inputs, noise=0.1)
    assert made.inputs == ["u"]
    Path("mine.py").write_text("def on_round(estimate):\n    pass\n")
    moving = Scenario.from_arrays(
        A - np.eye(2),
        {"a": C, "b": None},
        period=1,
        range=5,
        time="continuous",
        Qc=0.01 * np.eye(2),
        sensor_noise=0.1,
        links={"kind": "distance", "reach": 30},
        position={"a": [0, 0], "b": [5, 0]},
        waypoints={"b": [[5, 0], [20, 0]]},
        speed={"b": 1},
        board="esp32",
        app={"b": "mine.py"},
        field={},
    )
    assert "pace" in freshmote.run(moving, rounds=12, engine="field").summary["field"]
    return Scenario.from_arrays(
        A,
        {"a": C[:1], "b": C[1:], "relay": None},
        period=1,
        range=5,
        states=["p", "q"],
        units=["m", "m/s"],
        Q=[[1e-3, 5e-4], [5e-4, 1e-3]],
        constant=[0, 0.01],
        inputs=[{"name": "u", "node": "a", "B": [0, 0.02], "range": 2}],
        truth={"A": 0.999 * A},
        R={"a": [[0.01]], "b": [[0.01]]},
        D={"a": [[0.1]]},
        intercept={"b": 0.5},
        every={"b": 2},
        missing={"a": 0.1},
        valid={"b": [-50, 50]},
        links={"shape": "ring", "loss": 0.1},
        observer={"gate": 4, "start": "steady", "max_frames": 1},
    )


def runs(scenario):
    assert set(DESIGN.split()) <= set(freshmote.design(scenario).to_dict())
    result = freshmote.run(scenario, rounds=60, engine="fixed", out="first")
    assert set(SUMMARY.split()) <= set(result.summary)
    assert result.uncertainty.shape == result.estimates.shape == (60, 3, 3)
    assert (abs(result.estimates[-1] - result.truth[-1]) <= 5 * result.uncertainty[-1]).all()
    for table, rows in (("estimates", 180), ("uncertainty", 180), ("truth", 60), ("readings", 60)):
        frame = result.to_frame(table=table)
        assert len(frame) == rows
        assert ",".join(frame.columns) == Path(f"first/{table}.csv").read_text().split("\n")[0]
    assert len(result.plot(states=["p", "q"], nodes="relay").axes) == 2
    rows = [line.split(",") for line in Path("first/links.csv").read_text().splitlines()[1:]]
    matrices = np.zeros((60, 3, 3), bool)
    for k, sender, receiver in rows:
        matrices[int(k), scenario.nodes.index(sender), scenario.nodes.index(receiver)] = True
    for links in (matrices, rows, np.argwhere(matrices)):
        again = freshmote.run(scenario, readings=result.readings, links=links, engine="fixed")
        assert np.array_equal(again.estimates, result.estimates)
    pair = Scenario.from_arrays(A, {"a": C[:1], "b": C[1:]}, period=1, range=5, noise=0.1)
    Path("log.csv").write_text("at,mote,value\n4,a,1.5\n4,b,2.5\n")
    by_place = LongForm(node=2, values=[3], round=1)
    assert freshmote.run(pair, readings="log.csv", long_form=by_place).readings.tolist() == [
        [1.5, 2.5]
    ]


def write_long_log():
    rng, level, lines = np.random.default_rng(0), 0.0, ["n;who;what;reading"]
    for k in range(200):
        heat = float(k // 20 % 2)
        cell = "-127" if k == 50 else f"{20 + level + rng.normal(0, 0.05):.2f}"
        lines += [f"{k};7;temp;{cell}", f"{k};7;heat;{heat}"]
        level = 0.9 * level + 0.3 * heat + rng.normal(0, 0.05)
    Path("long.csv").write_text("\n".join([*lines, ""]))


def fits():
    write_long_log()
    steps = []
    fitted = freshmote.fit(
        log="long.csv",
        sensors={"hall": "temp"},
        inputs={"hall": "heat"},
        period=60,
        hidden=0,
        log_keys={"round": "n", "node": "who", "field": "what", "value": "reading"}
        | {"missing": [-127]},
        log_ids={"hall": 7},
        out="hall.toml",
        progress=lambda done, total: steps.append(done),
    )
    assert isinstance(fitted, Fit) and steps
    assert fitted.text in Path("hall.toml").read_text("utf-8") and "temp" in str(fitted)
    assert abs(fitted.scenario.A[0, 0] - 0.9) < 0.03
    keys = {"period", "rounds", "hidden", "first_held_out", "horizon", "sensors", "remarks"}
    assert keys <= set(fitted.summary)
    assert fitted.summary["sensors"]["temp"]["ahead"]["ratio"] < 0.5


def command(line, statuses=(0,)):
    words = [sys.executable, "-m", "freshmote", *line.split()]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode in statuses, (line, done.stderr)
    return done.stderr if done.returncode else done.stdout


def commands():
    for name in ("greenhouse", "workshop", "bench"):
        command(f"init {name}")
    line = "fit long.csv --sensor hall=temp --input hall=heat --period 60 --hidden 0"
    line += " --round-column n --node-column who --log-id hall=7 --field-column what"
    command(f"{line} --value-column reading --missing=-127 --decimal . --hold --out again.toml")
    summary = json.loads(command("run hall.toml --readings long.csv --json"))
    assert summary["rounds"] == 200 and summary["verdict"] in ("good", "mixed", "bad")
    command("run hall.toml --rounds 200 --strict")
    line = "fit absent.xlsx --sensor a=T --time-column At --time-format day-first --sheet Log"
    assert "absent.xlsx" in command(f"{line} --out no.toml", (2,))


def commands_for_boards():
    os.environ.update(FRESHMOTE_PORTS="")
    ports = "--port left=./absent0 right=./absent1"
    assert "absent0" in command(f"flash bench.toml {ports} --key my.key --new-key", (1,))
    line = f"flash bench.toml {ports} --micropython absent.bin --yes"
    assert "absent.bin" in command(line, (1, 2))
    assert "absent0" in command(f"drive bench.toml {ports} --strict", (1,))
    line = "listen bench.toml --port ./absent0 --rounds 2 --out heard --key my.key"
    assert "absent0" in command(f"{line}", (1,))
    assert "mqtt" in command(f"{line} --mqtt not-an-address", (2,))


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "agg"
    with contextlib.redirect_stderr(io.StringIO()):
        runs(scenarios())
        fits()
    commands()
    commands_for_boards()
    print("passed")
