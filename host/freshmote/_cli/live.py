"""The tables that `drive` and `listen` keep up to date on standard error."""

import sys
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Self

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from freshmote_fw import formats
from freshmote_sim.ages import OMEGA
from freshmote_sim.arrays import Indices

from .._deploy.drive.drive import DrivenRound
from .._deploy.listen.snapshot import HeardRound
from .._design.candidate import Candidate
from .._results.round_results import RoundResults
from .._scenario.model import Model

_MOST_STATES = 4
_MOST_SOURCES = 8
_TERMINAL_SECONDS, _LOG_SECONDS = 0.2, 5.0
_LONG_PERIOD_SECONDS = 10
_REJECTED = [formats.MALFORMED, formats.FOREIGN, formats.OTHER_ROUND, formats.FORGED]
_HEALTH = {
    formats.SATURATED: "saturated",
    formats.PAST_CERTIFIED_AGE: "past certified age",
    formats.PAST_SAFE_GAP: "past safe gap",
    formats.REJOINING: "rejoining",
    formats.NO_READING: "no reading",
    formats.RADIO_DOWN: "radio down",
    formats.UNSYNCHRONISED: "unsynchronised",
}


def with_error_bar(value: float, deviation: float) -> str:
    """As in "21.4 ± 0.3": the value has no more digits than its deviation leaves it."""
    if not 1e-6 <= deviation < 1e6 or not abs(value) < 1e9:
        return f"{value:.5g} ± {deviation:.1g}"
    digits = max(0, -int(f"{deviation:.0e}".partition("e")[2]))
    return f"{value:z.{digits}f} ± {deviation:.{digits}f}"


def explain_long_rounds(period: float, more: str) -> None:
    """Minutes with nothing new on the screen look like a hang."""
    if period >= _LONG_PERIOD_SECONDS:
        print(f"A round takes {period:,g} s. {more}", file=sys.stderr)


def _troubled(sensor_health: Mapping[str, str]) -> list[str]:
    return [f"{sensor} {health}" for sensor, health in sensor_health.items() if health != "ok"]


def _sensors(sensor_health: Mapping[str, str]) -> Text:
    troubled = _troubled(sensor_health)
    return Text(f"sensors: {', '.join(troubled) or 'all ok'}", "red" if troubled else "green")


class _Screen:
    """On a terminal a table is redrawn in place; into a log it is printed now and then."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, width=None if sys.stderr.isatty() else 160)
        self._live = Live(console=self._console, auto_refresh=False, redirect_stdout=False)
        self._due = 0.0

    def _draw(self) -> None:
        """Whatever has not been drawn yet."""
        raise NotImplementedError

    def _put(self, table: Table) -> None:
        if self._console.is_terminal:
            self._live.start()
            self._live.update(table, refresh=True)
        else:
            self._console.print(table)
        self._due = time.monotonic() + (
            _TERMINAL_SECONDS if self._console.is_terminal else _LOG_SECONDS
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._draw()
        self._live.stop()


class StateTable(_Screen):
    """For `listen`: a row per state, as one node knows it."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self._model = model
        self._latest: HeardRound | None = None
        self._is_drawn = self._is_silent = False

    def show(self, heard: HeardRound) -> None:
        earlier = self._latest
        has_turned = self._is_silent or (
            earlier
            and (earlier.is_fresh, earlier.sensor_health) != (heard.is_fresh, heard.sensor_health)
        )
        self._latest, self._is_drawn, self._is_silent = heard, False, False
        if has_turned or time.monotonic() >= self._due:
            self._draw()

    def go_stale(self) -> None:
        if not self._is_silent:
            self._is_drawn, self._is_silent = False, True
            self._draw()

    def _draw(self) -> None:
        heard, model = self._latest, self._model
        if heard is None or self._is_drawn:
            return
        when = f"{heard.time.astimezone():%Y-%m-%d %H:%M:%S}"
        title = f"{'nothing since ' * self._is_silent}round {heard.round}, {when}, at {heard.node}"
        title += "".join(f", {word}" for flag, word in _HEALTH.items() if heard.health & flag)
        table = Table(title=Text(title), title_justify="left", box=None, min_width=len(title))
        for heading in ("state", "estimate", "unit", "age", "status"):
            table.add_column(heading, overflow="fold")
        for i, state in enumerate(model.states):
            age = "-" if heard.ages[i] is None or self._is_silent else str(heard.ages[i])
            value = with_error_bar(heard.values[i], heard.deviations[i])
            is_fresh = heard.is_fresh[i] and not self._is_silent
            status = Text("fresh", "green") if is_fresh else Text("stale", "red")
            table.add_row(*map(Text, (state, value, model.units[i], age)), status)
        if heard.sensor_health and not self._is_silent:
            table.caption, table.caption_justify = _sensors(heard.sensor_health), "left"
        self._is_drawn = True
        self._put(table)


def _own_sensors(results: RoundResults, node: str) -> dict[str, str]:
    if results.health is None:
        return {}
    sensors = (results.model.channels[row] for row in results.model.sensor_rows)
    pairs = zip(sensors, results.health[0].tolist(), strict=True)
    return {sensor.name: formats.HEALTHS[health] for sensor, health in pairs if sensor.node == node}


class LiveTable(_Screen):
    """For `drive`: a row per node."""

    def __init__(self, candidate: Candidate) -> None:
        super().__init__()
        self._candidate = candidate
        self._sources = [candidate.model.nodes[at].name for at in candidate.layout.sources]
        self._latest: tuple[RoundResults, DrivenRound] | None = None
        self._totals: dict[int, Indices] = defaultdict(lambda: np.zeros(formats.OUTCOMES, int))
        self._counts: dict[int, Indices] = {}
        self._lost: Counter[int] = Counter()
        self._mishaps: dict[int, set[str]] = defaultdict(set)  # since the table was last drawn

    def show(self, results: RoundResults, done: DrivenRound) -> None:
        counts = {node: np.array(report.counts) for node, report in done.reports.items()}
        for node, now in counts.items():  # a mote's counters wrap, and restart with it
            self._totals[node] += (now - self._counts.get(node, 0)) % (1 << 16)
        self._lost += done.lost
        for word, nodes in (("frames lost", done.lost), ("sensor error", done.failing)):
            for node in nodes:
                self._mishaps[node].add(word)
        self._counts, self._latest = counts, (results, done)
        if time.monotonic() >= self._due:
            self._draw()

    def _draw(self) -> None:
        if self._latest is None:
            return
        table, self._latest = self._table(*self._latest), None
        self._mishaps.clear()
        self._put(table)

    def _table(self, results: RoundResults, done: DrivenRound) -> Table:
        model = results.model
        table = Table(title=f"round {results.world.first}", title_justify="left", box=None)
        states = model.states[:_MOST_STATES]
        estimates = np.stack([results.estimates, results.uncertainty(self._candidate)], axis=-1)[0]
        for heading in ("node", *states, "ages", "heard", "lost", "rejected", "health"):
            table.add_column(Text(heading), overflow="fold")  # Text, so that names are not markup
        for node, name in enumerate(model.node_names):
            cells, health = ["-"] * (len(states) + 1), "away"
            if report := done.reports.get(node):
                ages = results.outputs.ages[0, node, :_MOST_SOURCES]
                cells = [with_error_bar(*pair) for pair in estimates[node, : len(states)].tolist()]
                cells.append(" ".join("-" if age == OMEGA else str(age) for age in ages))
                words = [word for flag, word in _HEALTH.items() if report.health & flag]
                words += _troubled(_own_sensors(results, name))
                health = ", ".join(words + sorted(self._mishaps[node])) or "ok"
            rejected = self._totals[node][_REJECTED].sum()
            counts = map(str, (self._totals[node].sum() - rejected, self._lost[node], rejected))
            table.add_row(
                *map(Text, (name, *cells, *counts)),
                Text(health, "green" if health == "ok" else "red"),
            )
        table.caption = Text(f"ages of {', '.join(self._sources[:_MOST_SOURCES])}")
        table.caption_justify = "left"
        return table
