"""The ESP32 family's and the Pico 2's machine code, run under qemu-user."""

import ast
import json
import sys
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import freshmote
from firmware.test_kernel import PROGRAM, many_rows
from freshmote._deploy.flash.bundle import bundle
from freshmote._design.configuration import Secrets
from freshmote_bridge.cpython_port import Firmware
from freshmote_bridge.toolchain import compile_firmware, firmware_sources, path_on_board
from freshmote_fw import formats
from freshmote_sim.engines.cpython import CPythonBoards
from support import hostless_script
from support.fuzz import spelt
from support.network import KEY
from support.qemu_boards import CPUS, Chip, QemuBoards

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")

ROUNDS, HOSTLESS_ROUNDS = 200, 80
# The model is wrong and the plant leaves its range, so readings are refused and words saturate.
EVENTFUL = """
period = 1.0
[plant]
time = "discrete"
A = [[0.98, 0.1, 0], [-0.1, 0.98, 0], [0, 0.02, 0.95]]
constant = [0, 0, 0.01]
range = 10
x0 = [3, -2, 1]
noise = 0.05
[truth]
A = [[1.025, 0.1, 0], [-0.1, 1.025, 0], [0, 0.02, 0.95]]
[[node]]
name = "a"
board = "esp32"  # the smallest, so that every chip holds the weights that were simulated
C = [[1, 0, 0], [0, 0, 1]]
noise = 0.1
every = [1, 3]
missing = 0.2
[[node]]
name = "b"
C = [0, 1, 1]
noise = 0.01
valid = [-inf, 8]
[[node]]
name = "c"
[[input]]
name = "heater"
node = "c"
B = [0, 0, 0.1]
range = 2
[observer]
split = "fused"
gate = 4
diagnose = true
[links]
loss = 0.4
burst = 2
[[fault]]
kind = "reboot"
node = "a"
round = 20
rounds = 4
[[fault]]
kind = "sensor"
node = "b"
round = 40
rounds = 15
[[fault]]
kind = "radio"
node = "b"
round = 70
rounds = 40
"""
# A precise sensor, and a state that barely shows in it.
LARGE_GAINS = """
period = 1.0
[plant]
time = "discrete"
A = [[1, 2e-5], [0, 1]]
range = 1
x0 = [0, 0.5]
noise = [0, 1e-4]
[[node]]
name = "a"
C = [1, 0]
noise = 1e-6
missing = 0.3
"""
SEVERAL_FRAMES = f"""
period = 1.0
[plant]
time = "discrete"
A = {(0.9 * np.roll(np.eye(63), 1, axis=1)).tolist()}
range = 1
noise = 0.01
[[node]]
name = "a"
C = {np.eye(63)[::7].tolist()}
noise = 0.01
[[node]]
name = "b"
[links]
loss = 0.3
"""
# Each end of a row of cells sees the other end faintly, so the start has weights of its own.
FAINT = f"""
period = 1.0
[plant]
time = "discrete"
A = {(0.9 * np.eye(4) + 0.05 * (np.eye(4, k=1) + np.eye(4, k=-1))).tolist()}
range = 10
x0 = [3, -2, 1, 2]
noise = 0.001
[[node]]
name = "a"
C = [1, 0, 0, 0]
noise = 0.05
[[node]]
name = "b"
C = [0, 0, 0, 1]
noise = 0.05
[observer]
split = "fused"
[links]
loss = 0.3
"""
# Each scenario, and optional functions that it is there to reach.
SCENARIOS = {
    "eventful": (
        EVENTFUL,
        "GainSchedule.correct GainSchedule.resume GainSchedule._gates "
        "Fusion._choose_rows Observer._take_back Fusion._look_at_reports _weigh_innovation",
    ),
    "large_gains": (LARGE_GAINS, "GainSchedule._magnify"),
    "several_frames": (SEVERAL_FRAMES, "Fragment.take WholeRound.hold"),
    "faint": (FAINT, "Fusion._choose_rows"),
}


@pytest.fixture(scope="module", params=CPUS)
def chip(request):
    return Chip(request.param)


@pytest.fixture
def run(chip, tmp_path):
    """Runs code beside the chip's whole firmware, and any other files."""
    firmware = {**compile_firmware(chip.board.march), "time.mpy": chip.compiled("")}
    return lambda code, files=None: chip.run(tmp_path, firmware | (files or {}), code)


def with_fault(chip, module, right, wrong):
    source = firmware_sources()[module].read_text("utf-8")
    assert right in source
    return chip.compiled(source.replace(right, wrong), f"{module}.py")


def bundles_for(chip, candidate):
    nodes = range(len(candidate.model.nodes))
    return [bundle(candidate, n, chip.board, chip.board.march, Secrets(KEY, "")) for n in nodes]


def loaded(folder, text):
    (folder / "s.toml").write_text(text, "utf-8")
    return freshmote.Scenario.load(folder / "s.toml")


@contextmanager
def calls_noted():
    names = set()
    sys.setprofile(lambda frame, event, _: names.add(frame.f_code.co_qualname))
    try:
        yield names
    finally:
        sys.setprofile(None)


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """Gives a scenario's run on the `firmware` engine: every command, and every reply."""
    made = {}

    def record(name):
        scenario = loaded(tmp_path_factory.mktemp(name), SCENARIOS[name][0])
        exchanges, called, exchange = [], set(), CPythonBoards.exchange

        def noting(boards, requests):
            with calls_noted() as names:
                exchanges.append((requests, exchange(boards, requests)))
            called.update(names)
            return exchanges[-1][1]

        with mock.patch.object(CPythonBoards, "exchange", noting):
            result = freshmote.run(scenario, rounds=ROUNDS, engine="firmware")
        candidate = freshmote.design(scenario)._choice.chosen
        return SimpleNamespace(
            candidate=candidate, exchanges=exchanges, called=called, summary=result.summary
        )

    return lambda name: made.get(name) or made.setdefault(name, record(name))


def replayed(chip, folder, bundles, exchanges):
    """How many exchanges got other replies than the recorded ones, and the bytes allocated."""
    with closing(QemuBoards(chip, folder, bundles)) as boards:
        wrong = sum(boards.exchange(requests) != replies for requests, replies in exchanges)
        return wrong, boards.measurements()["allocated_bytes"]


def test_the_self_test_passes_and_refuses_a_wrong_kernel(chip, run):
    code = "from freshmote_fw.arithmetic.selftest import choose_kernel\nprint(choose_kernel()[0])"
    assert run(code).strip() == ("thumb" if chip.board.march.startswith("arm") else "viper")
    # On 64-bit words and on CPython, this shift may as well be signed.
    signed = with_fault(chip, "arithmetic.kernel", "int(uint(low) >> 16)", "(low >> 16)")
    check = "from freshmote_fw.arithmetic import kernel, selftest\n"
    check += "print(selftest.kernel_works(kernel.apply))"
    assert run(check).strip() == "True"
    assert run(check, {"freshmote_fw/arithmetic/kernel.mpy": signed}).strip() == "False"


def test_the_kernels_are_exact(chip, run):
    files, expected = many_rows()
    kernels = [Path(path).stem for path in compile_firmware(chip.board.march) if "kernel" in path]
    assert "kernel" in kernels
    for module in kernels:
        assert ast.literal_eval(run(PROGRAM % module, files)) == expected


def test_another_chips_machine_code_is_refused(chip, run):
    other = "rv32imc" if chip.board.march == "xtensawin" else "xtensawin"
    with pytest.raises(RuntimeError, match=r"incompatible \.mpy arch"):
        run("import freshmote_fw.arithmetic.kernel", compile_firmware(other))


@pytest.mark.parametrize("name", SCENARIOS)
def test_flashed_files_give_the_firmware_engines_bits_and_allocate_nothing(
    chip, recordings, name, tmp_path
):
    """The replies hold the estimates, ages, health flags and signed frames."""
    recording = recordings(name)
    assert set(SCENARIOS[name][1].split()) - recording.called == set()
    assert len(recording.exchanges) >= 2 * ROUNDS
    assert name != "eventful" or recording.summary["saturated"]
    bundles = bundles_for(chip, recording.candidate)
    assert replayed(chip, tmp_path, bundles, recording.exchanges) == (0, 0)


@pytest.mark.parametrize(
    ("module", "right", "wrong", "is_wrong", "allocates"),
    [
        # This is a small integer on 64-bit words.
        ("mote", "(buffer, 1)", "(buffer, 1); (self.round + 1 << 30) + 1", False, True),
        # A locked heap would miss this one, since the frame then goes on the stack.
        (
            "mote",
            "@micropython.native\n    def outgoing(self, part: int, phase: int",
            "def outgoing(self, part, phase, a=0, b=0, c=0, d=0",
            False,
            True,
        ),
        ("rule.index", "age + 1 if", "age + 2 if", True, False),
    ],
    ids=["a long integer", "a frame on the heap", "a wrong age"],
)
def test_a_planted_fault_is_noticed(
    chip, recordings, tmp_path, module, right, wrong, is_wrong, allocates
):
    recording, faulty = recordings("eventful"), with_fault(chip, module, right, wrong)
    bundles = [
        replace(b, files=b.files | {f"{b.launcher.firmware}/{path_on_board(module)}": faulty})
        for b in bundles_for(chip, recording.candidate)
    ]
    outcome = replayed(chip, tmp_path, bundles, recording.exchanges[:20])
    assert tuple(map(bool, outcome)) == (is_wrong, allocates)


@pytest.mark.parametrize("sleeps", [False, True])
def test_rounds_with_no_host_have_cpythons_bits_and_allocate_nothing(chip, run, tmp_path, sleeps):
    source = (
        "n = 0\ndef read():\n    global n\n    n += 1\n    return n % 7 - 3 if n % 5 else None\n"
    )
    (tmp_path / "probe.py").write_text(source)
    sensor = 'sensor = {kind = "function", file = "probe.py", function = "read"}\n'
    text = EVENTFUL.replace('name = "b"\n', 'name = "b"\n' + sensor).replace("1.0\n", "0.24\n", 1)
    if sleeps:
        text = text.replace("[observer]\n", '[observer]\ntiming = "current"\npasses = 2\n')
        text += "[power]\nsleep = true\n"
    candidate = freshmote.design(loaded(tmp_path, text))._choice.chosen
    bundles = bundles_for(chip, candidate)
    windows = [candidate.window.settings(node) for node in range(len(bundles))]
    assert not sleeps or all(window["rests"] and window["ready"] for window in windows)
    images = [made.files[made.launcher.image] for made in bundles]
    settings = [json.loads(made.files[made.launcher.config])["sensors"] for made in bundles]
    module = settings[1]["sources"][0]["module"]

    firmware = Firmware({"time": hostless_script.Time})
    firmware.add_user_module(module, source, "probe.py")
    expected, _ = hostless_script.run(firmware, images, settings, HOSTLESS_ROUNDS, int, windows)
    assert sleeps or any(health & formats.UNSYNCHRONISED for _, health, _, _ in expected)
    assert any(gave_up[formats.CLOCK_JUMP] for _, _, gave_up, _ in expected)

    code = f"""
import freshmote_fw, hostless_script, micropython, sys
sys.modules["time"] = hostless_script.Time
from freshmote_fw.radio import supervisor
from freshmote_fw.arithmetic import selftest
from freshmote_fw.sensors import sampling
from freshmote_fw.timing import standalone, window
images, settings, rounds = {images}, {settings}, {HOSTLESS_ROUNDS}
print(hostless_script.run(freshmote_fw, images, settings, rounds, micropython.mem_total, {windows}))
"""
    files = {
        "hostless_script.mpy": chip.compiled(Path(hostless_script.__file__).read_text("utf-8")),
        f"{module}.mpy": chip.compiled(source),
    }
    history, allocated = ast.literal_eval(run(code, files))
    assert history == expected
    assert allocated == 0


def test_serial_packets_are_spelt_and_found_as_on_cpython(run):
    packet = bytes(range(256))
    code = f"""
from freshmote_fw.serial import packets
text, decoder = bytearray(packets.text_size(254)), packets.Decoder(300)
size = packets.encode(text, bytearray({packet}) + bytes(3), 256)
found = [decoder.feed(character) for character in text[:size]][-1]
print((bytes(text[:size]), bytes(decoder.packet[:found])))
"""
    assert ast.literal_eval(run(code)) == (spelt(packet), packet)


def test_an_apps_exception_is_caught_in_machine_code_and_shown_once(chip, run):
    files = {
        # The real one holds floats, which this MicroPython cannot load.
        "freshmote_fw/estimate.mpy": chip.compiled("class Estimate:\n def __init__(*_): pass"),
        "user.mpy": chip.compiled("def on_round(estimate):\n print(6 // estimate.health)"),
    }
    code = """
import gc
from freshmote_fw.app import App
app = App(None, {"app": "user"})
for health in (1, 0, 2, 0, 3):
    app.call(health)
    gc.collect()
"""
    lines = run(code, files).splitlines()
    assert [line for line in lines if line.isdigit()] == ["6", "3", "2"]
    assert sum(line.startswith("ZeroDivisionError") for line in lines) == 1


@pytest.mark.parametrize(
    ("ci", "outcome"), [("true", pytest.fail.Exception), ("", pytest.skip.Exception)]
)
def test_missing_tools_are_named_and_fail_only_in_ci(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as raised:
        Chip("esp32")
    assert raised.type is outcome
    assert "qemu-user gcc-xtensa-lx106" in str(raised.value)
