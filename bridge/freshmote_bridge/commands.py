"""The host's side of the firmware's tether: commands out, reports back."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from freshmote_fw import formats

from .cpython_port import stock_firmware

_tether = stock_firmware().serial.tether
READ_SENSORS: int = _tether.READ_SENSORS  # an option of `TetherCodec.begin`
END = struct.pack("<HH", _tether.END, 0)
AWAITED = struct.pack("<HH", _tether.AWAITED, 0)
_TALLIES = struct.Struct(f"<{3 + formats.OUTCOMES}H")
_ROUND_MASK = stock_firmware().radio.frame.ROUND_MASK


@dataclass(frozen=True)
class Report:
    """A mote's round. Its estimate, ages and uncertainty indices are those after the last slot."""

    estimate: NDArray[np.int32]  # (states,), in counts
    ages: NDArray[np.uint16]  # (sources,)
    uncertainty_indices: NDArray[np.uint16]  # (sources,)
    sensor_reports: NDArray[np.uint16]  # none without a diagnosis
    uptime: int  # rounds since it started
    health: int
    saturations: int
    counts: tuple[int, ...]  # frames by outcome since its start, modulo 2**16
    fates: NDArray[np.uint8]  # of its readings


def start(late: bool) -> bytes:
    return struct.pack("<HH", _tether.START, _tether.START_LATE if late else 0)


def is_start(request: bytes) -> bool:
    return request[0] == _tether.START


def started(reply: bytes) -> tuple[int, bool]:
    """The tether's version, and whether its radio, if it has one, is up."""
    version, is_ready = struct.unpack("<HH", reply)
    return version, bool(is_ready)


def sampled(reply: bytes) -> NDArray[np.int32] | None:
    """From the reply to BEGIN: what the mote's own sensors read. Any may be NO_VALUE."""
    return np.frombuffer(reply, "<i4") if reply else None


def speak(number: int, to_host: bool, on_air: bool) -> bytes:
    """The mote's slot in the pass with this number, counted from 0."""
    options = _tether.RETURN_FRAMES * to_host | _tether.BROADCAST * on_air
    return struct.pack("<HHH", _tether.SPEAK, options, number)


def is_heard(reply: bytes) -> bool:
    """From the reply to the last of a slot's frames: has the mote weighed them all?"""
    return reply[0] <= formats.STALE


def awaited(reply: bytes) -> int:
    """From the reply to AWAITED or LISTEN: a bit for each sender that has not been heard."""
    return int.from_bytes(reply, "little")


def sensor_error(row: int) -> bytes:
    """Its reply is the text of the exception in that row's latest reading, or empty."""
    return struct.pack("<HH", _tether.SENSOR_ERROR, row)


def snapshot(part: int) -> bytes:
    """For a mote with no host. Asking for slice 0 takes the snapshot that the others are of."""
    return struct.pack("<HH", formats.SNAPSHOT, part)


def give_frame(at: int, part: bytes) -> bytes:
    """A part of one of an update's frames, which the mote weighs once the last has come."""
    return struct.pack("<HH", formats.GIVE_FRAME, at) + part


def fetch_advert(at: int) -> bytes:
    """Asking from byte 0 makes the advert that the other slices are of."""
    return struct.pack("<HH", formats.FETCH_ADVERT, at)


def packet_text(sequence: int, payload: bytes, more: bool = False) -> bytes:
    packets = stock_firmware().serial.packets
    packet = bytearray([sequence, more]) + payload + bytes(3)
    text = bytearray(packets.text_size(len(payload)))
    return bytes(text[: packets.encode(text, packet, len(packet) - 3)])


class TetherCodec:
    """The commands and reports whose layout depends on the design."""

    def __init__(
        self,
        states: int,
        sources: int,
        readings: list[int],
        frame_bytes: int,
        has_uncertainty: bool,
        report_size: int,
    ) -> None:
        """`readings` has each node's number of sensors."""
        self._states = states
        self._sources = sources
        self._has_uncertainty = has_uncertainty
        self._report_size = report_size
        self._frame_bytes = frame_bytes
        self._readings = readings
        self._mask_bytes = 2 * ((len(readings) + 15) // 16)

    def begin(self, node: int, k: int, options: int, readings: NDArray[np.int32] | None) -> bytes:
        values = bytes(4 * self._readings[node])
        if readings is not None:
            options |= _tether.READINGS_GIVEN
            values = readings.astype("<i4").tobytes()
        return struct.pack("<HHI", _tether.BEGIN, options, k & _ROUND_MASK) + values

    def listen(self, number: int, senders: Iterable[int]) -> bytes:
        """The mote's radio is to take these senders' frames of this pass, and no others."""
        mask = sum(1 << sender for sender in senders).to_bytes(self._mask_bytes, "little")
        return struct.pack("<HH", _tether.LISTEN, number) + mask

    def frames(self, reply: bytes) -> list[bytes]:
        """From the reply to SPEAK."""
        size = self._frame_bytes
        return [reply[at : at + size] for at in range(0, len(reply), size)]

    def report(self, node: int, reply: bytes) -> Report:
        """From the reply to END."""
        estimate = np.frombuffer(reply, "<i4", self._states)
        copies = np.frombuffer(
            reply, "<u2", self._sources << self._has_uncertainty, estimate.nbytes
        )
        ages = copies[len(copies) - self._sources :]
        uncertainty_indices = (
            copies[: self._sources] if self._has_uncertainty else np.zeros_like(ages)
        )
        at = estimate.nbytes + copies.nbytes
        reports = np.frombuffer(reply, "<u2", self._report_size, at)
        at += reports.nbytes
        uptime, health, saturations, *counts = _TALLIES.unpack_from(reply, at)
        fates = np.frombuffer(reply, np.uint8, self._readings[node], at + _TALLIES.size)
        return Report(
            estimate,
            ages,
            uncertainty_indices,
            reports,
            uptime,
            health,
            saturations,
            tuple(counts),
            fates,
        )
