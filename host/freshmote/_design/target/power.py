"""A model of each mote's average current, which follows what the firmware does."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from freshmote_fw import formats
from freshmote_sim.arrays import Indices

from ..._scenario.model import Model
from ..analysis.link_sample import LinkSample
from .budget import Budget, kernel_of
from .image import Images
from .window import Window

# Fitted to the field engine.
_WAKE_S = 1.0e-3  # falling asleep and waking
_WAIT_S = 5.0e-3  # a wait ends in a few ever shorter sleeps, and its last part is spent awake
_SPREAD_S = 2.5e-3  # between neighbours' clocks, once they have learnt their drift
_UNLEARNT_DRIFT = 4e-6  # and what is left of that drift
_SAMPLED_WINDOWS = 4096
_SAMPLED_CELLS = 1 << 22  # windows times links


@dataclass(frozen=True)
class Drain:
    """One mote's average currents, in mA."""

    floor: float  # the board's, beyond its chip
    asleep: float
    awake: float  # with the radio off
    radio: float  # with the radio on, searching apart
    search: float

    @property
    def total(self) -> float:
        return self.floor + self.asleep + self.awake + self.radio + self.search


@dataclass(frozen=True)
class PowerModel:
    """For the long run, without faults. Raises InputError as `Window.of` does."""

    model: Model
    images: Images
    budget: Budget
    link_sample: LinkSample
    max_age: int

    @cached_property
    def window(self) -> Window | None:
        """None if no mote keeps to one."""
        nodes = range(len(self.model.nodes))
        if self.model.has_window and any(map(self.has_radio, nodes)):
            return Window.of(self.model, self.images, self.budget)
        return None

    def has_radio(self, node: int) -> bool:
        return self.model.radio.on(self.model.board_of(node)) is not None

    def rests(self, node: int) -> bool:
        """Is its radio off for most of the time, or absent?"""
        return not self.has_radio(node) or (self.window is not None and self.window.rests(node))

    def sleeps(self, node: int) -> bool:
        return self.model.nodes[node].power.sleep and self.rests(node)

    def drain(self, node: int) -> Drain:
        model, board = self.model, self.model.board_of(node)
        between_windows = model.period * model.radio.every
        listening = searching = sending = 0.0  # shares of the time
        if self.has_radio(node):
            listening, sending = 1.0, self.budget.air_seconds / between_windows
            if self.window and self.window.rests(node):
                listening = min(1.0, self._window_seconds(self.window, node) / between_windows)
                searching = self._search_share(node) * (1 - listening)
        awake = rest = 1 - listening - searching
        if self.sleeps(node):
            awake = min(rest, self._busy_seconds(node) / model.period)
        return Drain(
            floor=model.nodes[node].power.floor_ma,
            asleep=(rest - awake) * board.sleep_ma,
            awake=awake * board.cpu_ma,
            radio=listening * board.listen_ma + sending * (board.send_ma - board.listen_ma),
            search=searching * board.listen_ma,
        )

    def _busy_seconds(self, node: int) -> float:
        """Per round. Frames are signed and checked in the window, and so cost no more time."""
        model, board = self.model, self.model.board_of(node)
        update = self.budget.step_cycles(node, kernel_of(board))[0] / board.megahertz / 1e6
        chips = self.budget.conversions(node, board)
        waits = 1 + self.has_radio(node) / model.radio.every + chips.steps_per_round
        wakes = model.period * 1000 / formats.LONGEST_SLEEP_MS
        return update + chips.mean_busy_seconds + waits * _WAIT_S + wakes * _WAKE_S

    def _window_seconds(self, window: Window, node: int) -> float:
        """The mean time for which the radio is on. Each silent window doubles the next guard."""
        between_windows = self.model.period * self.model.radio.every
        spread = min(window.drift, _SPREAD_S + _UNLEARNT_DRIFT * between_windows)
        silent = self._silences[:, node]
        doubled = (window.least_guard + spread) * np.exp2(silent.clip(0, formats.WIDENINGS))
        widest = (silent + 2) * window.drift
        guards = np.where(silent > formats.WIDENINGS, window.least_guard, doubled.clip(0, widest))
        # The radio is up before the sensors are read, if the slots follow at once.
        before = np.maximum(guards, window.first) if self.model.settings.is_current else guards
        return window.start_of(node) + window.length + float((before + guards).mean())

    def _search_share(self, node: int) -> float:
        """It searches while it is lost or a source is overdue, and less keenly after a while."""
        is_lost = self._silences[:, node] > formats.WIDENINGS
        ages = self.link_sample.ages
        held = ages[len(ages) // 5 :, node if self.link_sample.is_real else 0]
        overdue = float((held > self.max_age).any(axis=1).mean())
        needed = max(float(is_lost.mean()), overdue)
        return needed / (formats.IDLE_SHARE if needed == 1 else formats.KEEN_SHARE)

    @cached_property
    def _silences(self) -> Indices:
        """(windows, nodes): for how many windows each has heard nobody, in a fixed sample."""
        links, nodes = self.model.thinned_links, len(self.model.nodes)
        windows = int(np.clip(_SAMPLED_CELLS // max(1, len(links.edges)), 64, _SAMPLED_WINDOWS))
        rows, places = np.nonzero(links.start(np.random.default_rng(0))(0, windows))
        heard_at = np.full((windows, nodes), -1)
        heard_at[rows, links.edges[places, 1]] = rows
        silences = np.arange(windows)[:, None] - np.maximum.accumulate(heard_at)
        return silences[formats.WIDENINGS :]
