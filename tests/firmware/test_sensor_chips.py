"""Each driver against a stand-in chip on its bus, and against published vectors."""

import random
import struct
from types import SimpleNamespace

import pytest

from freshmote._scenario.chips import CHIPS
from freshmote_bridge.cpython_port import Firmware
from freshmote_sim.field.chips import _STAND_INS
from freshmote_sim.field.hardware import BoardClock
from freshmote_sim.onboard.buses import Wiring
from freshmote_sim.onboard.i2c_chips import Bme280
from freshmote_sim.onboard.peripherals import Pin


class Rig:
    def __init__(self, kind, fitted=None):
        self.facts, self._fitted = CHIPS[kind], fitted or kind
        self.air = {"temperature": -7.3, "humidity": 61.2, "pressure": 987.6}
        self.clock = BoardClock(0.0, 0.0, 0.0)
        self.wiring = wiring = Wiring(self.clock)
        machine = SimpleNamespace(Pin=wiring.pin_class(Pin), SoftI2C=wiring.SoftI2C)
        self.firmware = Firmware(
            {"machine": machine, "onewire": wiring, "dht": wiring, "time": self.clock.module()}
        )
        pins = (4, 5) if self.facts.addresses else (4,)
        self._place = pins + self.facts.addresses[:1]
        self.module = getattr(self.firmware.sensors, self.facts.modules[0])
        self.driver = self.module.Chip({"kind": kind, "pins": pins, "address": self._place[-1]})
        self.plug_in()

    def plug_in(self):
        self.chip = _STAND_INS[self._fitted](self.clock, lambda name, when: self.air[name])
        self.wiring.chips = {self._place: self.chip}

    def read(self, meanwhile=lambda: None, share=1.0):
        self.clock.spend(2.01)
        began = self.clock.now
        self.driver.start()
        assert self.clock.now - began <= self.facts.start_ms / 1000
        meanwhile()
        self.clock.spend(share * (self.facts.convert_ms + 0.01) / 1000)
        began = self.clock.now
        self.driver.collect()
        assert self.clock.now - began <= self.facts.collect_ms / 1000
        scales = zip(self.facts.quantities.items(), self.driver.values, strict=False)
        return {name: scale.slope * raw + scale.zero for (name, scale), raw in scales}

    def is_right(self):
        return all(abs(value - self.air[name]) < 0.04 for name, value in self.read().items())


every_kind = pytest.mark.parametrize("kind", CHIPS)


@every_kind
def test_a_chip_reads_the_air_of_now_within_its_budgeted_time(kind):
    rig = Rig(kind)
    assert rig.is_right()
    rig.air = {"temperature": 64.1, "humidity": 3.5, "pressure": 412.0}
    assert rig.is_right()


@every_kind
def test_an_unplugged_chip_gives_no_reading_and_comes_back(kind):
    rig = Rig(kind)
    for _ in range(2):  # absent at power-on, and then after it has worked
        rig.wiring.chips = {}
        with pytest.raises(OSError, match="does not answer"):
            rig.read()
        rig.plug_in()
        assert rig.is_right()


@every_kind
def test_a_loss_of_power_during_a_conversion_gives_no_reading(kind):
    rig = Rig(kind)
    with pytest.raises(OSError, match=r"power-up|no DHT22|not answer|not finish"):
        rig.read(meanwhile=rig.plug_in)
    assert rig.is_right()


@every_kind
def test_a_conversion_cut_short_gives_no_reading(kind):
    with pytest.raises(OSError, match=r"power-up|not answer|not finish"):
        Rig(kind).read(share=0.7)


@pytest.mark.parametrize(
    ("kind", "pin"), [(kind, 4) for kind in CHIPS] + [("sht3x", 5), ("bme280", 5)]
)
def test_a_line_stuck_low_gives_no_reading(kind, pin):
    rig = Rig(kind)
    with pytest.raises(OSError, match=r"stuck low|not answer|CRC|loose"):
        rig.read(meanwhile=lambda: rig.wiring.stuck_low.add(pin))
    rig.wiring.stuck_low.clear()
    assert rig.is_right()


@pytest.mark.parametrize(
    ("kind", "fitted", "words"),
    [
        ("sht3x", "sht4x", "check sda, scl, address and kind"),
        ("sht4x", "sht3x", "check sda, scl, address and kind"),
        ("bme280", "bmp280", 'set kind = "bmp280"'),
    ],
)
def test_another_chip_than_was_named_is_not_misread(kind, fitted, words):
    with pytest.raises(OSError, match=words):
        Rig(kind, fitted).read()


def ds18b20_holding(word, byte_6=0x10):
    rig = Rig("ds18b20")

    def convert():
        rig.chip._ready_at = None
        rig.chip.scratchpad[:2], rig.chip.scratchpad[6] = struct.pack("<H", word), byte_6

    return rig.read(meanwhile=convert)["temperature"]


@pytest.mark.parametrize(
    ("word", "celsius"),
    [(0x07D0, 125), (0x0550, 85), (0x0191, 25.0625), (0, 0), (0xFF5E, -10.125), (0xFC90, -55)],
)
def test_ds18b20_words_are_sixteenths_in_twos_complement(word, celsius):
    assert ds18b20_holding(word) == celsius


def test_a_ds18b20s_known_bad_values_give_no_reading():
    with pytest.raises(OSError, match="power-up"):
        ds18b20_holding(0x0550, byte_6=0x0C)
    with pytest.raises(OSError, match="failed to convert"):
        ds18b20_holding(0x07FF)
    rig = Rig("ds18b20")

    def restart_as_a_clone():
        rig.plug_in()
        rig.chip.scratchpad[:2] = struct.pack("<H", 25 * 16)

    with pytest.raises(OSError, match="power-up"):
        rig.read(meanwhile=restart_as_a_clone)
    rig.chip.rom = b"\x10" + rig.chip.rom[1:]  # a DS18S20, which counts in half degrees
    with pytest.raises(OSError, match="another kind"):
        rig.read()


def test_the_stand_in_ds18b20_powers_up_with_a_real_chips_bytes():
    bus = Rig("ds18b20").wiring.OneWire(Pin(4))
    bus.reset()
    bus.writebyte(0xCC)
    bus.writebyte(0xBE)
    assert bytes(bus.readbyte() for _ in range(9)).hex() == "50054b467fff0c101c"


def test_a_flipped_bit_fails_the_crc():
    rig = Rig("ds18b20")
    read = rig.chip.read
    rig.chip.read = lambda: read() ^ (len(rig.chip._answer) == 8)
    with pytest.raises(OSError, match="CRC"):
        rig.read()
    for bit in range(48):
        rig = Rig("sht3x")
        rig.chip.read = lambda size, bit=bit, read=rig.chip.read: (
            int.from_bytes(read(size)) ^ 1 << bit
        ).to_bytes(size)
        with pytest.raises(OSError, match="CRC"):
            rig.read()


def dht22_sending(frame):
    rig = Rig("dht22")
    rig.chip.answer = lambda: bytes.fromhex(frame)
    return rig.read()


def test_both_encodings_of_a_dht22_below_zero_are_read():
    """Frames captured in arendst/Tasmota#14165."""
    assert dht22_sending("01C880024B") == pytest.approx({"temperature": -0.2, "humidity": 45.6})
    assert dht22_sending("0233FFF72B") == pytest.approx({"temperature": -0.9, "humidity": 56.3})
    with pytest.raises(OSError, match="checksum"):
        dht22_sending("01C880024C")
    with pytest.raises(OSError, match="DHT11"):
        dht22_sending("2D00170044")


def test_the_sht_datasheets_crc_and_limits_of_humidity():
    rig = Rig("sht4x")
    assert rig.module.crc(0xBEEF) == 0x92
    for sensed, expected in ((-4, 0), (110, 100)):
        rig.air["humidity"] = sensed
        assert rig.read()["humidity"] == pytest.approx(expected, abs=0.002)


def test_the_bmp280_datasheets_example():
    rig = Rig("bmp280")
    trim, driver = rig.chip.registers[0x88:0xA2], rig.module
    fine = driver.temperature(519888, trim)
    for t_fine in (fine, rig.chip.fine(519888)):
        assert t_fine / 5120 == pytest.approx(25.08, abs=0.005)
    for pascals in (driver.pressure(415148, fine, trim) / 16, rig.chip.pascals(415148, fine)):
        assert pascals == pytest.approx(100653.27, abs=0.5)


def test_bme280_integers_follow_the_floating_point_formulas_for_other_chips_too():
    rig, rng = Rig("bme280"), random.Random(0)
    for _ in range(300):
        spread = {
            name: tuple(round(x * rng.uniform(0.9, 1.1)) for x in getattr(Bme280, name))
            for name in "TP"
        }
        spread["H"] = (75, rng.randint(330, 390), rng.randint(0, 20), rng.randint(280, 380))
        spread["H"] += (rng.randint(-50, 50), rng.randint(-30, 30))
        rig.air = {
            "temperature": rng.uniform(-40, 85),
            "humidity": rng.uniform(0, 100),
            "pressure": rng.uniform(300, 1100),
        }
        chip = type("Other", (Bme280,), spread)(rig.clock, lambda name, when: rig.air[name])
        rig.wiring.chips = {(4, 5, 0x76): chip}
        assert rig.read() == pytest.approx(rig.air, abs=0.02)
