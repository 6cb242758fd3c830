"""`flash`, over real serial devices to MicroPython's unix port posing as each board."""

import json
import re
import shutil
import subprocess
import time
from contextlib import closing, suppress

import pytest
import serial

from freshmote._deploy.ports import probe, repl
from freshmote_bridge.toolchain import find_tool
from support.command import cli
from support.desk import APP, heard_on, port_served_by, write_scenario


def sent(outcome):
    return [int(n.replace(",", "")) for n in re.findall(r"sent ([\d,]+) bytes", outcome.out)]


def stored(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def config_on(folder):
    (path,) = folder.glob("freshmote/*.json")
    return json.loads(path.read_text())


def test_a_second_flash_sends_only_what_changed(desk, here, fresh_designs):
    first = desk.flashed(a="esp32", b="pico-w")
    assert first.out.count("self-test passed") == 2
    assert 'node "a" has C but no sensor' in first.err
    assert min(sent(first)) > 20_000
    assert sent(desk.flash()) == [0, 0]
    files = len(stored(here / "a"))
    (here / "a/freshmote.epoch").write_text("40")
    write_scenario(here, period=0.2)
    assert all(0 < size < min(sent(first)) / 3 for size in sent(desk.flash()))
    assert len(stored(here / "a")) == files
    assert int((here / "a/freshmote.epoch").read_text()) >= 40


def test_a_users_main_is_kept_each_time(desk, here):
    desk.plug_in("a")
    for text, name in (
        ("x = 1", "main_before_freshmote.py"),
        ("x = 2", "main_before_freshmote2.py"),
    ):
        (here / "a/main.py").write_text(text)
        assert f"kept as {name}" in desk.flash().out
        assert (here / "a" / name).read_text() == text
    assert (here / "a/main_before_freshmote.py").read_text() == "x = 1"


def test_the_key_is_private_and_serves_a_replacement_board(desk, here):
    outcome = desk.flashed(a="esp32")
    key = config_on(here / "a")["key"]
    assert key in (here / "s.key").read_text()
    assert (here / "s.key").stat().st_mode & 0o777 == 0o600
    assert key not in outcome.out + outcome.err + (here / "a/main.py").read_text()
    desk.flashed(b="esp32")
    assert config_on(here / "b")["key"] == key
    (here / "s.key").write_text("hello")
    assert desk.flash().refused("s.key", "not a freshmote key")


def test_boards_are_known_by_what_was_written_on_them_and_a_given_port_wins(desk, monkeypatch):
    a, b = desk.plug_in("a"), desk.plug_in("b")
    assert cli("flash", "s.toml").refused("no boards found", status=1)
    monkeypatch.setenv("FRESHMOTE_PORTS", f"{b.port} {a.port}")
    listing = cli("flash", "s.toml")
    assert listing.out.count("not flashed") == 2
    assert listing.refused("--port a=")
    desk.flash()
    assert f"a on {a.port}:" in cli("flash", "s.toml").out
    assert f"a on {b.port}:" in cli("flash", "s.toml", "--port", f"a={b.port}").out
    assert cli("flash", "s.toml").refused("both flashed as")


def test_the_wifi_password_comes_from_the_environment_and_is_never_shown(desk, here, monkeypatch):
    desk.plug_in("a", "pico-w")
    write_scenario(here, more='[radio]\nssid = "lab"\npassword = "x"')
    assert desk.flash().refused("radio.password", "FRESHMOTE_WIFI_PASSWORD")
    write_scenario(here, more='[radio]\nssid = "lab"')
    assert desk.flash().refused("radio.ssid", "FRESHMOTE_WIFI_PASSWORD")
    monkeypatch.setenv("FRESHMOTE_WIFI_PASSWORD", 'it\'s "s3cret"\\')
    outcome = desk.flash()
    assert "radio udp" in outcome.out
    assert "s3cret" not in outcome.out + outcome.err
    assert config_on(here / "a")["radio"]["password"] == 'it\'s "s3cret"\\'


def test_a_name_that_looks_like_code_stays_text(desk, here):
    name = "a'\"); import os; os.mkdir('/pwned') # 北=\\"
    (here / "app.py").write_text("def on_round(e):\n    print(e.sources[0])\n")
    write_scenario(here, a='app = "app.py"')
    text = (here / "s.toml").read_text().replace('"a"', json.dumps(name))
    (here / "s.toml").write_text(text)
    board = desk.plug_in(name, flash="a")
    assert desk.flash().status == 0
    heard_on(board.port, lambda text: name in text)
    assert not (here / "a/pwned").exists()


@pytest.mark.parametrize(
    ("settings", "words", "status"),
    [
        ({"a": 'board = "pico"'}, ["wrong board", "esp32", "pico"], 1),
        ({"a": 'sensor = {kind = "adc", pin = 4}'}, ["sensor.pin", "ADC2", "32"], 2),
        ({"period": 0.001}, ['node "a"', "does not fit esp32", "period"], 2),
        ({"a": 'app = "absent.py"'}, ["app", "absent.py", "no such file"], 2),
        ({"a": 'app = "typo.py"'}, ["app", "typo.py", "line 1"], 2),
    ],
)
def test_what_cannot_work_is_refused_before_a_byte_is_stored(desk, here, settings, words, status):
    desk.plug_in("a", "esp32")
    (here / "typo.py").write_text("def on_round(:")
    write_scenario(here, **settings)
    assert desk.flash().refused(*words, status=status)
    assert stored(here / "a") == {}


def test_a_program_that_fails_its_start_up_test_leaves_the_old_one(desk, here):
    desk.flashed(a="pico")
    main = (here / "a/main.py").read_bytes()
    (here / "app.py").write_text("import no_such_driver")
    write_scenario(here, a='app = "app.py"')
    assert desk.flash().refused("no_such_driver", "old one stays", status=1)
    assert (here / "a/main.py").read_bytes() == main


def flash_on(port):
    return cli("flash", "s.toml", "--port", f"a={port}")


def test_each_kind_of_bad_port_has_its_own_message(desk, here, monkeypatch):
    monkeypatch.setattr(repl, "_BREAK_IN_SECONDS", 1)
    assert flash_on(here / "ttyACM9").refused('node "a"', "no such port", status=1)
    assert flash_on(here / "s.toml").refused("cannot be opened as a serial port", status=1)
    with port_served_by(lambda data: b"") as port:
        assert flash_on(port).refused("silent", "sleeps", "bootloader", status=1)
        with serial.Serial(port, exclusive=True):
            assert flash_on(port).refused("busy", status=1)
    with port_served_by(lambda data: b"AT ERROR\r\n" if data else b"") as port:
        assert flash_on(port).refused("not as MicroPython", status=1)


def test_an_old_micropython_is_named(desk, monkeypatch):
    desk.plug_in("a")
    monkeypatch.setattr(probe, "_QUESTION", probe._QUESTION.replace("i.version[:3]", "(1,22,2)"))
    assert desk.flash().refused("1.22.2", "too old", status=1)


def test_a_port_that_vanishes_fails_alone(desk, monkeypatch):
    lost, real_start = desk.plug_in("a"), repl.Repl.start
    desk.plug_in("b")

    def start(self, code):
        if self.port == lost.port and "f.write" in code:
            lost.close()
        real_start(self, code)

    monkeypatch.setattr(repl.Repl, "start", start)
    outcome = desk.flash()
    assert outcome.refused('node "a"', "vanished", status=1)
    assert "b on" in outcome.out


def test_a_board_that_is_still_booting_is_asked_again(desk):
    board, wakes = desk.plug_in("a", "esp32"), time.monotonic() + 2.5
    board.to_board = lambda data: data if time.monotonic() > wakes else b""
    board.to_host = lambda data: data.replace(b"raw REPL", b"rst:0x1 (POWERON_RESET)\r\nraw REPL")
    assert desk.flash().status == 0


@pytest.mark.parametrize("times", [1, 1000])
def test_an_upload_that_arrives_wrong_is_caught_by_its_hash(desk, here, times):
    board, left = desk.plug_in("a"), [times]

    def stutter(data):
        if left[0] and (found := re.search(rb"B\(b'([\w+/]{8})", data)):
            left[0] -= 1
            return data.replace(found[0], found[0] + found[1])
        return data

    board.to_board = stutter
    outcome = desk.flash()
    assert left[0] < times
    if times == 1:
        assert "self-test passed" in outcome.out
    else:
        assert outcome.refused("wrong hash", status=1)
        assert not (here / "a/main.py").exists()


def test_a_running_watchdog_does_not_ruin_the_flash(desk, here):
    (here / "a").mkdir()
    (here / "a/main.py").write_text(
        "import machine\ndog = machine.WDT(timeout=1500)\nwhile True:\n    dog.feed()\n"
    )
    board = desk.plug_in("a", "esp32")
    board.to_board = lambda data: time.sleep(len(data) / 20_000) or data  # 3 s in all
    assert desk.flash().status == 0


def test_mpremote_can_break_into_a_running_mote(desk):
    desk.flashed(a="esp32")
    command = [find_tool("mpremote"), "connect", desk.boards["a"].port, "exec", "print(6 * 7)"]
    assert subprocess.run(command, capture_output=True, text=True).stdout.strip() == "42"


def files_in(folder):
    return {path.relative_to(folder): data for path, data in stored(folder).items()}


def states_during_flash(desk, folder):
    """What a cut would leave, at each byte of a flash.

    The raw REPL acts on a command only at its last byte, and the host awaits each answer. So a cut
    leaves the files as they are when a command arrives, or at the end.
    """
    states = []

    def cable(data):
        with suppress(FileNotFoundError):  # the board was still at work
            if (state := files_in(folder)) not in states[-1:]:
                states.append(state)
        return data

    desk.boards["a"].to_board = cable
    assert desk.flash().status == 0
    desk.boards["a"].close()
    return [*states, files_in(folder)]


def boot_from(desk, folder, state):
    shutil.rmtree(folder)
    for path, data in state.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(data)
    return desk.plug_in("a")


@pytest.mark.parametrize("old", ["the user's own", "an earlier flash"])
def test_a_cut_at_any_point_leaves_the_old_program_or_the_new(desk, here, old):
    desk.plug_in("a")
    (here / "a/main.py").write_text("import time\nwhile True:\n print('old')\n time.sleep(0.1)")
    if old == "an earlier flash":
        (here / "app.py").write_text(APP.format(mark="old"))
        write_scenario(here, a='app = "app.py"')
        desk.flash()
    (here / "app.py").write_text(APP.format(mark="new"))
    write_scenario(here, period=0.05, a='app = "app.py"')
    states = states_during_flash(desk, here / "a")
    first, last = states[0], states[-1]
    whole = [
        "old" if first.items() <= state.items() else "new" if last.items() <= state.items() else ""
        for state in states
    ]
    switch = whole.index("new")
    assert switch > 3
    assert whole == ["old"] * switch + ["new"] * (len(states) - switch)
    for cut in (switch // 2, switch - 1, switch):
        with closing(boot_from(desk, here / "a", states[cut])) as board:
            assert heard_on(board.port, re.compile("old|new").search).split()[-1] == whole[cut]
    boot_from(desk, here / "a", states[switch // 2])
    assert desk.flash().status == 0
    assert files_in(here / "a") == last
