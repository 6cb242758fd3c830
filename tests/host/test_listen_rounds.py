"""What `listen` makes of frames and snapshots, on a clock that the test holds."""

import gc
import os
import subprocess
import sys
import tracemalloc
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

import freshmote
from freshmote._deploy.listen import recording, session, snapshot
from freshmote._deploy.listen.follower import Follower
from freshmote._deploy.listen.snapshot import Interpreter, Snapshot
from freshmote._errors import FreshmoteWarning, InputError
from freshmote_bridge import commands
from freshmote_bridge.cpython_port import stock_firmware
from freshmote_bridge.toolchain import FIRMWARE, find_tool
from freshmote_fw import formats
from support.command import cli, rows_of
from support.desk import bundle_of, files_of
from support.network import KEY, Network

PAIRS = [(0, 1), (1, 0)]


def scenario(a=((1, 0), (0, 1)), names="ab", max_age=6, **more):
    size = len(a)
    nodes = [{"name": n, "C": np.eye(size)[i].tolist(), "noise": 0.1} for i, n in enumerate(names)]
    plant = {"time": "discrete", "A": [list(row) for row in a], "range": 10, "noise": 0.1}
    observer = {"max_age": max_age, **more.pop("observer", {})}
    return freshmote.Scenario(
        {"period": 1, "plant": plant, "node": nodes, "observer": observer, **more}
    )


def chosen(made):
    return freshmote.design(made)._choice.chosen


class Air:
    """A network with one-second rounds, and a follower that hears its frames in mid-round."""

    def __init__(self, made):
        self.made, self.candidate = made, chosen(made)
        self.network, self.follower = Network(made), Follower(self.candidate, KEY)
        self.time, self.heard, self.sent = 5000.0, [], []

    def run(self, rounds, readings=(3.0, -2.0), every=1, audible=(0, 1), extra=(), pace=1.0):
        for _ in range(rounds):
            is_window = self.network.motes[0].round % every == 0
            frames = self.network.open(np.array(readings))
            for sender, receiver in PAIRS if is_window else ():
                self.network.deliver(receiver, frames[sender][0])
            ours = [frames[node][0] for node in audible if is_window]
            self.sent += ours
            for frame in [*extra, *ours]:
                self.heard += self.follower.hear(frame, self.time)
            self.network.close()
            self.heard += self.follower.tick(self.time + 0.5)
            self.time += pace
        return Interpreter(self.candidate).of(self.heard[-1]) if self.heard else None


def test_the_follower_holds_what_a_mote_with_no_sensor_would():
    air = Air(scenario(a=((0.9, 0.2), (0, 0.95))))
    air.run(20, audible=())
    readings = np.random.default_rng(0).uniform(-3, 3, (10, 2))
    for row in readings:
        air.run(1, row, audible=(0, 1))
    assert [one.round for one in air.heard] == list(range(22, 30))
    assert air.heard[-1].ages == [1, 1] and air.heard[-1].node == "listener"
    # With no new readings, every node comes to the same estimate.
    for _ in range(3):
        frames = air.network.open()
        for sender, receiver in PAIRS:
            air.network.deliver(receiver, frames[sender][0])
            air.heard += air.follower.hear(frames[sender][0], air.time)
        air.network.close()
        air.time += 1
    air.heard += air.follower.tick(air.time)
    mote = air.network.motes[0]
    mote.observer.read_out()
    assert air.heard[-1].round == mote.round
    assert air.heard[-1].counts == mote.observer.work[mote.image.x_at // 4 :][:2].tolist()


def test_under_the_current_timing_row_k_is_the_motes_own_and_comes_after_its_slots():
    made = scenario(a=((0.9, 0.2), (0, 0.95)), observer={"timing": "current", "passes": 2})
    network, follower = Network(made), Follower(chosen(made), KEY)
    readings = np.random.default_rng(0).uniform(-3, 3, (12, 2))
    readings[[5, 6, 9], [0, 0, 1]] = np.nan
    heard, theirs = [], []
    for k, row in enumerate(readings):
        network.open(row)
        for slot, sender in enumerate((0, 1, 1, 0)):
            (frame,) = network.speak(sender, phase=slot)
            network.deliver(1 - sender, frame, phase=slot)
            at = 5000 + k + slot / 100
            heard += [*follower.hear(frame, at), *follower.tick(at)]
        counts = network.estimates()[0] / network.tables.state_units
        theirs.append((k, counts.tolist(), network.ages()[0].tolist()))
        network.close()
        heard += follower.tick(5000.5 + k)
        assert len(heard) == k  # it joins in round 1
    heard += follower.tick(5100)
    assert [(one.round, one.counts, one.ages) for one in heard[:11]] == theirs[1:]
    assert [one.began for one in heard] == pytest.approx(5000 + np.arange(1, 19), abs=1e-3)
    assert heard[-1].ages == [7, 7]  # the first row past max_age is the last


def test_a_state_that_has_had_no_reading_is_stale_however_young():
    air = Air(scenario())
    missing = formats.NO_VALUE * air.network.tables.reading_units[1]
    unread = air.run(5, readings=(3.0, missing))
    assert max(unread.ages) <= air.candidate.max_age and unread.is_fresh == [True, False]
    assert air.run(4).is_fresh == [True, True]


@pytest.mark.parametrize("pace", [0.995, 1.005])
def test_ages_stay_true_through_rounds_in_which_nothing_is_sent(pace):
    air = Air(scenario(radio={"every": 4}, power={"sleep": True}))
    assert air.run(400, every=4, pace=pace).values == pytest.approx([3, -2], abs=1e-3)
    assert [one.round for one in air.heard] == list(range(5, 400))
    assert all(one.ages == [1 + (one.round - 1) % 4] * 2 for one in air.heard)


def test_states_go_stale_in_silence_and_then_no_rounds_are_made_up():
    air = Air(scenario())
    fresh = air.run(10)
    stale = air.run(100, audible=())
    assert (fresh.is_fresh, stale.is_fresh) == ([True, True], [False, False])
    assert (stale.round, stale.ages) == (16, [7, 7])
    assert stale.deviations[0] > 1.5 * fresh.deviations[0]
    assert air.run(3).round == 112


def test_forged_foreign_and_replayed_frames_change_nothing():
    plain, beset = Air(scenario()), Air(scenario())
    forger, foreigner = Network(scenario(), key=bytes(16)), Network(scenario(a=((0.5, 0), (0, 1))))
    earlier = Air(scenario())
    earlier.run(60, (9.0, 9.0))
    for air in (plain, beset):
        air.run(5)
    for k in range(5, 25):
        extra = [b"", b"\xf2" * 30, earlier.sent[2 * k + 60], earlier.sent[0], *beset.sent[-4:]]
        for network in (forger, foreigner):
            network.motes[0].round = k
            extra.append(network.open(np.array([9.0, 9.0]))[0][0])
            network.close()
        plain.run(1)
        beset.run(1, extra=extra)
    assert beset.heard == plain.heard and len(plain.heard) == 23


def test_a_recording_played_to_a_silent_listener_is_not_taken_for_the_network():
    air, unheard = Air(scenario()), Air(scenario())
    air.run(10)
    unheard.run(10, (9.0, 9.0))
    last = air.run(20, audible=())
    for frame in air.sent[::2]:  # at the right pace, but heard before
        air.run(1, audible=(), extra=[frame])
    assert air.run(1, audible=(), extra=unheard.sent).round == last.round
    assert "replayed" in air.follower.ignored


@pytest.mark.parametrize(
    ("change", "words"),
    [(0, "earlier release"), (4, "another design"), (-1, "another key")],
)
def test_frames_that_are_ignored_are_named(change, words):
    air = Air(scenario())
    frame = bytearray(air.network.open(np.zeros(2))[0][0])
    frame[change] ^= 1
    assert not list(air.follower.hear(frame, 0)) and words in air.follower.ignored


def test_a_network_that_restarts_at_round_0_is_followed():
    air = Air(scenario())
    air.run(50)
    air.network = Network(air.made)
    heard = air.run(8, (-1.0, 4.0))
    assert heard.round == 7 and heard.values == pytest.approx([-1, 4], abs=0.01)


def test_a_state_is_as_old_as_the_sources_that_its_read_out_leans_on():
    apart = Interpreter(chosen(scenario()))
    heard = apart.of(Snapshot("a", 9, 0, [0, 0], [6, 7], [0, 0], 0))
    assert (heard.ages, heard.is_fresh) == ([6, 7], [True, False])
    heard = apart.of(Snapshot("a", 9, 0, [0, 0], [0xFFFF, 0], [0, 0], 0))
    assert (heard.ages, heard.is_fresh) == ([None, 0], [False, True])
    candidate = chosen(scenario(a=((0.7, 0.25), (0.25, 0.7)), observer={"split": "fused"}))
    covered = Interpreter(candidate).of(Snapshot("a", 99, 0, [0, 0], [1, 50], [0, 0], 99))
    assert (covered.ages, covered.is_fresh) == ([1, 1], [True, True])


def record(folder, candidate, numbers):
    way = (Snapshot("a", k, snapshot.now(), [k, 0], [0, 1], [0, 0], 0) for k in numbers)
    with closing(recording.Recording(folder, candidate)) as files:
        return session.follow(way, candidate, [], files, None)


def test_no_recording_is_ever_replaced(desk, here):
    candidate, out = chosen(scenario()), here / "out"
    assert cli("run", "s.toml", "--rounds", 5, "--out", out).status == 0
    simulated = (out / "estimates.csv").read_bytes()
    for first in (10, 20):
        with pytest.warns(FreshmoteWarning, match=f"recording-{first // 10}"):
            record(out, candidate, [first])
    assert record(out, candidate, []) == 0
    assert cli("run", "s.toml", "--rounds", 5, "--out", out).refused("`listen`")
    assert (out / "recording-1/estimates.csv").read_bytes() == simulated
    assert [rows_of(at / "times.csv")[1][0] for at in (out / "recording-2", out)] == ["10", "20"]
    assert not (out / "summary.json").exists()
    (here / "estimates.csv").write_text("mine")
    with pytest.raises(InputError, match="not written by freshmote"):
        record(here, candidate, [1])


def test_rows_reach_the_disk_within_seconds_and_late_ones_are_not_shown(here, monkeypatch):
    candidate, clock, synced, shown = chosen(scenario()), [100.0], [], []
    for module in (recording, session, snapshot):
        monkeypatch.setattr(module, "now", lambda: clock[0])
    monkeypatch.setattr(os, "fsync", synced.append)

    def way():
        yield Snapshot("a", 1, 99.5, [0, 0], [0, 1], [0, 0], 0)
        assert len(rows_of(here / "out/estimates.csv")) == 2
        clock[0] += 3
        yield "quiet"
        assert len(synced) == 3 and shown == [1]
        clock[0] += 60
        yield Snapshot("a", 2, 100.5, [0, 0], [0, 1], [0, 0], 0)
        yield from ["quiet"] * 3

    audience = SimpleNamespace(
        show=lambda heard: shown.append(heard.round), go_stale=lambda: shown.append("stale")
    )
    files = recording.Recording(here / "out", candidate)
    with closing(files), pytest.warns(FreshmoteWarning, match="hearing nothing.*quiet"):
        assert session.follow(way(), candidate, [audience], files, None) == 2
    assert shown == [1, "stale"]


def test_memory_does_not_grow_with_the_rounds(here):
    air, sizes = Air(scenario(radio={"readings": True})), []

    def way():
        for k in range(700):
            air.heard, air.sent = [], []
            frames = air.network.open(np.array([k % 7, 1.0]))
            air.network.close()
            yield from air.follower.hear(frames[0][0], air.time + k)
            if k in (299, 699):
                sys._clear_type_cache()  # it keeps up to 4,096 of the names that NumPy looks up
                gc.collect()  # and this empties the lists of spare tuples
                sizes.append(tracemalloc.get_traced_memory()[0])

    tracemalloc.start()
    try:
        with closing(recording.Recording(here, air.candidate)) as files:
            assert session.follow(way(), air.candidate, [], files, None) == 698
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 400 * 30  # less than one small object a round


def test_answering_changes_nothing_in_the_mote_and_fits_the_smallest_port():
    made = scenario(a=0.9 * np.eye(12), names="abcdefghijkl")
    asked, left = Network(made), Network(made)
    written = []
    console = SimpleNamespace(write=lambda text, size: written.append(bytes(text[:size])))
    reporter = stock_firmware().serial.reporter.Reporter(asked.motes[0], KEY, console)
    for k in range(5):
        for network in (asked, left):
            frames = network.open(np.arange(12.0) / 2 - k)
            network.deliver(0, frames[1][0])
        for part in (0, 1, 2, 0xFFFF):
            for character in commands.packet_text(1, commands.END) + b"noise{}":
                reporter.feed(character)
            assert not reporter.is_asked
            for character in 3 * commands.packet_text(k, commands.snapshot(part)):
                reporter.feed(character)
            reporter.answer(0, 0)
        asked.close()
        left.close()
        assert (asked.z() == left.z()).all()
    assert len(written) == 20 and 60 < max(map(len, written)) <= 64


METERED = """
import micropython, sys
class Machine:
    def WDT(self, timeout):
        return self
    def feed(self):
        pass
sys.modules["machine"] = Machine()
from freshmote_fw import launch
program = launch.Program(%r, %r)
before = micropython.mem_total()
while program.parts.mote.round < 10:
    program.idle(program.step())
print(micropython.mem_total() - before)
"""


def test_a_mote_answers_without_allocating_and_only_when_asked(desk, here):
    made = bundle_of("s.toml", 0, "pico", "x64")
    for name, data in files_of(made).items():
        (here / name).parent.mkdir(parents=True, exist_ok=True)
        (here / name).write_bytes(data)
    code = METERED % (made.launcher.image[1:], made.launcher.config[1:])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    command, paths = [find_tool("micropython"), "-c", code], {"MICROPYPATH": str(FIRMWARE.parent)}
    with subprocess.Popen(command, env=paths, **pipes) as mote:
        for part in (0, 1, 0):
            mote.stdin.write(commands.packet_text(part, commands.snapshot(part)))
            while (character := mote.stdout.read(1)) != b"}":
                assert character
        assert mote.stdout.read() == b"0\n"
