"""What each release's users stored still opens. The files under stored/ never change."""

from pathlib import Path

import numpy as np
import pytest

import freshmote
from freshmote._deploy.launcher import Launcher
from freshmote_fw import formats
from freshmote_sim.cpython_port import stock_firmware
from support.command import rows_of
from support.network import KEY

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
