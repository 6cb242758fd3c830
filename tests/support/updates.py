"""A line of motes in the field that take updates, and a host on a cable to the first of them."""

import json
import warnings

import numpy as np

import freshmote
from freshmote._deploy.update import bundle
from freshmote._deploy.update.rollout import Rollout
from freshmote._field import ANY_CODE, flashed
from freshmote_sim.engines.lockstep import EMULATOR_KEY
from freshmote_sim.field.station import CONFIG, IMAGE
from support.field import Field

_EXCHANGE_S, _FRAME_S = 0.2, 0.04  # at 115,200 baud


def tables_of(nodes, period, sleep, noise=1):
    """The two ends read. The noise makes the design."""
    motes = [{"name": f"m{i}", "board": "esp32-c3"} for i in range(nodes)]
    motes[0] |= {"C": [1, 0], "noise": 0.01}
    motes[-1] |= {"C": [0, 1], "noise": 0.01}
    return {
        "period": period,
        "plant": {"time": "discrete", "A": np.eye(2), "range": 20, "noise": noise},
        "node": motes,
        "observer": {"timing": "current"},
        "links": {"shape": "line", "loss": 0.3},
        "radio": {"updates": True},
        "power": {"sleep": sleep},
    }


def candidate_of(scenario):
    scenario = freshmote.Scenario(scenario) if isinstance(scenario, dict) else scenario
    with warnings.catch_warnings(action="ignore", category=freshmote.FreshmoteWarning):
        return freshmote.design(scenario)._choice.chosen


def bundle_of(candidate, image_of=lambda node, image: image, code_of=lambda node: ANY_CODE):
    nodes, packages = range(len(candidate.model.nodes)), []
    for node in nodes:
        files = flashed(candidate, node).files
        packages.append(bundle.package(image_of(node, files[IMAGE]), json.loads(files[CONFIG]), {}))
    return bundle.joined(packages, list(map(code_of, nodes)))


class Network(Field):
    """It is also the host's way to the motes. `meanwhile` is called at each of its exchanges."""

    why_silent = "the first mote is silent"

    def __init__(self, candidate, seed=0, loss=0.3):
        self.build(candidate, seed)
        self.reaches = lambda sender, receiver: self.rng.random() >= loss
        self.meanwhile = lambda: None
        self.edit = lambda frame: frame
        self.given = []
        self.model = candidate.model
        for node in range(len(self.model.nodes)):
            self.switch_on(node, ppm=self.rng.uniform(-20, 20))

    def designs(self):
        return [s.program and s.mote.image.design for s in self.stations.values()]

    def update(self, candidate, made=None, key=EMULATOR_KEY):
        """None if no mote answers to that key."""
        rollout = Rollout(candidate.model, made or bundle_of(candidate), _Cable(self))
        return rollout.find_key([key]) and rollout.run()

    def give(self, frames):
        """Returns the first mote's advert, if it is up."""
        first, heard = self.stations[0], []
        self.given += frames

        def talk():
            updater = first.program.updater
            updater.wake()
            for frame in frames:
                updater.take(bytearray(self.edit(frame)))
            first._wake(self.now)

        if first.program:
            first.clock.catch_up(self.now)
            first.hardware.watchdog.fed = first.clock.now
            first._guarded(talk)
        self.run(_EXCHANGE_S + _FRAME_S * len(frames))
        if first.program:
            heard.append(bytes(first.program.updater.advert()))
        self.meanwhile()
        return heard


class _Cable:
    def __init__(self, network):
        self.exchange, self.why_silent = network.give, network.why_silent
        self.now = lambda: network.now
