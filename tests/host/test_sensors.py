"""Sensor chips from the scenario to the board: refusals, timing, the field and flashing."""

import re
import tomllib
from itertools import pairwise

import numpy as np
import pytest

import freshmote
from freshmote._deploy.ports.launcher import Launcher
from freshmote._field import flashed
from freshmote_bridge.toolchain import compile_module
from freshmote_sim.field.air import Air
from freshmote_sim.field.events import Events
from freshmote_sim.field.station import CONFIG, IMAGE, Station
from freshmote_sim.rp2040 import Pico
from support.command import cli, rows_of
from support.desk import bundle_of, files_of, heard_on, write_scenario

DS18B20 = '{kind = "ds18b20", pin = 4}'
DHT22 = '{kind = "dht22", pin = 5}'
SHT31 = '{kind = "SHT31", sda = 21, scl = 22}'
SHT40 = '{kind = "sht40", sda = 21, scl = 22, address = 0x45}'
BME280 = '{kind = "bme280", sda = 21, scl = 22}'
BMP280 = '{kind = "bmp280", sda = 21, scl = 22, address = 0x77}'
ALL = [DS18B20, DHT22, SHT31, SHT40, BME280, BMP280]


def scenario(sensors, period, every=1, board="esp32"):
    return f"""
period = {period}
plant = {{time = "discrete", A = [[0.99]], offset = 20, range = 50, noise = 0.1}}
[[node]]
name = "a"
board = "{board}"
C = {[[1]] * len(sensors)}
noise = 0.1
every = {every}
sensor = [{", ".join(sensors)}]
[[node]]
name = "b"
"""


def design(here, *settings, **more):
    (here / "s.toml").write_text(scenario(*settings, **more))
    return cli("design", "s.toml")


class Mote(Station):
    """Node a, alone in air that warms by a degree a second."""

    def __init__(self, *settings):
        loaded = freshmote.Scenario(tomllib.loads(scenario(*settings)))
        self._candidate = freshmote.design(loaded)._choice.chosen
        self.events, self.rounds, self.sent_at = Events(), [], []
        air = Air(self.events, 2, np.zeros((0, 2), int), None, None)
        files = flashed(self._candidate, 0)
        super().__init__(0, files, self.events, air, None, Mote._note, lambda _, row, t: t % 60)
        self.switch_on()

    def send(self, packet):
        rounds = self.program.rounds
        self.sent_at.append((rounds.clock.phase() - rounds._send_at) / 1e6)

    def values(self, sampled):
        counts = np.frombuffer(sampled, np.int32)
        values = counts * self._candidate.build.images.tables.reading_units + 20
        return np.where(counts == -(2**31), np.nan, values)

    def _note(self):
        self.rounds.append((self.clock.now, self.values(self.program.rounds._sampled)))

    def ages(self, first=1):
        """Of each round's readings, in seconds."""
        return np.array([now - values for now, values in self.rounds[first:]])


@pytest.mark.parametrize(
    ("sensors", "period", "oldest"),
    [
        ([DS18B20], 1, 0.12),
        ([SHT40], 0.05, 0.02),
        ([BME280, SHT31], 0.25, 0.05),
        ([DHT22], 5, 2.5),
        (ALL, 5, [0.25, 2.6, 0.5, 0.5, 0.5, 0.5]),
    ],
)
def test_readings_are_fresh_and_no_slot_is_missed(sensors, period, oldest):
    """The field wakes a mote only when poll() says that something is due."""
    mote = Mote(sensors, period)
    mote.events.run_until(10.5 * period)
    assert len(mote.rounds) == 11 and len(mote.sent_at) >= 10
    assert not mote.gave_up and not mote.errors
    assert (mote.ages() > -0.06).all() and (mote.ages() < oldest).all()
    assert max(mote.sent_at) < 0.001
    # Hearing nobody, it restarts its radio after eight rounds, which takes time.
    assert max(abs(b[0] - a[0] - period) for a, b in pairwise(mote.rounds[1:8])) < 1e-4


def test_a_start_gives_way_to_the_motes_own_frame():
    mote = Mote([DS18B20], 1)  # over 256 rounds, the frame's jitter sweeps across the start
    mote.events.run_until(260)
    assert max(mote.sent_at) < 0.001 and not mote.gave_up
    assert not np.isnan(mote.ages()).any()


def test_a_conversion_may_span_rounds_in_which_it_is_not_read():
    mote = Mote([DS18B20], 0.2, 5)
    mote.events.run_until(4.1)
    ages = mote.ages(0)[:, 0]
    assert np.flatnonzero(np.isfinite(ages)).tolist() == [5, 10, 15, 20]
    assert np.nanmax(ages) < 0.12 and not mote.gave_up


def test_a_start_that_a_stall_delays_costs_one_reading_and_says_so():
    mote = Mote([DS18B20], 1)
    mote.events.at(2.15, mote.stall, 0.15)
    mote.events.run_until(3.1)
    assert "lengthen the period" in str(mote.program.rounds._sensor.errors[0])
    mote.events.run_until(5.1)
    assert np.isnan(mote.ages()[:, 0]).tolist() == [False, False, True, False, False]
    assert mote.gave_up["late readings"] == 1


def test_an_unplugged_chip_costs_only_its_own_rows_and_names_itself():
    mote = Mote([DS18B20, BME280], 1)
    chips, errors = mote.hardware.wiring.chips, mote.program.rounds._sensor.errors
    chip = chips.pop((4,))
    mote.events.run_until(2.1)
    assert "DS18B20 on pin 4 does not answer" in str(errors[0]) and errors[1] is None
    chips[4,] = chip
    mote.events.run_until(3.1)
    assert np.isnan(mote.ages()).tolist() == [[True, False], [True, False], [False, False]]
    assert errors == [None, None]


def sensors_of(mote):
    return mote.firmware.launch.Parts(IMAGE, CONFIG).sensor()


def test_try_all_reads_every_chip_and_keeps_each_error():
    mote = Mote(ALL, 5)
    del mote.hardware.wiring.chips[21, 22, 0x45]
    mote.clock.spend(1)
    sensors = sensors_of(mote)
    sensors.try_all()
    assert [bool(error) for error in sensors.errors] == [False, False, False, True, False, False]
    assert list(sensors._is_read) == [1, 1, 1, 0, 1, 1]


def test_under_a_host_chips_convert_ahead_of_its_uneven_rounds():
    mote = Mote([DS18B20, BME280], 1)
    sensors, sampled, ages = sensors_of(mote), bytearray(8), []
    for number, gap in enumerate([1, 0.95, 1.05, 1, 5, 1, 1]):
        began = mote.clock.now
        sensors.read_into(sampled, 0, number)
        assert mote.clock.now == began
        ages.append(began - mote.values(sampled))
        while mote.clock.now < began + gap:
            sensors.follow_host(number)
            mote.clock.spend(0.001)
    # None before the first round, and none that went stale while the host was away.
    assert np.flatnonzero(np.isnan(ages).any(axis=1)).tolist() == [0, 5]
    assert np.nanmax(ages) < 0.25


@pytest.mark.parametrize(("sensors", "period"), [([DS18B20], 0.5), ([DHT22], 3), (ALL, 0.1)])
def test_a_period_too_short_is_refused_with_remedies_that_work(here, sensors, period):
    outcome = design(here, sensors, period)
    assert outcome.refused("s.toml", 'node "a"', "sensor", "set period = ")
    remedies = [(float(re.search(r"period = ([\d.]+)", outcome.err)[1]), 1)]
    remedies += [(period, int(every)) for every in re.findall(r"every = (\d+)", outcome.err)]
    assert len(remedies) == (1 if sensors is ALL else 2)
    for enough, every in remedies:
        mote = Mote(sensors, enough, every)
        mote.events.run_until((4 * every + 0.5) * enough)
        assert not mote.gave_up and np.isfinite(mote.ages()[every - 1 :: every]).all()


def test_design_counts_a_chips_time(here):
    def milliseconds(sensor):
        (here / "s.toml").write_text(scenario([sensor], 5))
        return 1000 * cli("design", "s.toml", "--json").json["nodes"][0]["seconds_per_round"]

    assert 268 < milliseconds(DHT22) - milliseconds('{kind = "temperature"}') < 300


@pytest.mark.parametrize(
    ("sensors", "words"),
    [
        (['{kind = "ds18b20"}'], ["sensor.pin", "missing"]),
        (['{kind = "ds18b20", pin = 34}'], ["sensor.pin", "only an input"]),
        (['{kind = "sht31", sda = 21, scl = 6}'], ["sensor.scl", "use one of"]),
        (['{kind = "sht31", sda = 21, scl = 21}'], ["sensor.scl", "same pin"]),
        (['{kind = "sht31", pin = 4}'], ["sensor.pin", "no meaning"]),
        (['{kind = "bme280", sda = 21, scl = 22, address = 76}'], ["address", "0x76 or 0x77"]),
        (['{kind = "bmp280", sda = 21, scl = 22, quantity = "humidity"}'], ["sensor.quantity"]),
        ([DS18B20, DS18B20], ["two rows", "its own pin"]),
        ([DS18B20, '{kind = "dht22", pin = 4}'], ["pin 4 serves both"]),
        ([SHT31, '{kind = "bme280", sda = 22, scl = 21}'], ["serves both"]),
        ([SHT31, '{kind = "sht40", sda = 21, scl = 22}'], ["sensor.address", "0x44"]),
    ],
)
def test_wiring_that_cannot_work_is_refused(here, sensors, words):
    assert design(here, sensors, 10).refused("s.toml", 'node "a"', *words)


def test_channel_13_opens_with_a_warning_and_is_not_flashed_to_an_esp32(desk, here):
    write_scenario(here, more="[radio]\nchannel = 13")
    outcome = cli("design", "s.toml")
    assert outcome.status == 0 and "radio.channel: is 13" in outcome.err
    desk.plug_in("a", "esp32")
    assert desk.flash().refused("radio.channel", "from 1 to 11")
    assert not (here / "a/main.py").exists()
    for harmless in ("channel = 11", 'channel = 13\nssid = "lab"'):
        write_scenario(here, more=f"[radio]\n{harmless}")
        assert "channel" not in cli("design", "s.toml").err


def test_a_board_carries_only_the_drivers_that_it_uses(here):
    def carried(sensor):
        (here / "s.toml").write_text(scenario([sensor], 5))
        paths = " ".join(bundle_of("s.toml", 0, "esp32", "xtensawin").files)
        return set(re.findall(r"sensors/(\w+)\.mpy", paths)) - {"__init__", "sampling"}

    assert carried('{kind = "temperature"}') == set()
    assert carried(DS18B20) == {"schedule", "ds18b20"}
    assert carried(SHT31) == {"schedule", "sht", "i2c"}


def test_the_greenhouse_runs_its_drivers_in_the_field(here):
    cli("init", "greenhouse")
    with (here / "greenhouse.toml").open("a") as file:
        file.write('[[fault]]\nkind = "sensor"\nnode = "roof"\nround = 20\nrounds = 5\n')
    options = ("--engine", "field", "--rounds", 60, "--out", "out", "--json")
    summary = cli("run", "greenhouse.toml", *options).json
    assert summary["field"]["gave_up"] == {}
    rows = rows_of(here / "out/readings.csv")[1:]
    assert [k for k, row in enumerate(rows) if not row[3]] == [0, *range(20, 25)]
    truth = np.array(rows_of(here / "out/truth.csv")[-1][1:], float)
    for row in rows_of(here / "out/estimates.csv")[-2:]:
        assert (abs(np.array(row[2:5], float) - truth) < [0.3, 0.6, 2]).all()


def test_the_greenhouse_is_flashed_runs_alone_and_is_driven(desk, here):
    cli("init", "greenhouse")
    text = (here / "greenhouse.toml").read_text("utf-8").replace("period = 10.0", "period = 1.0")
    (here / "s.toml").write_text(text.replace('"bed"', '"bed"\napp = "app.py"'), "utf-8")
    (here / "app.py").write_text(
        "def on_round(e):\n    print('at', *(round(e.value(i)) for i in range(3)))\n"
    )
    assert "warning" not in desk.flashed(bed="esp32", roof="esp32").err
    # Emulated boards stand in a room at 21.5 degrees and 45%.
    settled = re.compile(r"at 2[12] 2[12] 45")
    assert settled.search(heard_on(desk.boards["bed"].port, settled.search))
    driven = cli("drive", "s.toml", *desk.ports, "--rounds", 4, "--out", "out")
    assert driven.status == 0, driven.err
    first, *later = (row[1:] for row in rows_of(here / "out/readings.csv")[1:])
    whole = np.array([row for row in later if all(row)], float)  # a busy host may cost a round
    assert not any(first) and len(whole)
    assert abs(whole - [21.5, 21.5, 45]).max() < 0.02


# Buses that allocate nothing themselves, and play back what the stand-in chips once sent.
PLAYBACK = """
import machine, micropython, sys
class Buses:
    Pin, buf = machine.Pin, b"\\x01\\xc8\\x80\\x02\\x4b"
    def __call__(self, *args, **more): return self
    def reset(self): return True
    def measure(self): pass
    def writebyte(self, byte): pass
    def crc8(self, data): return 0
    def writeto(self, address, data): return len(data)
    def readbyte(self):
        self.at += 1
        return ONE_WIRE[(self.at - 1) % 17]
    @micropython.native
    def readfrom_into(self, address, data):
        for i in range(len(data)):
            data[i] = I2C[len(data)][i]
buses = sys.modules["machine"] = sys.modules["onewire"] = sys.modules["dht"] = Buses()
buses.at = 0
buses.SoftI2C = buses.OneWire = buses.DHT22 = buses
sys.path.insert(0, FIRMWARE)
from freshmote_fw import launch
from freshmote_fw.timing import standalone
class Clock:
    def now(self): return self.us
    def ticks_ms(self): return self.us // 1000
    def ticks_diff(self, a, b): return a - b
    def sleep_us(self, us): pass
clock = sys.modules["time"] = Clock()
clock.us = 0
parts = launch.Parts(IMAGE, CONFIG)
sensors = parts.sensor()
rounds = standalone.Standalone(parts.mote, clock, None, sensors, None)
def run():
    micropython.heap_lock()
    while parts.mote.round < 1:
        clock.us += rounds.poll()
    micropython.heap_unlock()
run()
print(list(sensors._is_read), sensors.errors)
"""


@pytest.mark.thorough
def test_working_chips_allocate_nothing_on_the_pico(here, uf2):
    sensors = [DS18B20, DHT22, SHT31, BME280]
    mote, i2c = Mote(sensors, 5), {}
    for place in ((21, 22, 0x44), (21, 22, 0x76)):
        chip = mote.hardware.wiring.chips[place]
        chip.read = lambda size, read=chip.read: i2c.setdefault(size, read(size))
    mote.events.run_until(5.1)
    one_wire = b"\x28" + bytes(7) + b"\x91\x01\x5a\xa5\x7f\xff\x0f\x10\x00"
    (here / "s.toml").write_text(scenario(sensors, 5, board="pico"))
    files = files_of(bundle_of("s.toml", 0, "pico", "armv6m"))
    launcher = Launcher.read(files.pop("main.py"))
    places = launcher.firmware, launcher.image, launcher.config
    code = f"FIRMWARE, IMAGE, CONFIG, I2C, ONE_WIRE = {(*places, i2c, one_wire)!r}{PLAYBACK}"
    files["playback.mpy"] = compile_module(code.encode(), "playback.py", "armv6m")
    assert Pico(files).run("import playback").strip() == "[1, 1, 1, 1] [None, None, None, None]"
