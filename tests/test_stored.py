"""What each release's users stored still opens. The files under stored/ never change."""

import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import freshmote
from freshmote._deploy.launcher import Launcher
from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats
from support.command import cli, rows_of
from support.network import KEY, Network

pytestmark = pytest.mark.parametrize(
    "folder", sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda path: path.name
)


def test_a_scenario_and_its_results_replay(folder):
    scenario = freshmote.Scenario.load(folder / "s.toml")
    result = freshmote.run(scenario, readings=folder / "readings.csv", links=folder / "links.csv")
    stored = np.array([row[2:4] for row in rows_of(folder / "estimates.csv")[1:]], float)
    assert result.estimates.reshape(-1, 2) == pytest.approx(stored, abs=1e-6)


def test_an_image_runs_and_takes_a_frame(folder):
    """Node a has read 2 once. Its deadbeat gain is (1.5, 4), and A moves (3, 8) on to (3.5, 8)."""
    image, frame = (
        bytearray.fromhex((folder / name).read_text()) for name in ("image_b.hex", "frame_a.hex")
    )
    firmware = stock_firmware()
    mote = firmware.mote.Mote(firmware.image.Image(image), KEY, firmware.kernel.apply)
    mote.round = 1
    mote.open_round()
    assert mote.receive(frame, len(frame), 0) == formats.USED
    mote.close_round()
    mote.observer.read_out()
    counts = np.array(mote.observer.work[mote.image.x_at // 4 :])
    assert (counts * [2**-26, 2**-24]).tolist() == [3.5, 8]


def test_a_flashed_board_is_recognised(folder):
    assert Launcher.read((folder / "main.txt").read_bytes()).node == "b"


def start_steadily(source, copy):
    """The upgrade step for those who want the first release's estimates."""
    copy.write_text(source.read_text().replace("[observer]", '[observer]\nstart = "steady"'))


def numbers(path, first_column):
    return np.array([[c or "nan" for c in row[first_column:]] for row in rows_of(path)[1:]], float)


def test_a_kalman_run_with_loss_and_a_fault_comes_out_again(folder, here):
    stored = folder / "kalman"
    shutil.copytree(stored, "out")  # a later release may write over an earlier one's results
    start_steadily(stored / "s.toml", here / "s.toml")
    summary = cli("run", "s.toml", "--rounds", 40, "--out", "out", "--json").json
    assert rows_of(here / "out/links.csv") == rows_of(stored / "links.csv")
    for name, first_column in (("truth", 0), ("readings", 0), ("estimates", 2)):
        ours, theirs = (numbers(at / f"{name}.csv", first_column) for at in (here / "out", stored))
        assert ours == pytest.approx(theirs, abs=6e-6, nan_ok=True), name
    released = json.loads((stored / "summary.json").read_text())
    assert set(released) <= set(summary)
    assert summary["rms_error"] == pytest.approx(released["rms_error"], rel=1e-4)


def test_a_design_keeps_its_keys_and_its_gains(folder):
    released = json.loads((folder / "kalman/design.json").read_text())
    design = cli("design", folder / "kalman/s.toml", "--json").json
    assert set(released) <= set(design)
    for name in ("candidates", "substates", "states", "nodes"):
        assert set(released[name][0]) <= set(design[name][0])
    for ours, theirs in zip(design["substates"], released["substates"], strict=True):
        assert np.allclose(ours["gain"], theirs["gain"])


def test_a_sweep_goes_on_in_its_folder(folder, here):
    shutil.copytree(folder / "sweep", here, dirs_exist_ok=True)
    start_steadily(folder / "sweep/s.toml", here / "s.toml")
    options = ["--seeds", 3, "--rounds", 40, "--vary", "links.loss=0,0.3", "--workers", 1]
    assert cli("sweep", "s.toml", *options, "--out", ".").status == 0
    header, *released = rows_of(folder / "sweep/sweep.csv")
    ours = {tuple(row[:2]): row for row in rows_of(here / "sweep.csv")}
    assert (len(ours), ours["seed", "links.loss"][: len(header)]) == (7, header)
    for row in released:
        assert float(ours[tuple(row[:2])][2]) == pytest.approx(float(row[2]), rel=1e-4)


def test_a_program_that_uses_every_public_name_passes(folder, here):
    done = subprocess.run([sys.executable, folder / "program.py"], capture_output=True, text=True)
    assert done.stdout == "passed\n", done.stderr


def test_an_app_sees_all_that_it_did(folder):
    network = Network(freshmote.Scenario.load(folder / "s.toml"))
    for _ in range(2):
        network.step([(0, 1)], np.array([2.0]))
    network.estimates()
    names = {"states": ["x1", "x2"], "sources": ["a"]}
    scales = {"units": network.tables.state_units, "offsets": [0, 0]}
    app = runpy.run_path(folder / "app.py")
    app["on_round"](stock_firmware().estimate.Estimate(network.motes[1], names | scales))
    assert app["seen"] == [(2, 3.5, 1, 0)]
