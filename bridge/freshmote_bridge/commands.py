"""The host's side of the firmware's tether: commands out, reports back."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from freshmote_fw import formats

from .cpython_port import stock_firmware

BROADCAST = struct.pack("<HH", formats.BROADCAST, 0)
END = struct.pack("<HH", formats.END, 0)
AWAITED = struct.pack("<HH", formats.AWAITED, 0)
_ROUND_MASK = stock_firmware().frame.ROUND_MASK


@dataclass(frozen=True)
class Report:
    """A mote at the start of a round."""

    ages: NDArray[np.uint16]  # (sources,)
    levels: NDArray[np.uint16]  # (sources,)
    read_out: int  # 0, or a fallback's number
    estimate: NDArray[np.int32]  # (states,), in counts
    readings: NDArray[np.int32] | None  # any may be NO_VALUE
    frames: list[bytes]


@dataclass(frozen=True)
class Closing:
    """A mote at the end of a round."""

    health: int
    saturations: int
    counts: tuple[int, ...]  # frames by outcome since its start, modulo 2**16
    fates: NDArray[np.uint8]  # of its readings
    heard: int  # a bit per sender


def start(late: bool) -> bytes:
    return struct.pack("<HH", formats.START, formats.START_LATE if late else 0)


def started(reply: bytes) -> tuple[int, bool]:
    """The tether's version, and whether its radio, if it has one, is up."""
    version, is_ready = struct.unpack("<HH", reply)
    return version, bool(is_ready)


def awaited(reply: bytes) -> int:
    """A bit for each sender that the mote listens to in this round, and has not yet heard."""
    return int.from_bytes(reply, "little")


def sensor_error(row: int) -> bytes:
    """Its reply is the text of the exception in that row's latest reading, or empty."""
    return struct.pack("<HH", formats.SENSOR_ERROR, row)


def snapshot(part: int) -> bytes:
    """For a mote with no host. Asking for slice 0 takes the snapshot that the others are of."""
    return struct.pack("<HH", formats.SNAPSHOT, part)


def packet_text(sequence: int, payload: bytes, more: bool = False) -> bytes:
    packets = stock_firmware().packets
    packet = bytearray([sequence, more]) + payload + bytes(3)
    text = bytearray(packets.text_size(len(payload)))
    return bytes(text[: packets.encode(text, packet, len(packet) - 3)])


class TetherCodec:
    """The commands and reports whose layout depends on the design."""

    def __init__(
        self, states: int, sources: int, readings: list[int], frame_bytes: int, has_levels: bool
    ) -> None:
        """`readings` has each node's number of sensors."""
        self._states = states
        self._sources = sources
        self._has_levels = has_levels
        self._frame_bytes = frame_bytes
        self._readings = readings
        self._mask_bytes = 2 * ((len(readings) + 15) // 16)

    def begin(
        self,
        node: int,
        k: int,
        options: int,
        readings: NDArray[np.int32] | None,
        audible: Iterable[int],
    ) -> bytes:
        values = bytes(4 * self._readings[node])
        if readings is not None:
            options |= formats.READINGS_GIVEN
            values = readings.astype("<i4").tobytes()
        mask = sum(1 << sender for sender in audible).to_bytes(self._mask_bytes, "little")
        return struct.pack("<HHI", formats.BEGIN, options, k & _ROUND_MASK) + values + mask

    def report(self, node: int, reply: bytes) -> Report:
        states = self._states
        values = np.frombuffer(reply, "<i4", states + self._readings[node])
        ages_at = len(reply) - 4 - self._sources * (4 if self._has_levels else 2)
        starts = range(values.nbytes, ages_at, self._frame_bytes)
        frames = [reply[at : at + self._frame_bytes] for at in starts]
        ages, levels = np.split(np.frombuffer(reply[ages_at:-4], "<u2"), [self._sources])
        levels = levels if self._has_levels else np.zeros_like(ages)
        read_out, has_readings = struct.unpack("<HH", reply[-4:])
        readings = values[states:] if has_readings else None
        return Report(ages, levels, read_out, values[:states], readings, frames)

    def closing(self, node: int, reply: bytes) -> Closing:
        health, saturations, *counts = struct.unpack_from(f"<{2 + formats.OUTCOMES}H", reply)
        fates = np.frombuffer(reply, np.uint8, self._readings[node], 4 + 2 * formats.OUTCOMES)
        heard = int.from_bytes(reply[-self._mask_bytes :], "little")
        return Closing(health, saturations, tuple(counts), fates, heard)
