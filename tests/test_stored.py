"""What each release's users stored still opens. The files under stored/ never change."""

import json
import runpy
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import freshmote
from freshmote._deploy.listen.follower import Follower
from freshmote._deploy.listen.mote_port import MotePort
from freshmote._deploy.ports.launcher import Launcher
from freshmote._deploy.ports.repl import BoardError, Port
from freshmote_bridge import commands
from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats
from support.command import cli, rows_of
from support.desk import bundle_of, port_served_by
from support.network import KEY, Network, estimate_of

STORED = Path(__file__).parent / "stored"
FUSED = STORED / "2/fused"


@pytest.fixture(params=sorted(STORED.iterdir()), ids=lambda path: path.name)
def folder(request):
    return request.param


def unhexed(path):
    return bytearray.fromhex(path.read_text())


def mote_of(path):
    firmware = stock_firmware()
    return firmware.mote.Mote(
        firmware.storage.image.Image(unhexed(path)), KEY, firmware.arithmetic.kernel.apply
    )


def test_a_scenario_and_its_results_replay(folder):
    scenario = freshmote.Scenario.load(folder / "s.toml")
    result = freshmote.run(scenario, readings=folder / "readings.csv", links=folder / "links.csv")
    stored = np.array([row[2:4] for row in rows_of(folder / "estimates.csv")[1:]], float)
    assert result.estimates.reshape(-1, 2) == pytest.approx(stored, abs=1e-6)


def test_an_image_runs_and_takes_a_frame(folder):
    """Node a has read 2 once. Its deadbeat gain is (1.5, 4), and A moves (3, 8) on to (3.5, 8)."""
    mote, frame = mote_of(folder / "image_b.hex"), unhexed(folder / "frame_a.hex")
    mote.round = 1
    mote.open_round()
    assert mote.receive(frame, len(frame), 0) == formats.USED
    mote.close_round()
    mote.observer.read_out()
    counts = np.array(mote.observer.work[mote.image.x_at // 4 :])
    assert (counts * [2**-26, 2**-24]).tolist() == [3.5, 8]


def test_a_flashed_board_is_recognised(folder):
    assert Launcher.read((folder / "main.txt").read_bytes()).node == "b"


def upgrade(folder, source, copy):
    """The first release had no quick start. This is the step for those who want its estimates."""
    start = '\nstart = "steady"' if folder.name == "1" else ""
    copy.write_text((folder / source).read_text().replace("[observer]", f"[observer]{start}"))


def numbers(path, first_column):
    return np.array([[c or "nan" for c in row[first_column:]] for row in rows_of(path)[1:]], float)


def test_a_kalman_run_with_loss_and_a_fault_comes_out_again(folder, here):
    stored = folder / "kalman"
    shutil.copytree(stored, "out")  # a later release may write over an earlier one's results
    upgrade(folder, "kalman/s.toml", here / "s.toml")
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
    upgrade(folder, "sweep/s.toml", here / "s.toml")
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


def test_a_listener_knows_an_earlier_releases_frame(folder):
    follower = Follower(freshmote.design(folder / "s.toml")._choice.chosen, KEY)
    assert not list(follower.hear(unhexed(folder / "frame_a.hex"), 0))
    assert "earlier release; run `freshmote flash` again" in follower.ignored


def test_a_fused_kalman_image_sends_and_estimates_what_it_did():
    """Through its quick start, gaps, a gated reading, and ten rounds without source a."""
    mote = mote_of(FUSED / "image_b.hex")
    image, observer = mote.image, mote.observer
    work = np.frombuffer(observer.work, np.int32)
    for line in (FUSED / "rounds_b.jsonl").read_text().splitlines():
        stored = json.loads(line)
        work[image.readings_at // 4 :][: image.readings] = stored["readings"]
        observer.has_readings = True
        mote.open_round()
        observer.read_out()
        assert mote.outgoing(0, 0).hex() == stored["sent"]
        assert observer.freshness.ages.tolist() == stored["ages"]
        assert work[image.x_at // 4 :][: image.states].tolist() == stored["x"]
        for frame in map(bytearray.fromhex, stored["heard"]):
            assert mote.receive(frame, len(frame), 0) in (formats.USED, formats.STALE)
        mote.close_round()
        assert list(observer.readings.fates) == stored["fates"]
    assert mote.round == 30


def payload_of(text):
    packets = stock_firmware().serial.packets
    decoder = packets.Decoder(formats.FRAME_LIMIT)
    *_, size = map(decoder.feed, text.encode())
    return bytes(decoder.packet[packets.HEADER : size])


def test_a_board_of_version_2_is_understood_well_enough_to_ask_for_a_flash():
    serial = json.loads((FUSED / "serial.json").read_text())
    assert commands.packet_text(1, commands.start(late=True)).decode() == serial["start"][0]
    assert commands.started(payload_of(serial["start"][1])) == (2, True)
    question, answer = (text.encode() for text in serial["snapshot"])
    candidate = freshmote.design(FUSED / "s.toml")._choice.chosen
    with (
        port_served_by(lambda asked: answer if question in asked else b"") as name,
        closing(Port(name)) as port,
        pytest.raises(BoardError, match="run `freshmote flash` again"),
    ):
        list(MotePort(port, candidate, KEY).snapshots())


def test_an_app_sets_an_input_and_reads_error_bars(here):
    shutil.copytree(FUSED, here, dirs_exist_ok=True)
    text = (here / "s.toml").read_text()
    (here / "s.toml").write_text(text.replace('name = "relay"', 'name = "relay"\napp = "app.py"'))
    made = bundle_of("s.toml", 1, "pico", "armv6m")
    config = json.loads(made.files[made.launcher.config])
    network, app = Network(freshmote.Scenario.load("s.toml")), runpy.run_path("app.py")
    estimate = estimate_of(network.motes[1], config, made.files)
    for _ in range(8):
        network.estimates()
        app["on_round"](estimate)
        network.step([(0, 1), (1, 0), (1, 2), (2, 1)], np.array([0, np.nan, 0, 0]))
    (_, unheard), *_, (pump, heard) = app["seen"]
    assert pump == pytest.approx(1.5, abs=1e-3)
    assert 0.03 < heard < 0.2 < unheard  # the level's noise is 0.03 a second, and its sensor's 0.05


def test_a_board_of_version_2_is_upgraded_by_flash_and_keeps_its_key(desk, here):
    """The board has what version 2 stored on it, but for that firmware's compiled code."""
    stored = STORED / "2"
    old = Launcher.read((stored / "main.txt").read_bytes())
    files = {
        "/main.py": old.text(),
        old.image: unhexed(stored / "image_b.hex"),
        old.config: (stored / "config_b.json").read_bytes(),
        f"{old.firmware}/freshmote_fw/__init__.py": b"",
    }
    for path, content in files.items():
        (here / f"b{path}").parent.mkdir(parents=True, exist_ok=True)
        (here / f"b{path}").write_bytes(content)
    shutil.copy(stored / "s.toml", here)
    shutil.copy(stored / "key.txt", here / "s.key")
    (here / "s.key").chmod(0o600)
    desk.plug_in("a"), desk.plug_in("b")
    drive = ("drive", "s.toml", *desk.ports, "--simulate", "--rounds", 6, "--out", "driven")
    assert cli(*drive).refused('node "b"', "`freshmote flash` again", status=1)
    flashed = desk.flash()
    assert flashed.status == 0 and "key has changed" not in flashed.out
    new = Launcher.read((here / "b/main.py").read_bytes())
    assert (new.network, new.node) == (old.network, "b")
    assert json.loads((here / f"b{new.config}").read_text())["key"] == KEY.hex()
    assert (here / "s.key").read_bytes() == (stored / "key.txt").read_bytes()
    assert not (here / f"b{old.firmware}").exists()
    assert cli(*drive).status == 0
    assert rows_of(here / "driven/estimates.csv") == rows_of(stored / "estimates.csv")
