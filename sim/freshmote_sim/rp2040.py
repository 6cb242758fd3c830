"""An emulated Pico (rp2040py) that runs only while it is being waited for."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from freshmote_bridge.errors import ToolError
from freshmote_bridge.toolchain import optional_module

CYCLES_PER_US = 125
UF2_VARIABLE = "FRESHMOTE_PICO_UF2"
_PATIENCE_NS = 30e9  # of emulated time
_USB_QUEUE = 512
_RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"


def pico_uf2() -> Path:
    path = Path(os.environ.get(UF2_VARIABLE, ""))
    if not path.is_file():
        raise ToolError(
            f"the emulated Pico needs MicroPython; download the RPI_PICO .uf2 file from "
            f"micropython.org and set {UF2_VARIABLE} to its path"
        )
    with path.open("rb") as file:
        if file.read(4) != b"UF2\n":
            raise ToolError(f"{path} is not a UF2 file; point {UF2_VARIABLE} at one")
    return path


class Pico:
    """Stock MicroPython with `files` on its flash, and its USB serial port as a stream."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        boards = optional_module("rp2040py.boards", "pico")
        self._execute = optional_module("rp2040py.execute_batch", "pico").execute_batch
        board = boards.resolve_firmware(boards.BOARDS["pico"], "micropython", str(pico_uf2()))
        layout = board.layout
        with tempfile.TemporaryDirectory() as folder:
            filesystem = Path(folder, "littlefs.img")
            filesystem.write_bytes(_littlefs(files, layout.fs_blocksize, layout.fs_blockcount))
            device_type = optional_module("rp2040py.device", "pico").MicroPythonDevice
            self.device = device_type(board=board, filesystem=filesystem)
        self._received = bytearray()
        self._unsent = bytearray()
        self._wanted = 0
        self._connected = False
        self.device.cdc.on_serial_data = self._on_data
        self.device.cdc.on_device_connected = self._on_connected
        # rp2040py answers every USB read at once, empty or not, and the interrupts then take two
        # cycles in three. Like a real host, hold the answer back until there is data.
        self._answer_read = self.device.cdc.usb.on_endpoint_read
        self._held_read: tuple[int, int] | None = None
        self.device.cdc.usb.on_endpoint_read = self._on_read
        self.device.mcu.core.pc = 0x10000000  # the start of flash
        deadline = self._nanos() + _PATIENCE_NS
        while not self._connected:
            if self._nanos() > deadline:
                raise ToolError(f"{pico_uf2()} did not boot; use the RPI_PICO build")
            self._step()

    def start(self, code: str) -> None:
        """Start `code` in the raw REPL. What it prints is then there to read."""
        self.write(b"\r\x03\x01")
        self.read_until(_RAW_PROMPT)
        self.write(code.encode() + b"\x04")
        self.read_until(b"OK")

    def run(self, code: str) -> str:
        """Run `code` to its end, and return what it printed."""
        self.start(code)
        printed, error = self.read_until(b"\x04")[:-1], self.read_until(b"\x04")[:-1]
        if error:
            raise ToolError(error.decode(errors="replace"))
        return printed.decode()

    def write(self, data: bytes) -> None:
        self._unsent += data

    def read(self, size: int) -> bytes:
        self._wanted = size
        deadline = self._nanos() + _PATIENCE_NS
        while len(self._received) < size and self._nanos() < deadline:
            if self._received.endswith(b"\r\n\x04>"):  # back at the REPL after an exception
                break
            self._step()
        data = bytes(self._received[:size])
        del self._received[:size]
        return data

    def read_until(self, ending: bytes) -> bytes:
        data = b""
        while not data.endswith(ending):
            if not (byte := self.read(1)):
                raise ToolError("the emulated Pico fell silent; try another UF2 file")
            data += byte
        return data

    def run_briefly(self) -> bytes:
        """What it printed meanwhile."""
        self._wanted = _USB_QUEUE
        self._step()
        data, self._received = bytes(self._received), bytearray()
        return data

    def _nanos(self) -> float:
        return float(self.device.simulator.clock.nanos)

    def _step(self) -> None:
        room = _USB_QUEUE - self.device.cdc.tx_fifo.item_count
        for byte in self._unsent[:room]:
            self.device.cdc.send_serial_byte(byte)
        del self._unsent[:room]
        if self._held_read:
            held, self._held_read = self._held_read, None
            self._on_read(*held)
        self.device.simulator.stopped = False
        self._execute(self.device.simulator, 1)

    def _on_read(self, endpoint: int, size: int) -> None:
        if endpoint == 0 or self.device.cdc.tx_fifo.item_count:
            self._answer_read(endpoint, size)
        else:
            self._held_read = endpoint, size

    def _on_connected(self) -> None:
        self._connected = True

    def _on_data(self, data: bytes) -> None:
        self._received += data
        if len(self._received) >= self._wanted:
            self.device.simulator.stopped = True


def _littlefs(files: Mapping[str, bytes], block_size: int, block_count: int) -> bytes:
    littlefs = optional_module("littlefs", "pico")
    filesystem = littlefs.LittleFS(
        block_size=block_size, block_count=block_count, prog_size=256, disk_version=0x00020000
    )
    for path, data in files.items():
        filesystem.makedirs(f"/{PurePosixPath(path).parent}".rstrip("."), exist_ok=True)
        with filesystem.open(f"/{path}", "wb") as file:
            file.write(data)
    return bytes(filesystem.context.buffer)
