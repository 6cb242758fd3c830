"""A checked scenario."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from freshmote_boards import Board, profiles
from freshmote_sim.arrays import Floats, Indices
from freshmote_sim.links.model import Links
from freshmote_sim.links.radio_rounds import gated, thinned
from freshmote_sim.world import Fault, Plant

from .text import quoted

Column = str | int  # of a log: its name, or its place counted from 1
_WITHOUT_PLANT = {
    "plant.offset and plant.range": "node.range",
    "plant.range": "node.range",
    "plant.offset": "node.range",
    "plant.noise": "node.change",
    "only the model was left": "the last reading stood",
}


def reading_name(node: str, row: int) -> str:
    """A sensor's column in readings.csv."""
    return f"{node}.{row + 1}"


@dataclass(frozen=True)
class LogSettings:
    """The [log] table."""

    time: tuple[Column, ...] = ()  # one column, or the date's and the time's
    round: Column | None = None
    time_format: str | None = None
    node: Column | None = None
    field: Column | None = None
    values: tuple[Column, ...] = ()
    values_win: bool = False  # `values` came from a flag, and override node.columns
    missing: tuple[str | float, ...] = ()
    decimal: str | None = None
    sheet: str | None = None
    hold: bool = False


@dataclass(frozen=True)
class Channel:
    """One row of a node's C, or an input that it knows, as a log has it."""

    name: str  # in readings.csv
    node: str
    row: int
    is_alone: bool  # the node's only channel
    log_id: str  # what a logger calls the node
    column: Column | None
    file: str | None  # the node's own log file, if it has one
    is_input: bool = False

    @property
    def default_columns(self) -> tuple[str, ...]:
        return (self.name, self.node, self.log_id) if self.is_alone else (self.name,)

    @property
    def key_name(self) -> str:
        return "column" if self.is_input else "columns"

    @property
    def key(self) -> str:
        if self.is_input:
            return f"input.column for {quoted(self.name)}"
        return f"node.columns for {quoted(self.node)}"


@dataclass(frozen=True)
class Sensor:
    """reading = scale * (volts, a chip's quantity, or what the function returns) + offset"""

    kind: str  # "app" for an input that the user's code sets
    scale: float
    offset: float
    pin: int | None = None
    file: Path | None = None
    function: str | None = None
    bus: tuple[int, ...] = ()  # a chip's pin, or its sda and scl
    address: int | None = None
    quantity: str | None = None

    @property
    def chip(self) -> tuple[str, tuple[int, ...], int | None]:
        """The same for all the rows that one chip feeds."""
        return self.kind, self.bus, self.address


@dataclass(frozen=True)
class Power:
    """The [power] table, or a node's own."""

    sleep: bool = False
    battery_mah: float | None = None
    floor_ma: float = 0.0  # what the board draws beyond its chip


@dataclass(frozen=True)
class Node:
    name: str
    board: Board | None
    sensors: list[Sensor]  # one per reading, or none
    app: Path | None
    power: Power = Power()


@dataclass(frozen=True)
class Radio:
    kind: str
    channel: int
    ssid: str | None
    address: str
    port: int
    every: int = 1
    updates: bool = False
    readings: bool = False  # each node's raw readings travel, for `listen` to record

    @property
    def used_kind(self) -> str:
        return self.kind if self.kind != "auto" else "udp" if self.ssid else "espnow"

    def on(self, board: Board) -> str | None:
        """The radio that this board uses, if any."""
        return self.used_kind if self.used_kind in board.radios else None


@dataclass(frozen=True)
class ObserverSettings:
    """The [observer] table."""

    gains: str
    rate: float | None
    split: str
    order: list[int]
    max_age: int | None
    gate: float | None  # in standard deviations
    start: str
    max_frames: int | None = None
    timing: str = "predicted"
    passes: int = 1
    names_timing: bool = False  # the scenario chose it, and needs no advice on it
    diagnose: bool = False

    @property
    def is_current(self) -> bool:
        """Does a source correct before it speaks, so that news spreads within its own round?"""
        return self.timing == "current"


@dataclass(frozen=True)
class FieldSettings:
    """The [field] table."""

    start: float = 0.0  # seconds over which the motes are switched on
    drift_ppm: float | None = None  # None: the board's own
    sleep_drift_ppm: float | None = None
    sleep_swing_ppm: float = 0.0  # by which that changes over each day
    beacon_ms: float = 102.4  # an access point holds broadcasts until its beacon; 0: it does not


@dataclass(frozen=True)
class Model:
    label: str  # what messages call the scenario
    network: Path  # the scenario file after which the key file and the MQTT topics are named
    period: float
    has_plant: bool  # if not, `plant` is a random walk per sensor, and estimates are the readings
    plant: Plant  # sampled, if the scenario's is continuous
    truth: Plant  # what a simulation runs: `plant` itself, given a [plant] and no [truth]
    is_continuous: bool
    states: list[str]  # and then the inputs
    units: list[str]  # per state; "" if not given
    range: Floats
    valid: Floats  # (readings, 2): the lowest and the highest that count as a reading
    nodes: list[Node]
    settings: ObserverSettings
    links: Links  # as if the radios were always on
    faults: list[Fault]
    field: FieldSettings
    radio: Radio
    log: LogSettings
    channels: list[Channel]  # one per reading

    @property
    def node_names(self) -> list[str]:
        return [node.name for node in self.nodes]

    @property
    def has_truth_table(self) -> bool:
        return self.has_plant and self.truth is not self.plant

    @property
    def has_window(self) -> bool:
        """Do the motes pack their slots, so that radios can be off for the rest of the time?"""
        saves = self.radio.every > 1 or any(node.power.sleep for node in self.nodes)
        return saves and self.radio.used_kind == "espnow"

    @property
    def gated_links(self) -> Links:
        """What arrives in each round, given radio.every."""
        return gated(self.links, self.radio.every)

    @property
    def thinned_links(self) -> Links:
        """The same, counting only the rounds in which the radios are on."""
        return thinned(self.links, self.radio.every)

    def board_of(self, node: int) -> Board:
        """The node's board, or an ESP32 if it names none."""
        return self.nodes[node].board or profiles()["esp32"]

    @property
    def state_count(self) -> int:
        """Without the inputs."""
        return len(self.states) - self.plant.inputs

    @property
    def owners(self) -> Indices:
        """Each reading's node."""
        return np.repeat(np.arange(len(self.nodes)), np.diff(self.plant.reading_bounds))

    @property
    def sensor_rows(self) -> list[int]:
        return [at for at, channel in enumerate(self.channels) if not channel.is_input]

    @property
    def public_rows(self) -> list[int]:
        """The readings in the order of users' files and arrays: all sensors, then the inputs."""
        inputs = {c.name: at for at, c in enumerate(self.channels) if c.is_input}
        return self.sensor_rows + [inputs[name] for name in self.states[self.state_count :]]

    @property
    def reading_names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @property
    def reading_units(self) -> list[str]:
        """A reading's unit is known where it is one state, unscaled."""
        return [
            self.units[int(row.argmax())]
            if row.max() == abs(row).sum() == 1 and not intercept
            else ""
            for row, intercept in zip(self.plant.c, self.plant.intercept, strict=True)
        ]

    @property
    def reading_range(self) -> Floats:
        """How far each reading can be from the operating point while the plant is in range."""
        return abs(self.plant.c) @ self.range

    @property
    def views(self) -> Floats:
        """What users look at, from x / range: each state, and then what each sensor measures, as
        shares of their ranges."""
        spans = np.where(self.reading_range > 0, self.reading_range, 1)
        sensors = (self.plant.c * self.range / spans[:, None])[self.sensor_rows]
        return np.vstack([np.eye(len(self.range)), sensors])

    def where(self, node: int) -> str:
        """How a message about that node starts."""
        return f"{self.label}: node {quoted(self.nodes[node].name)}"

    def advice(self, text: str) -> str:
        """`text` names keys of [plant]. If there is none, a node's keys take their place."""
        if self.has_plant:
            return text
        pattern = rf"(?<= )(?:{'|'.join(map(re.escape, _WITHOUT_PLANT))})\b"
        return re.sub(pattern, lambda found: _WITHOUT_PLANT[found[0]], text)

    def readings_of(self, node: int) -> slice:
        return slice(*map(int, self.plant.reading_bounds[node : node + 2]))
