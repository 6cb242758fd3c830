"""A checked scenario."""

from dataclasses import dataclass
from pathlib import Path

from freshmote_boards import Board
from freshmote_sim.links.model import Links
from freshmote_sim.tables import Array
from freshmote_sim.world import Fault, Plant

from .text import quoted


@dataclass(frozen=True)
class Sensor:
    """reading = scale * (volts, degrees Celsius, or what the function returns) + offset"""

    kind: str
    scale: float
    offset: float
    pin: int | None = None
    file: Path | None = None
    function: str | None = None


@dataclass(frozen=True)
class Node:
    name: str
    board: Board | None
    sensors: list[Sensor]  # one per reading, or none
    app: Path | None
    log_id: str  # what a logger calls it


@dataclass(frozen=True)
class Radio:
    kind: str
    channel: int
    ssid: str | None
    address: str
    port: int

    def on(self, board: Board) -> str | None:
        """The radio that this board uses, if any."""
        kind = self.kind if self.kind != "auto" else "udp" if self.ssid else "espnow"
        return kind if kind in board.radios else None


@dataclass(frozen=True)
class Wishes:
    """The [observer] table."""

    gains: str
    rate: float | None
    split: str
    order: list[int]
    max_age: int | None


@dataclass(frozen=True)
class Model:
    label: str  # what messages call the scenario
    period: float
    plant: Plant
    states: list[str]
    range: Array
    nodes: list[Node]
    wishes: Wishes
    links: Links
    faults: list[Fault]
    radio: Radio

    @property
    def node_names(self) -> list[str]:
        return [node.name for node in self.nodes]

    @property
    def reading_names(self) -> list[str]:
        return [
            f"{node.name}.{row + 1}"
            for at, node in enumerate(self.nodes)
            for row in range(len(self.plant.c[self.readings_of(at)]))
        ]

    @property
    def reading_range(self) -> Array:
        """How far each reading can be from the operating point while the plant is in range."""
        return abs(self.plant.c) @ self.range

    def where(self, node: int) -> str:
        """How a message about that node starts."""
        return f"{self.label}: node {quoted(self.nodes[node].name)}"

    def readings_of(self, node: int) -> slice:
        return slice(*map(int, self.plant.reading_bounds[node : node + 2]))
