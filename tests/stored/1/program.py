"""A user's program against the first release: every public name, argument and flag.

It runs in an empty folder. Commands that need boards are only shown to be understood: they get as
far as opening a port that is not there.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.signal

import freshmote
from freshmote import (
    Design,
    DesignError,
    FreshmoteError,
    FreshmoteWarning,
    InputError,
    LongForm,
    Result,
    Scenario,
    Split,
)

A = np.array([[0.9, 0.1], [0.0, 0.95]])
C = np.eye(2)
SUMMARY = """version engine rule split seed rounds faults rms_error information_limit
    centralised_limit max_age oldest_by_source never_heard design_max_age certified_age
    past_certified_age unsafe_gaps saturated left_range readings_out_of_range"""
DESIGN = """version split reason gains rate noise_floor unobserved unobserved_rate max_age
    certified_age frame_bytes frames window all_heard_by age_bound exact_by left_out candidates
    substates A W T air_seconds states nodes"""


def raises(kind, job):
    try:
        job()
    except kind:
        return True
    return False


def gains():
    split = freshmote.cascade_split(A=A, sensors=[C[1:], C[:1]], range=[1, 2])
    assert isinstance(split, Split)
    assert (split.sizes, split.unobserved) == ([1, 1], 0)
    assert np.allclose(split.T @ split.A @ split.W, A)
    assert np.allclose(split.C[0] @ split.W, C[1:])
    closed = A - freshmote.deadbeat_gain(A=A, C=C[:1]) @ C[:1]
    assert np.allclose(closed @ closed, 0)
    closed = A - freshmote.rate_gain(A=A, C=C[:1], rate=0.5) @ C[:1]
    assert abs(np.linalg.eigvals(closed)).max() <= 0.5
    golden = freshmote.kalman_gain(A=[[1]], C=[[1]], Q=[[1]], R=[[1]])
    assert np.allclose(golden, (5**0.5 - 1) / 2)


def scenarios():
    settings = {
        "period": 1,
        "plant": {"time": "discrete", "A": A, "range": 5},
        "node": [{"name": "a", "C": C}],
    }
    assert Scenario(settings=settings, folder=".", name="mine").nodes == ["a"]
    system = scipy.signal.StateSpace(A, np.zeros((2, 1)), C, np.zeros((2, 1)), dt=0.5)
    made = Scenario.from_system(system=system, outputs={"a": [0, 1]}, range=5, period=0.5, noise=1)
    assert made.period == 0.5
    scenario = Scenario.from_arrays(
        A=A,
        sensors={"a": C[:1], "b": C[1:], "relay": None},
        period=1,
        range=5,
        time="discrete",
        states=["p", "q"],
        offset=[1, 2],
        x0=[2, 1],
        noise=0.01,
        sensor_noise={"a": 0.1, "b": 0.1},
        links={"loss": 0.1},
        observer={"split": "fused"},
        faults=[{"kind": "radio", "node": "relay", "round": 5, "rounds": 2}],
    )
    assert (scenario.states, scenario.nodes) == (["p", "q"], ["a", "b", "relay"])
    assert np.array_equal(scenario.A, A)
    return scenario


def designs(scenario):
    made = freshmote.design(scenario=scenario)
    assert isinstance(made, Design)
    assert (made.split, made.sources) == ("fused", ["a", "b"])
    assert [gain.shape for gain in made.gains] == [(2, 1), (1, 1)]
    assert np.allclose(made.T @ made.A @ made.W, A)
    assert set(DESIGN.split()) <= set(made.to_dict())
    assert "fused" in str(made)


def runs(scenario):
    steps = []
    result = freshmote.run(
        scenario=scenario,
        rounds=60,
        seed=3,
        engine="fixed",
        rule="freshest",
        out="first",
        keep=True,
        progress=lambda done, total: steps.append((done, total)),
    )
    assert isinstance(result, Result)
    assert (steps[-1], result.sources) == ((60, 60), ["a", "b"])
    assert (result.estimates.shape, result.ages.shape) == ((60, 3, 2), (60, 3, 2))
    assert (result.truth.shape, result.readings.shape) == ((60, 2), (60, 2))
    assert abs(result.estimates[-1] - result.truth[-1]).max() < 0.3
    assert set(SUMMARY.split()) <= set(result.summary)
    fields = ("summary", "estimates", "ages", "truth", "readings", "sources")
    assert Result(*(getattr(result, name) for name in fields)).truth is result.truth
    for readings in (result.readings, "first/readings.csv", Path("first/readings.csv")):
        again = freshmote.run(scenario, readings=readings, links="first/links.csv", engine="fixed")
        assert again.truth is None
        assert np.array_equal(again.estimates, result.estimates)
    assert {"prediction_error", "rms_prediction_error"} <= set(again.summary)
    assert len(freshmote.run(scenario, rounds=9, keep=False).estimates) == 0
    Path("log.csv").write_text("at,mote,value\n4,a,1.5\n4,b,2.5\n6,a,1.25\n")
    for form in (
        LongForm("mote", ["value"], "at"),
        LongForm(node="mote", values=["value"], time="at"),
    ):
        logged = freshmote.run(scenario, readings="log.csv", long_form=form).readings
        assert np.array_equal(logged, [[1.5, 2.5], [np.nan] * 2, [1.25, np.nan]], equal_nan=True)


def failures(scenario):
    assert issubclass(DesignError, InputError)
    assert issubclass(InputError, FreshmoteError)
    assert issubclass(InputError, ValueError)
    assert raises(InputError, lambda: Scenario.load(path="absent.toml"))
    blind = Scenario.from_arrays(np.eye(2), {"a": [1, 0]}, period=1, range=1)
    assert raises(DesignError, lambda: freshmote.design(blind))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        freshmote.run(scenario, readings=np.full((20, 2), 8.0))
    assert FreshmoteWarning in {warning.category for warning in caught}


def command(line, status=0):
    words = [sys.executable, "-m", "freshmote", *line.split()]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == status, (line, done.stderr)
    return done.stderr if status else done.stdout


def commands():
    assert command("--version").startswith("freshmote ")
    for name in ("", "rooms", "four_tank", "paper", "pump", "bench", "telosb"):
        command(f"init {name}")
    assert Scenario.load("rooms.toml").period == 30
    assert "kitchen" in command("design rooms.toml")
    assert set(DESIGN.split()) <= set(json.loads(command("design rooms.toml --json")))
    line = "run paper.toml --rounds 9 --seed 2 --engine"
    for engine in ("firmware", "micropython", "fixed", "float"):
        summary = json.loads(command(f"{line} {engine} --out out --json"))
        assert (summary["engine"], summary["rounds"], summary["seed"]) == (engine, 9, 2)
    for rule in ("freshest", "uniform", "tree"):
        assert json.loads(command(f"{line} float --rule {rule} --json"))["rule"] == rule
    command("run paper.toml --readings out/readings.csv --links out/links.csv")
    Path("log.csv").write_text("at,mote,value\n4,source,1\n5,source,2\n")
    for when in ("--round-column", "--time-column"):
        columns = f"{when} at --node-column mote --value-column value"
        assert (
            json.loads(command(f"run paper.toml --readings log.csv {columns} --json"))["rounds"]
            == 2
        )
    line = "sweep rooms.toml --seeds 1 --rounds 20 --engine float --vary links.loss=0,0.3"
    command(f"{line} --workers 1 --out sweep")
    assert len(Path("sweep/sweep.csv").read_text().splitlines()) == 3
    command(f"{line} --scheduler tcp://127.0.0.1:9 --out sweep")  # nothing is left to run


def commands_for_boards():
    os.environ.update(FRESHMOTE_PORTS="", FRESHMOTE_PICO_UF2="absent.uf2")
    ports = "--port left=./absent0 --port right=./absent1"
    assert "absent0" in command(f"flash bench.toml {ports} --key my.key", 1)
    flags = "--rounds 2 --seed 1 --out drive --json --simulate"
    assert "absent0" in command(f"drive bench.toml {ports} {flags}", 1)
    assert "FRESHMOTE_PICO_UF2" in command("run paper.toml --engine pico", 1)
    assert "FRESHMOTE_PICO_UF2" in command("emulate bench.toml --engine pico", 1)
    words = [sys.executable, "-m", "freshmote", "emulate", "bench.toml", "--engine", "micropython"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            assert emulator.stdout.readline().startswith("left=/")
        finally:
            emulator.terminate()


if __name__ == "__main__":
    with contextlib.redirect_stderr(io.StringIO()):
        gains()
        network = scenarios()
        designs(network)
        runs(network)
        failures(network)
    commands()
    commands_for_boards()
    print("passed")
