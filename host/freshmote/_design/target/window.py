"""When in a round each mote speaks, and the window in which sleeping motes have their radios on.

Under timing = "current" the slots begin just after the readings and follow each other closely, pass
by pass. On UDP, each pass is followed by a wait for the frames that an access point holds until its
beacon. Under "predicted" the slots are spread between 1/8 and 3/4 of the round, or packed into its
middle if radios rest.
"""

from dataclasses import dataclass
from typing import Any

from freshmote_fw import formats
from freshmote_sim.links.passes import speaking_order

from ..._errors import InputError
from ..._scenario.model import Model
from .budget import LEAST_GUARD_S, SLOTS_SHARE, Budget, kernel_of
from .image import Images

_SLACK_S = 3e-3  # between slots, for the skew between motes that cannot hear each other
_LEEWAY_S = 1e-3  # of it, by which a send time varies from round to round
_LOOK_S = 1e-3  # between a mote's looks for frames
_DOZE_S = 10e-3  # or a dozing mote's, between slots that are spread out
_QUIET_SHARE = 1 / 8  # of a round, before slots that are spread over it
_DRIFT_MARGIN = 1.25
_LEAST_PPM = 100  # allowed for any crystal, at any age and temperature
_MOST_DRIFT = 3 / 8  # of a round: further apart, two clocks would not agree on its number
_MOST_HOPS = 64
_SLICE_STARTS = 5  # a slice of the search lasts this many of the radio's starts, at least
_SLICE_SHARE = 128


@dataclass(frozen=True)
class Window:
    """Times are in seconds, from the moment at which the round's readings are in.

    Under the current timing the slots are packed, and begin at once. The paper's timing is in no
    hurry: its slots are in the middle of the round, and spread out unless radios are switched off.
    """

    model: Model
    images: Images
    first: float  # when the first slot begins
    spacing: float  # between a mote's frames
    leeway: float
    slot: float
    wanted_slot: float  # more than that, if the period is too short for them all
    hold: float  # after each pass, for the frames that an access point keeps until its beacon
    least_guard: float  # before and after the slots
    parting: float  # how fast two clocks can part, before they learn
    drift: float  # and so the most that they do from one window to the next

    @classmethod
    def of(cls, model: Model, images: Images, budget: Budget) -> "Window":
        boards = [model.board_of(node) for node in range(len(model.nodes))]
        updating = signing = hearing = 0.0
        ppm: float = _LEAST_PPM
        for node, board in enumerate(boards):
            cycles = budget.step_cycles(node, kernel_of(board))
            update, sign, hear = (count / board.megahertz / 1e6 for count in cycles)
            updating, signing = max(updating, update), max(signing, sign)
            hearing = max(hearing, hear + sign)  # it may have to check every frame
            sleeps = model.has_window and model.nodes[node].power.sleep
            ppm = max(ppm, board.sleep_drift_ppm if sleeps else board.drift_ppm)
        period, every, frames = model.period, model.radio.every, images.framing.frames
        parting = 2e-6 * ppm * _DRIFT_MARGIN
        if model.has_window and parting * every > _MOST_DRIFT:
            raise InputError(
                f"{model.label}: radio.every: is {every}, and in so many rounds two sleep clocks "
                f"can part by most of a round; use at most {int(_MOST_DRIFT / parting)}, and a "
                "longer period if need be"
            )
        guard = LEAST_GUARD_S + 2 * images.tick_us * 1e-6
        drift = min(parting * every, _MOST_DRIFT) * period + guard * model.has_window

        on_air = formats.air_us(images.framing.frame_bytes) * 1e-6
        spacing = max(on_air, signing, hearing)
        room = SLOTS_SHARE * period / model.settings.passes / len(boards)
        wanted = frames * spacing + _SLACK_S
        hold = 0.0
        if model.settings.is_current:
            # The next speaker must have weighed the last frame before it makes its own.
            relaying = (frames - 1) * spacing + signing + on_air + hearing + _LOOK_S
            slot = min(max(wanted, relaying + _LOOK_S), room)
            wanted, leeway = (max(wanted, relaying) if model.has_window else relaying), 0.0
            first = min(updating + _SLACK_S, _QUIET_SHARE * period)
            if model.radio.used_kind == "udp":
                hold = min(formats.BEACON_US * 1e-6, (room - slot) * len(boards))
        elif model.has_window:
            slot = min(wanted, room)
            first = (period - slot * len(boards)) / 2
            leeway = max(0.0, min(_LEEWAY_S, slot - frames * spacing))
        else:
            slot, first = room, _QUIET_SHARE * period
            wanted = spacing = leeway = slot / (frames + 1)
        spacing = min(spacing, slot / frames)
        return cls(model, images, first, spacing, leeway, slot, wanted, hold, guard, parting, drift)

    @property
    def _pass_length(self) -> float:
        return self.slot * len(self.model.nodes) + self.hold

    @property
    def length(self) -> float:
        return self.model.settings.passes * self._pass_length

    @property
    def ready(self) -> float:
        """When the estimate is read out."""
        return self.first + self.length if self.model.settings.is_current else 0.0

    def sends(self, node: int) -> list[float]:
        """When it sends each frame of each pass."""
        nodes, frames = len(self.model.nodes), self.images.framing.frames
        return [
            self.first
            + number * self._pass_length
            + speaking_order(nodes, number).index(node) * self.slot
            + part * self.spacing
            for number in range(self.model.settings.passes)
            for part in range(frames)
        ]

    @property
    def _usual_delay(self) -> float:
        """From a frame's stamp until it is read, beyond its time on air."""
        if self.model.radio.used_kind == "udp":
            return formats.BEACON_US * 1e-6
        is_packed = self.model.settings.is_current or self.model.has_window
        return 2 * _LOOK_S + (0 if is_packed else _DOZE_S)

    def start_of(self, node: int) -> float:
        return self.model.board_of(node).radio_start_ms / 1000

    def slice_of(self, node: int) -> float:
        """How long it listens at a time when it searches."""
        period = self.model.period
        return min(period, max(_SLICE_STARTS * self.start_of(node), period / _SLICE_SHARE))

    def shortest_period(self, node: int) -> float:
        """In a shorter one the radio would hardly be off before it had to start, so it stays on."""
        return 2.5 * self.start_of(node) + self.length + 4 * self.least_guard

    @property
    def is_cramped(self) -> bool:
        return self.slot < self.wanted_slot

    @property
    def _wanted_length(self) -> float:
        return self.wanted_slot * len(self.model.nodes) * self.model.settings.passes

    @property
    def uncramped_period(self) -> float:
        return self._wanted_length / SLOTS_SHARE

    def roomy_period(self, node: int) -> float:
        """The shortest in which it rests, and no slot is cut short."""
        resting = self.shortest_period(node) + max(0.0, self._wanted_length - self.length)
        return max(self.uncramped_period, resting)

    def rests(self, node: int) -> bool:
        """Is its radio switched off outside the window?"""
        model = self.model
        wants_to = model.has_window and (model.nodes[node].power.sleep or model.radio.every > 1)
        return wants_to and model.period >= self.shortest_period(node)

    def settings(self, node: int) -> dict[str, Any]:
        """For the firmware, in ticks."""
        model, tables = self.model, self.images.tables

        def ticks(seconds: float) -> int:
            return round(seconds * 1e6 / self.images.tick_us)

        times = {
            "middle": self.first + self.length / 2,
            "length": self.length,
            "ready": self.ready,
            "leeway": self.leeway,
            "guard": self.least_guard,
            "drift": self.drift,
            "usual_delay": self._usual_delay,
            "start": self.start_of(node),
            "slice": self.slice_of(node),
        }
        # Only a source is sure to reach every node, and one that stays awake keeps better time.
        by_rank = sorted(
            range(len(model.nodes)), key=lambda i: (tables.own[i] < 0, model.nodes[i].power.sleep)
        )
        must_lead = tables.own[node] >= 0 and node not in model.links.edges[:, 1]
        senders, receivers = model.links.edges.T
        is_heard_back = {*senders[receivers == node]} <= {*receivers[senders == node]}
        hops = min(2 * len(model.nodes), _MOST_HOPS)  # some of which take a second try
        patience = max(formats.WIDENINGS, hops, tables.max_age // model.radio.every)
        return {
            **{name: ticks(seconds) for name, seconds in times.items()},
            "sends": list(map(ticks, self.sends(node))),
            "every": model.radio.every,
            "has_window": model.has_window,
            "rests": self.rests(node),
            "rank": by_rank.index(node) + (0 if must_lead else formats.FIRST_HEARING_RANK),
            "is_heard_back": is_heard_back,
            "patience": min(patience, 0x3000),
            "most_rate": min(round(2 * self.parting * 2**20), 2**15),
        }
