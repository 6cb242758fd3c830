"""The short part of a round in which sleeping motes have their radios on (docs/power.md)."""

from dataclasses import dataclass
from typing import Any

from freshmote_fw import formats

from ..._errors import InputError
from ..._scenario.model import Model
from .budget import Budget, kernel_of
from .image import Images

_SLACK_S = 3e-3  # between slots, for the skew between motes that cannot hear each other
_LEEWAY_S = 1e-3  # of it, by which a send time varies from round to round
_LEAST_GUARD_S = 4e-3
_DRIFT_MARGIN = 1.25
_MOST_DRIFT = 3 / 8  # of a round: further apart, two clocks would not agree on its number
_MOST_WINDOW = 5 / 8
_MOST_HOPS = 64
_SLICE_STARTS = 5  # a slice of the search lasts this many of the radio's starts, at least
_SLICE_SHARE = 128


@dataclass(frozen=True)
class Window:
    """Times are in seconds."""

    model: Model
    images: Images
    spacing: float  # between a mote's frames
    slot: float
    wanted_slot: float  # more than that, if the period is too short for them all
    least_guard: float  # before and after the slots
    drift: float  # the most that two clocks part from one window to the next, before they learn

    @classmethod
    def of(cls, model: Model, images: Images, budget: Budget) -> "Window":
        boards = [model.board_of(node) for node in range(len(model.nodes))]
        signing = hearing = ppm = 0.0
        for node, board in enumerate(boards):
            _, sign, hear = budget.step_cycles(node, kernel_of(board))
            signing = max(signing, sign / board.megahertz / 1e6)
            hearing = max(hearing, (hear + sign) / board.megahertz / 1e6)  # it checks every frame
            sleeps = model.nodes[node].power.sleep
            ppm = max(ppm, board.sleep_drift_ppm if sleeps else board.drift_ppm)
        framing, every = images.framing, model.radio.every
        spacing = max(formats.air_us(framing.frame_bytes) * 1e-6, signing, hearing)
        wanted_slot = framing.frames * spacing + _SLACK_S
        slot = min(wanted_slot, _MOST_WINDOW * model.period / len(boards))
        parting = 2e-6 * ppm * _DRIFT_MARGIN
        if parting * every > _MOST_DRIFT:
            raise InputError(
                f"{model.label}: radio.every: is {every}, and in so many rounds two sleep clocks "
                f"can part by most of a round; use at most {int(_MOST_DRIFT / parting)}, and a "
                "longer period if need be"
            )
        guard = _LEAST_GUARD_S + 2 * images.tick_us * 1e-6
        drift = parting * every * model.period + guard
        spacing = min(spacing, slot / framing.frames)
        return cls(model, images, spacing, slot, wanted_slot, guard, drift)

    @property
    def length(self) -> float:
        return self.slot * len(self.model.nodes)

    def start_of(self, node: int) -> float:
        return self.model.board_of(node).radio_start_ms / 1000

    def slice_of(self, node: int) -> float:
        """How long it listens at a time when it searches."""
        period = self.model.period
        return min(period, max(_SLICE_STARTS * self.start_of(node), period / _SLICE_SHARE))

    def shortest_period(self, node: int) -> float:
        """In a shorter one the radio could not be up by mid-round, so it is left on."""
        return 2.5 * self.start_of(node) + self.length + 4 * self.least_guard

    @property
    def is_cramped(self) -> bool:
        return self.slot < self.wanted_slot

    def roomy_period(self, node: int) -> float:
        """The shortest in which it rests, and no slot is cut short."""
        wanted = self.wanted_slot * len(self.model.nodes)
        return max(wanted / _MOST_WINDOW, self.shortest_period(node) - self.length + wanted)

    def rests(self, node: int) -> bool:
        """Is its radio switched off outside the window?"""
        wants_to = self.model.nodes[node].power.sleep or self.model.radio.every > 1
        return wants_to and self.model.period >= self.shortest_period(node)

    def settings(self, node: int) -> dict[str, Any]:
        """For the firmware, in ticks."""
        model, tables = self.model, self.images.tables
        times = {
            "window": self.length,
            "slot": self.slot,
            "spacing": self.spacing,
            "leeway": min(_LEEWAY_S, self.slot - self.spacing * self.images.framing.frames),
            "guard": self.least_guard,
            "drift": self.drift,
            "start": self.start_of(node),
            "slice": self.slice_of(node),
        }
        # Only a source is sure to reach every node, and one that stays awake keeps better time.
        by_rank = sorted(
            range(len(model.nodes)), key=lambda i: (tables.own[i] < 0, model.nodes[i].power.sleep)
        )
        hops = min(2 * len(model.nodes), _MOST_HOPS)  # some of which take a second try
        patience = max(formats.WIDENINGS, hops, tables.max_age // model.radio.every)
        return {
            **{name: max(0, round(s * 1e6 / self.images.tick_us)) for name, s in times.items()},
            "every": model.radio.every,
            "rests": self.rests(node),
            "rank": by_rank.index(node),
            "patience": min(patience, 0x3000),
        }
