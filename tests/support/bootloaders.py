"""Boards with no MicroPython: an ESP32's serial bootloader, and a Pico's boot drive."""

import hashlib
import struct
import threading
import zlib
from contextlib import contextmanager
from typing import NamedTuple

import serial
from esptool.bin_image import ImageSegment, LoadFirmwareImage
from esptool.targets import CHIP_DEFS

from support.desk import port_served_by

BANNER = b"MicroPython v1.25.0 on 2025-04-15; "
RP2040, RP2350_ARM, RP2350_RISCV, ABSOLUTE = 0xE48BFF56, 0xE48BFF59, 0xE48BFF5A, 0xE48BFF57


class Chip(NamedTuple):
    id: int | None  # the first ESP32 has only a magic register
    boots_from: int  # as MicroPython's board.json files have it
    spi: int  # the flash controller's registers
    spi_data: int


CHIPS = {
    "esp32": Chip(None, 0x1000, 0x3FF42000, 0x80),
    "esp32s3": Chip(9, 0, 0x60002000, 0x58),
    "esp32c3": Chip(5, 0, 0x60002000, 0x58),
    "esp32c6": Chip(13, 0, 0x60003000, 0x58),
}
_FLASH_BYTES, _FLASH_ID = 4 << 20, 0x1640EF
_MEM_END, _SYNC, _WRITE_REG, _READ_REG, _MD5, _SECURITY_INFO = 6, 8, 9, 10, 0x13, 0x14
_DEFLATE_BEGIN, _DEFLATE_DATA, _ERASE_FLASH = 0x10, 0x11, 0xD0
_ONLY_ACKNOWLEDGED = {0x05, 0x07, 0x0B, 0x0D, 0x0F, 0x12}  # RAM, SPI set-up, baud, end of data


def esp_program(chip, text):
    """Laid out and hashed by esptool."""
    header = struct.pack("<BBBBI", 0xE9, 0, 2, 0x20, 0x40080000) + bytes(16)
    image = LoadFirmwareImage(chip, header + bytes(7) + b"\xef")
    image.chip_id, image.append_digest = CHIP_DEFS[chip].IMAGE_CHIP_ID, True
    image.segments = [ImageSegment(0x3FFB0000, text)]
    image.segments[0].name = ""
    return image.save(None)


def esp_image(chip, text=BANNER):
    """As MicroPython's makeimg.py joins the parts."""
    table = b"".join(
        struct.pack("<2sBBII16sI", b"\xaa\x50", *partition, 0)
        for partition in ((1, 2, 0x9000, 0x6000, b"nvs"), (0, 0, 0x10000, 0x1F0000, b"factory"))
    )
    start = CHIPS[chip].boots_from
    flash = (bytes(start) + esp_program(chip, b"boot")).ljust(0x8000, b"\xff") + table
    return (flash.ljust(0x10000, b"\xff") + esp_program(chip, text + bytes(range(256)) * 9))[start:]


def uf2_image(family, text=BANNER):
    def block(family, number, total, payload):
        fields = (0x0A324655, 0x9E5D5157, 0x2000, 0x10000000 + 256 * number, 256, number, total)
        return struct.pack("<8I476sI", *fields, family, payload, 0x0AB16F30)

    program = (bytes(250) + text).ljust(1024)  # the text straddles two blocks
    erratum = block(ABSOLUTE, 0, 2, b"\xef" * 256) if family in (RP2350_ARM, RP2350_RISCV) else b""
    return erratum + b"".join(block(family, n, 4, program[256 * n :][:256]) for n in range(4))


class EspBootloader:
    """Speaks the serial protocol of the ROM, and of esptool's stub once that is started.

    A pseudo-terminal has no reset line, so text after a verified write stands for the reset.
    If the chip then finds a program, its port leads to `micropython`, an emulated board's.
    """

    def __init__(self, chip, micropython=None):
        self.flash = bytearray(b"\x5a" * _FLASH_BYTES)
        self.was_changed = self.has_bad_cell = False
        self._chip, self._micropython = CHIPS[chip], micropython
        self._is_stub = self._was_verified = False
        self._frame = self._line = None
        self._registers = {0x40001000: 0x00F01D83} if self._chip.id is None else {}

    @contextmanager
    def plugged_in(self):
        try:
            with port_served_by(self._respond) as port:
                yield port
        finally:
            if self._line:
                self._line.close()

    def _respond(self, data):
        is_text = data[:1] not in (b"", b"\xc0") and self._frame is None
        if is_text and not self._line:
            if not (self._was_verified and self.flash[self._chip.boots_from] == 0xE9):
                return b"invalid header: 0xffffffff\r\n"
            self._line = self._micropython and serial.Serial(self._micropython, timeout=0)
        if self._line:
            self._line.write(data)
            return self._line.read(4096)
        return b"".join(
            b"\xc0" + reply.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"
            for packet in self._packets(data)
            for reply in self._replies(packet[1], packet[8:])
        )

    def _packets(self, data):
        for byte in data:
            if byte == 0xC0 and self._frame:
                frame, self._frame = bytes(self._frame), None
                yield frame.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")
            elif byte == 0xC0:
                self._frame = bytearray()
            elif self._frame is not None:
                self._frame.append(byte)

    def _replies(self, command, body):
        def reply(value=0, data=b"", status=b"\0\0"):
            data += status if self._is_stub else status + b"\0\0"
            return struct.pack("<BBHI", 1, command, len(data), value) + data

        words = struct.unpack_from(f"<{min(4, len(body) // 4)}I", body)
        if command == _SYNC:
            self._is_stub = False  # esptool has reset the chip
            return [reply(0x20120707)] * 8
        if command == _READ_REG:
            return [reply(self._registers.get(words[0], 0))]
        if command == _SECURITY_INFO and self._chip.id is not None:
            return [reply(data=struct.pack("<12xII", self._chip.id, 0))]
        if command == _MEM_END:
            replies, self._is_stub = [reply(), b"OHAI"], True
            return replies
        if command == _MD5 and self._is_stub:
            self._was_verified = not self.has_bad_cell
            return [reply(data=hashlib.md5(self.flash[words[0] :][: words[1]]).digest())]
        return [reply() if self._obeys(command, words, body) else reply(status=b"\x01\x05")]

    def _obeys(self, command, words, body):
        if command == _WRITE_REG:
            if words[0] == self._chip.spi:  # any command to the flash chip gets its JEDEC id
                self._registers[self._chip.spi + self._chip.spi_data] = _FLASH_ID
        elif command == _ERASE_FLASH and self._is_stub:
            self.flash[:], self.was_changed = b"\xff" * _FLASH_BYTES, True
        elif command == _DEFLATE_BEGIN:
            self._at, self._inflater = words[3], zlib.decompressobj()
        elif command == _DEFLATE_DATA:
            data = self._inflater.decompress(body[16:])
            self.flash[self._at : self._at + len(data)] = data
            self.flash[self._at] ^= self.has_bad_cell
            self._at, self.was_changed = self._at + len(data), True
        else:
            return command in _ONLY_ACKNOWLEDGED
        return True


@contextmanager
def boot_drive(folder, board_id, family=None, restart=lambda: None):
    """Goes away and calls `restart` once it has every block of a UF2 of its family."""
    folder.mkdir()
    info, done = folder / "INFO_UF2.TXT", threading.Event()
    info.write_text(f"UF2 Bootloader v3.0\nModel: Raspberry Pi RP2\nBoard-ID: {board_id}\n")

    def watch():
        while not done.wait(0.02):
            data = b"".join(path.read_bytes() for path in folder.glob("*.uf2"))
            blocks = struct.iter_unpack("<20xIII480x", data[: len(data) // 512 * 512])
            mine = {(number, total) for number, total, its in blocks if its == family}
            if mine and len(mine) == max(mine)[1]:
                info.unlink()
                return restart()

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield folder
    finally:
        done.set()
        thread.join()
