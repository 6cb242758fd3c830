"""Serves emulated motes' tethers over a raw byte stream, and meters each command.

In: node, length, command. Out: length, cost, reply. On the unix port the cost is the bytes
allocated. On the Pico it is microseconds, and the heap is locked, so an allocation is a crash.
"""

import gc
import struct
import sys
import time

import machine
import micropython

from freshmote_fw.arithmetic.selftest import choose_kernel
from freshmote_fw.mote import Mote
from freshmote_fw.serial.tether import Tether
from freshmote_fw.storage.image import read_image


def _metered_by_heap(tether: Tether, length: int) -> tuple[int, int]:
    before = micropython.mem_total()  # type: ignore[attr-defined]
    length = tether.handle(length)
    allocated = micropython.mem_total() - before  # type: ignore[attr-defined]
    return length, allocated


def _metered_by_clock(tether: Tether, length: int) -> tuple[int, int]:
    interrupts = machine.disable_irq()  # idle USB traffic would be counted too
    micropython.heap_lock()
    try:
        before = time.ticks_us()
        length = tether.handle(length)
        after = time.ticks_us()
    finally:
        micropython.heap_unlock()
        machine.enable_irq(interrupts)
    return length, time.ticks_diff(after, before)


def serve(folder: str, nodes: list[int], key: bytes) -> None:
    _, kernel = choose_kernel()
    tethers = {}
    for node in nodes:
        gc.collect()
        image = read_image("%s/%d.bin" % (folder, node))
        tethers[node] = Tether(Mote(image, key, kernel), None, None)
    metered = _metered_by_heap
    if sys.platform == "rp2":
        micropython.kbd_intr(-1)
        metered = _metered_by_clock
    read = sys.stdin.buffer.readinto  # type: ignore[attr-defined]
    write = sys.stdout.buffer.write
    header = bytearray(4)
    write(b"ready")
    while read(header):
        node, length = struct.unpack("<HH", header)
        read(memoryview(tethers[node].request)[:length])
        length, cost = metered(tethers[node], length)
        write(struct.pack("<2sHI", b"ok", length, cost) + tethers[node].reply[:length])
