"""Seeded fuzzers for the firmware's parsers. `make fuzz` runs them at length."""

import random
import struct
import zlib
from collections import Counter
from types import SimpleNamespace

import numpy as np

from freshmote_bridge import commands
from freshmote_bridge.cpython_port import stock_firmware
from support.network import KEY, Network, build_of
from support.shared import example


def mutated(rng, data):
    data = bytearray(data)
    kind = rng.randrange(10)
    if kind == 0:
        return bytes(data[: rng.randrange(len(data))])
    if kind == 1:
        return bytes(data + rng.randbytes(rng.randint(1, 9)))
    if kind == 2:
        keep = rng.randrange(len(data))
        return bytes(data[:keep] + rng.randbytes(len(data) - keep))
    for _ in range(rng.choice([1, 1, 2, 8])):
        data[rng.randrange(len(data))] ^= rng.choice([1 << rng.randrange(8), rng.randrange(1, 256)])
    return bytes(data)


def fuzz_frames(count, seed):
    """A mote under attack must keep step with a twin that is left alone."""
    rng, outcomes = random.Random(seed), Counter()
    network, twin = Network(example("rooms")), Network(example("rooms"))
    graph = [(0, 1), (1, 2), (2, 3), (3, 2)]
    while outcomes.total() < count:
        readings = np.array([rng.uniform(-5, 5) for _ in range(4)])
        frames = network.open(readings)
        for _ in range(1000):
            genuine = rng.choice(frames)[0]
            if (frame := mutated(rng, genuine)) != genuine:
                outcomes[network.deliver(2, frame)] += 1
        for sender, receiver in graph:
            network.deliver(receiver, frames[sender][0])
        network.close()
        twin.step(graph, readings)
        assert np.array_equal(network.z(), twin.z()), f"seed {seed}"
        assert np.array_equal(network.ages(), twin.ages(), equal_nan=True), f"seed {seed}"
    return outcomes


def fuzz_images(count, seed):
    """With the checksum put right, an image is refused or runs within its buffers.

    On CPython an index out of bounds raises, where a board would corrupt its memory.
    """
    rng, outcomes, firmware = random.Random(seed), Counter(), stock_firmware()
    genuine = build_of(example("rooms", observer={"split": "fused"})).images.image(1)
    for _ in range(count):
        head = rng.choice([300, len(genuine)])
        body = mutated(rng, genuine[16:head]) + genuine[head:]
        data = genuine[:8] + struct.pack("<II", 16 + len(body), zlib.crc32(body)) + body
        try:
            mote = firmware.mote.Mote(
                firmware.storage.image.Image(data), KEY, firmware.arithmetic.kernel.apply
            )
        except firmware.storage.image.ImageError:
            outcomes["refused"] += 1
            continue
        mote.open_round()
        mote.observer.has_readings = True
        mote.outgoing(0, 0)
        mote.close_round()
        mote.observer.read_out()
        outcomes["ran"] += 1
    return outcomes


def spelt(packet):
    packets = stock_firmware().serial.packets
    text = bytearray(packets.text_size(len(packet)))
    return bytes(text[: packets.encode(text, bytearray(packet) + bytes(3), len(packet))])


def fuzz_serial(count, seed):
    """Damaged text is ignored, and a damaged command in good text stays within its buffers."""
    rng, outcomes, firmware = random.Random(seed), Counter(), stock_firmware()
    network = Network(example("rooms"))
    tether = stock_firmware().serial.tether
    begin = struct.pack("<HHIi", tether.BEGIN, 3, 0, 5)
    listen, speak = struct.pack("<HHH", tether.LISTEN, 1, 15), commands.speak(1, True, True)
    genuine = [begin, listen, speak, commands.END, commands.start(True), network.open()[0][0]]
    stream, answers = bytearray(), []
    console = SimpleNamespace(read=lambda wait: stream.pop(0), write=lambda *_: answers.append(1))
    link = firmware.serial.link.SerialLink(
        firmware.serial.tether.Tether(network.motes[1], None, None), console
    )
    for number in range(count):
        head, command = bytes([number % 256, rng.random() < 0.1]), rng.choice(genuine)
        text = spelt(head + mutated(rng, command))
        stream += text if rng.random() < 0.5 else mutated(rng, text)
        answers.clear()
        while stream:
            link.poll()
        outcomes["answered" if answers else "ignored"] += 1
    return outcomes


if __name__ == "__main__":
    print("frames", dict(fuzz_frames(1_000_000, 1)))
    print("images", dict(fuzz_images(50_000, 1)))
    print("serial", dict(fuzz_serial(100_000, 1)))
