"""The firmware's own motes, wired by hand, for tests that look inside a round."""

import io
from contextlib import contextmanager
from unittest import mock

import numpy as np

import freshmote
from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats

KEY = bytes(range(16))


def build_of(scenario):
    return freshmote.design(scenario)._choice.chosen.build


def estimate_of(mote, config, files):
    """What an app is given, on a board whose flash has these files."""
    firmware, bars = stock_firmware(), io.BytesIO(files[config["error_bars"]])
    with mock.patch.object(firmware.rule.error_bars, "open", return_value=bars, create=True):
        return firmware.estimate.Estimate(mote, config)


class Network:
    def __init__(self, scenario, firmware=None, key=KEY):
        firmware = firmware or stock_firmware()
        self.build = build_of(scenario)
        self.tables = self.build.quantised.tables
        self.motes = [
            firmware.mote.Mote(
                firmware.storage.image.Image(image), key, firmware.arithmetic.kernel.apply
            )
            for image in self.build.images
        ]

    def open(self, readings=None):
        """Start a round, with all nodes' readings in their own units. Returns each one's frames."""
        for node, mote in enumerate(self.motes):
            mote.observer.has_readings = readings is not None
            if readings is not None:
                span = self.tables.readings_of(node)
                counts = np.rint(readings / self.tables.reading_units)[span]
                work = np.frombuffer(mote.observer.work, np.int32)
                at = mote.image.readings_at // 4
                work[at:][: len(counts)] = np.nan_to_num(counts, nan=formats.NO_VALUE)
            mote.open_round()
        return [self.speak(node) for node in range(len(self.motes))]

    def speak(self, node, phase=0):
        mote = self.motes[node]
        return [bytes(mote.outgoing(part, phase)) for part in range(mote.image.frames)]

    def deliver(self, node, frame, phase=0):
        return self.motes[node].receive(bytearray(frame.ljust(250, b"\0")), len(frame), phase)

    def close(self):
        for mote in self.motes:
            mote.close_round()

    def step(self, graph, readings=None, shuffle=lambda deliveries: deliveries):
        frames = self.open(readings)
        for node, frame in shuffle([(r, frame) for s, r in graph for frame in frames[s]]):
            self.deliver(node, frame)
        self.close()

    def z(self):
        words = [mote.observer.work[: self.tables.words] for mote in self.motes]
        return np.array(words) * self.build.quantised.word_units

    def ages(self):
        ages = np.array([mote.observer.freshness.ages for mote in self.motes], float)
        return np.where(ages == 0xFFFF, np.nan, ages)

    def estimates(self):
        for mote in self.motes:
            mote.observer.read_out()
        at = self.motes[0].image.x_at // 4
        counts = [mote.observer.work[at : at + self.tables.states] for mote in self.motes]
        return np.array(counts) * self.tables.state_units


@contextmanager
def compiled():
    """Short runs do without Numba, unless they are made to look long."""
    with mock.patch("freshmote._engines._UNCOMPILED_PANEL", 1e3):
        yield
