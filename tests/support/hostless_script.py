"""Motes that keep their own rounds, on clocks that disagree. It runs on MicroPython and CPython.

The stand-ins here allocate nothing, so all that is counted is the firmware's.
"""

import struct

STEPS_PER_ROUND = 24
_TICKS_MASK = 0x3FFFFFFF
_QUEUE = 8


class Ticks:
    def __init__(self, start):
        self.count = start

    def now(self):
        return self.count


class Time:
    """The `time` module of a board that has been up for long."""

    @staticmethod
    def ticks_ms():
        return 0

    @staticmethod
    def ticks_diff(end, start):
        return 60_000


class Driver:
    """A radio that every other one hears at once."""

    least_delay_us = most_delay_us = 0
    holds_frames = True

    def __init__(self, everyone, frame_bytes, copy):
        self.buffer = bytearray(frame_bytes)
        self._queue = [bytearray(frame_bytes) for _ in range(_QUEUE)]
        self._queued = 0
        self._everyone, self._copy, self._size = everyone, copy, frame_bytes
        everyone.append(self)

    def restart(self):
        self.switch(True)

    def switch(self, on):
        self._is_on, self._queued = on, 0

    def ready(self):
        return True

    def send(self, frame):
        for i in range(len(self._everyone)):
            if self._everyone[i] is not self:
                self._everyone[i].hear(frame)

    def hear(self, frame):
        if self._is_on and self._queued < _QUEUE:
            self._copy(self._queue[self._queued], 0, frame, 0, self._size)
            self._queued += 1

    def receive(self):
        if not self._queued:
            return 0
        self._queued -= 1
        self._copy(self.buffer, 0, self._queue[self._queued], 0, self._size)
        return self._size


def _started(firmware, everyone, data, settings, ticks, slots):
    image, kernel = (
        firmware.storage.image.Image(bytearray(data)),
        firmware.arithmetic.selftest.choose_kernel()[1],
    )
    driver = Driver(everyone, image.frame_bytes, firmware.arithmetic.buffers.copy)
    parts = (
        firmware.mote.Mote(image, bytes(16), kernel),
        ticks,
        firmware.radio.supervisor.SupervisedRadio(driver, image),
        settings and firmware.sensors.sampling.Sensors(settings, kernel),
        None,
    )
    if slots["has_window"]:
        return firmware.timing.window.Windowed(*parts, slots)
    return firmware.timing.standalone.Standalone(*parts, slots)


def _pace(node, number):
    """A clock's speed in hundredths. Node 1's stops for a while, and node 2's runs wild."""
    if node == 1 and 20 <= number < 24:
        return 0
    if node == 2 and 40 <= number < 60:
        return 140
    return 100


def run(firmware, images, sensor_settings, rounds, allocated, slots):
    """Returns what each mote held in each round, and the growth of `allocated()` in its polls."""
    everyone, motes, history, growth = [], [], [], 0
    clocks = [Ticks(_TICKS_MASK - 1_000_000 * (node + 1)) for node in range(len(images))]
    for number in range(rounds):
        if number % 3 == 0 and (node := len(motes)) < len(images):  # switched on one by one
            given = images[node], sensor_settings[node], clocks[node], slots[node]
            motes.append(_started(firmware, everyone, *given))
        for _ in range(STEPS_PER_ROUND):
            for node, mote in enumerate(motes):
                step = mote.mote.image.period_ticks // STEPS_PER_ROUND * _pace(node, number) // 100
                clocks[node].count = (clocks[node].count + step) & _TICKS_MASK
                before = allocated()
                mote.poll()
                growth += allocated() - before
        for mote in motes:
            work = mote.mote.observer.work
            words = struct.unpack(f"<{len(work)}i", work)
            history.append((mote.mote.round, mote.health, list(mote.gave_up), words))
    return history, growth
