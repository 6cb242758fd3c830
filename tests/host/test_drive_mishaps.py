"""What `drive` says of late and lost frames, failing sensors, and boards that are out of date."""

import pytest

from freshmote._deploy.drive import tethered
from support.command import cli, rows_of
from support.desk import APP, write_scenario

WIFI = '[radio]\nssid = "lab"'
FUNCTION = 'sensor = {kind = "function", file = "probe.py"}'


def drive(desk, *more):
    return cli("drive", "s.toml", *desk.ports, "--out", "driven", *more)


def last_row_of(node, outcome):
    return [line for line in outcome.err.splitlines() if line.split()[:1] == [node]][-1]


def test_frames_held_until_a_beacon_are_awaited_and_lost_ones_are_reported(desk, here, monkeypatch):
    monkeypatch.setenv("FRESHMOTE_WIFI_PASSWORD", "")
    write_scenario(here, more=WIFI)
    access_point = desk.access_point(beacon_s=3 * 0.1024)
    desk.flashed(a="esp32", b="pico-w")
    cli("run", "s.toml", "--rounds", 8, "--out", "ran")
    _, *planned = rows_of(here / "ran/links.csv")
    assert tethered._AIR_SECONDS["udp"] > 4 * 0.1024
    with monkeypatch.context() as patch:  # a busy machine may add more than the beacon to spare
        patch.setitem(tethered._AIR_SECONDS, "udp", 10)
        outcome = drive(desk, "--simulate", "--rounds", 8, "--json")
    assert rows_of(here / "driven/links.csv")[1:] == planned
    assert rows_of(here / "driven/estimates.csv") == rows_of(here / "ran/estimates.csv")
    assert outcome.json["deliveries"] == {"due": len(planned), "lost": 0}
    assert "warning: a frame" not in outcome.err

    monkeypatch.setitem(tethered._AIR_SECONDS, "udp", 1)
    access_point.drops = lambda sender: sender == 0
    outcome = drive(desk, "--simulate", "--rounds", 8, "--json")
    from_a = [row for row in planned if row[1] == "a"]
    assert outcome.json["deliveries"] == {"due": len(planned), "lost": len(from_a)}
    assert f'from "a" did not reach "b" in round {from_a[0][0]}' in outcome.err
    assert f"{len(from_a)} of {len(planned)} deliveries were lost" in outcome.err
    assert "frames lost" in last_row_of("b", outcome)
    assert "frames lost" not in last_row_of("a", outcome)


def test_a_sensors_exception_is_shown_as_plain_text_by_flash_and_by_drive(desk, here):
    (here / "probe.py").write_text(
        "calls = 0\n"
        "def read():\n"
        "    global calls\n"
        "    calls += 1\n"
        "    print('no end of line', end='')\n"
        "    if calls == 2:\n"
        "        return 1\n"
        "    raise OSError('\\x1b[2J[red]no ack\\n' if calls < 4 else 'x' + '温' * 500)\n"
    )
    write_scenario(here, b=FUNCTION)
    flashed = desk.flashed(a="pico", b="pico")
    first = r"(OSError: \x1b[2J[red]no ack)"
    assert f'node "b": sensor 1 failed {first}' in flashed.err
    driven = drive(desk, "--rounds", 6)
    said = [line for line in driven.err.splitlines() if "sensor 1 failed" in line]
    assert len(said) == 2
    assert f'node "b": sensor 1 failed in round 0 {first}' in said[0]
    assert "in round 3 (OSError: x温温" in said[1]
    assert "sensor error" in last_row_of("b", driven)
    assert "\x1b" not in flashed.err + driven.err
    assert "failed" not in drive(desk, "--simulate", "--rounds", 2).err


def test_a_sensor_with_nothing_to_say_is_no_error(desk, here):
    (here / "probe.py").write_text("def read():\n    return None\n")
    write_scenario(here, b=FUNCTION)
    assert "failed" not in desk.flashed(a="pico", b="pico").err
    outcome = drive(desk, "--rounds", 2)
    assert outcome.status == 0
    assert "failed" not in outcome.err
    assert "sensor error" not in outcome.err


def test_whatever_changed_since_the_flash_is_named(desk, here):
    files = {
        "probe.py": "import driver\ndef read():\n    return driver.LEVEL\n",
        "driver.py": "LEVEL = 1\n",
        "app.py": APP.format(mark=""),
    }
    for name, text in files.items():
        (here / name).write_text(text)
    adc = 'sensor = {kind = "adc", pin = 34, scale = 2}'
    write_scenario(here, a=adc, b=f'{FUNCTION}\napp = "app.py"', more="[radio]\nchannel = 6")
    desk.flashed(a="esp32", b="esp32")
    for name, old, new, words in [
        ("s.toml", "pin = 34", "pin = 35", ['node "a"', "sensor settings"]),
        ("s.toml", "scale = 2", "scale = 3", ['node "a"', "sensor settings"]),
        ("s.toml", "channel = 6", "channel = 7", ["radio settings"]),
        ("driver.py", "1", "2", ['node "b"', "code"]),
        ("app.py", "print", "repr", ['node "b"', "code"]),
    ]:
        text = (here / name).read_text()
        (here / name).write_text(text.replace(old, new))
        assert drive(desk, "--rounds", 1).refused(*words, "`freshmote flash` again", status=1)
        (here / name).write_text(text)
    (here / "s.key").unlink()
    (here / "driver.py").write_text("LEVEL = 1  # a comment changes nothing on the board\n")
    assert drive(desk, "--rounds", 1).status == 0


def test_chips_convert_ahead_of_the_hosts_rounds(desk, here):
    write_scenario(
        here,
        period=1,
        a='sensor = {kind = "ds18b20", pin = 4, offset = -20}',
        b='sensor = {kind = "bme280", sda = 21, scl = 22, offset = -20}',
    )
    assert "failed" not in desk.flashed(a="esp32", b="esp32").err
    assert drive(desk, "--rounds", 5).status == 0
    _, first, *rows = rows_of(here / "driven/readings.csv")
    assert first == ["0", "", ""]
    for column in (1, 2):  # the emulated room is at 21.5 degrees
        readings = [float(row[column]) for row in rows if row[column]]
        assert len(readings) >= 2  # a busy machine may make a round late
        assert readings == pytest.approx([1.5] * len(readings), abs=0.02)
