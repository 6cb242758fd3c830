"""From a scenario's dictionaries to a checked Model."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

from freshmote_sim.ages import OLDEST
from freshmote_sim.arrays import Floats
from freshmote_sim.world import Fault, Plant

from . import limits
from .matrix_files import read_matrix
from .matrix_text import Labelled
from .model import Model, Node, ObserverSettings
from .parse_hardware import parse_node, parse_radio
from .parse_links import parse_links
from .parse_log import parse_channels, parse_log
from .section import Section
from .text import quoted

_TOP_KEYS = ("period", "plant", "node", "observer", "links", "fault", "radio", "log")
_PLANT_KEYS = ("time", "A", "states", "units", "range", "offset", "x0", "noise")
_NODE_KEYS = ("name", "C", "rows", "noise", "board", "sensor", "app", "log_id", "log", "columns")
_LONGEST_PERIOD = 86400
_FOR_GOOD = 10**18  # rounds


class _Matrices:
    """Reads each file once, however many nodes name it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[tuple[str, str], Labelled] = {}

    def get(self, section: Section, key: str) -> Labelled:
        value = section.get(key, example="[[1.0, 0.0], [0.0, 1.0]]")
        if not isinstance(value, str):
            return self._checked(section, key, Labelled(value))
        if (value, key) not in self._files:
            with section.blaming(key):
                matrix = read_matrix(value, self._folder, key)
            self._files[value, key] = self._checked(section, f"{key}: {value}", matrix)
        return self._files[value, key]

    @staticmethod
    def _checked(section: Section, key: str, matrix: Labelled) -> Labelled:
        values = np.atleast_2d(section.numbers(key, matrix.values))
        if not values.size:
            raise section.error(key, "is empty; give at least one row, or leave the key out")
        return Labelled(values, matrix.row_labels, matrix.column_labels)


def parse(document: Mapping[str, Any], folder: Path, label: str) -> Model:
    top = Section(document, f"{label}: ", _TOP_KEYS)
    period = top.number("period")
    if not 1e-6 <= period <= _LONGEST_PERIOD:
        raise top.error("period", f"is {period:g}; give seconds, from 1e-6 to {_LONGEST_PERIOD}")
    matrices = _Matrices(folder)
    plant = Section(top.get("plant", example="{...}"), f"{label}: plant.", _PLANT_KEYS)
    a, states = _dynamics(plant, matrices)
    ranges = plant.vector("range", len(a), "state")
    if not ((ranges > 1e-100) & (ranges < 1e100)).all():
        raise plant.error("range", "must be above 0; give how far each state can be from offset")
    is_continuous = plant.keyword("time", ("discrete", "continuous")) == "continuous"
    if is_continuous:
        a = _sampled(a, ranges, period)
    with np.errstate(all="ignore"):
        if not (abs(a) * ranges / ranges[:, None]).max() < 1e30:
            raise plant.error("A", "grows too far in one round; check its units, and the period")
    offset = plant.vector("offset", len(a), "state", 0.0)
    radio = parse_radio(top)
    sections = _node_sections(top, label)
    sensors = [_sensors(section, matrices, states) for section in sections.values()]
    bounds = np.cumsum([0] + [len(c) for c, _ in sensors])
    if bounds[-1] > limits.READINGS:
        raise top.error("node", f"has more than the limit of {limits.READINGS} sensors; use fewer")
    nodes: list[Node] = [
        parse_node(section, name, len(c), radio, folder)
        for (name, section), (c, _) in zip(sections.items(), sensors, strict=True)
    ]
    numbers = {name: at for at, name in enumerate(sections)}
    for state in states:
        if state in ("round", "node") or (state.startswith("age.") and state[4:] in numbers):
            raise plant.error("states", f"{quoted(state)} is a column of the results; rename it")
    return Model(
        label=label,
        period=period,
        plant=Plant(
            a=a,
            offset=offset,
            x0=plant.vector("x0", len(a), "state", offset),
            noise=plant.deviations("noise", len(a), "state"),
            c=np.vstack([c for c, _ in sensors]),
            reading_noise=np.concatenate([noise for _, noise in sensors]),
            reading_bounds=bounds,
            constant=np.zeros(len(a)),
            intercept=np.zeros(bounds[-1]),
            every=np.ones(bounds[-1], int),
            missing=np.zeros(bounds[-1]),
        ),
        is_continuous=is_continuous,
        states=states,
        units=_units(plant, len(states)),
        range=ranges,
        valid=np.tile([-np.inf, np.inf], (bounds[-1], 1)),
        nodes=nodes,
        settings=_observer_settings(top, numbers),
        links=parse_links(top, numbers, period, folder),
        faults=_faults(top, numbers),
        radio=radio,
        log=parse_log(top),
        channels=parse_channels(sections, np.diff(bounds).tolist()),
    )


def _in_state_order(
    section: Section, key: str, labels: list[str] | None, states: list[str]
) -> list[int]:
    """Labels that are the states' names say where each entry belongs. Others say nothing."""
    labels = labels or states
    if sorted(labels) != sorted(states):
        labels, states = ([name.casefold() for name in names] for names in (labels, states))
    if sorted(labels) == sorted(states) and len(set(states)) == len(states):
        return [labels.index(state) for state in states]
    for label, state in zip(labels, states, strict=False):
        if label != state and label in states:
            raise section.error(
                key,
                f"the label {quoted(label)} is out of place, and others are not states' names; "
                "make the labels match plant.states",
            )
    return list(range(len(states)))


def _dynamics(plant: Section, matrices: _Matrices) -> tuple[Floats, list[str]]:
    matrix = matrices.get(plant, "A")
    rows, columns = matrix.values.shape
    if rows != columns:
        raise plant.error("A", f"is {rows} x {columns}; it must be square, with a row per state")
    if rows > limits.STATES:
        raise plant.error("A", f"has {rows} states, past the limit of {limits.STATES}; reduce it")
    default = [f"x{i + 1}" for i in range(rows)]
    states = [plant.name("states", name) for name in plant.items("states", '["a", "b"]', default)]
    if len(states) != rows:
        raise plant.error("states", f"has {len(states)} names but A has {rows} states; name each")
    for name, count in Counter(states).items():
        if count > 1:
            raise plant.error("states", f"two states are named {quoted(name)}; rename one")
    labels = (matrix.row_labels, matrix.column_labels)
    row_order, column_order = (_in_state_order(plant, "A", side, states) for side in labels)
    if row_order != column_order and not all(set(side or ()) & set(states) for side in labels):
        raise plant.error(
            "A",
            "only one side is labelled, and not in the order of plant.states, so the other's order "
            "is unclear; label both rows and columns",
        )
    return np.ascontiguousarray(matrix.values[row_order][:, column_order]), states


def _units(plant: Section, states: int) -> list[str]:
    units = [plant.name("units", unit) if unit != "" else "" for unit in plant.one_or_more("units")]
    if len(units) not in (0, 1, states):
        raise plant.error("units", f"has {len(units)} labels; give one, or one per state")
    return units if len(units) == states else (units or [""]) * states


def _sampled(a: Floats, ranges: Floats, period: float) -> Floats:
    scale = np.exp2(np.round(np.log2(ranges)))  # powers of two, so that undoing it is exact
    with np.errstate(all="ignore"):
        scaled = a * scale / scale[:, None] * period
        if not abs(scaled).max() < 1e30:
            return scaled
        sampled = scipy.linalg.expm(scaled) * scale[:, None] / scale
    # expm leaves round-off where one state cannot reach another, and a sensor would "see" it.
    reaches = (a != 0) | np.eye(len(a), dtype=bool)
    for _ in range(len(a).bit_length()):
        reaches = reaches.astype(np.float32) @ reaches > 0
    return np.where(reaches, sampled, 0.0)


def _node_sections(top: Section, label: str) -> dict[str, Section]:
    tables = top.get("node")
    if not isinstance(tables, list | tuple) or not tables:
        raise top.error("node", "needs a [[node]] table, in double brackets, for each mote")
    if len(tables) > limits.NODES:
        raise top.error("node", f"has {len(tables)} nodes, past the limit of {limits.NODES}")
    sections = {}
    for at, table in enumerate(tables):
        called = quoted(table["name"]) if isinstance(table, Mapping) and "name" in table else at + 1
        section = Section(table, f"{label}: node {called}: ", _NODE_KEYS)
        name = section.name("name", section.get("name", example='"north"'))
        if name in sections:
            raise section.error("name", f"two nodes are named {quoted(name)}; rename one")
        sections[name] = section
    return sections


def _sensors(node: Section, matrices: _Matrices, states: list[str]) -> tuple[Floats, Floats]:
    if "C" not in node:
        node.only(("name", "board", "app", "log_id"), "on a node with no C")
        return np.zeros((0, len(states))), np.zeros(0)
    matrix = matrices.get(node, "C")
    if matrix.values.shape[1] != len(states):
        raise node.error(
            "C",
            f"row 1 has {matrix.values.shape[1]} entries but plant.A has {len(states)} states; "
            "give one entry per state, with 0 for each state this sensor does not measure",
        )
    c = matrix.values
    if "rows" in node:
        if not (rows := node.one_or_more("rows")):
            raise node.error("rows", "is empty; list rows of C, or remove C for a relay")
        c = c[[node.whole("rows", row, 1, len(c)) - 1 for row in rows]]
    if abs(c).max() > 1e50:
        raise node.error("C", "has an entry past 1e50; check its units")
    c = c[:, _in_state_order(node, "C", matrix.column_labels, states)]
    return c, node.deviations("noise", len(c), "row of C")


def _observer_settings(top: Section, nodes: Mapping[str, int]) -> ObserverSettings:
    keys = ("gains", "rate", "split", "order", "max_age", "gate", "start")
    observer = Section(top.get("observer", {}), f"{top.prefix}observer.", keys)
    gains = observer.keyword("gains", ("kalman", "rate", "deadbeat"), "kalman")
    rate = observer.number("rate", example="0.9") if gains == "rate" else None
    if rate is None and "rate" in observer:
        raise observer.error("rate", 'has no meaning unless gains = "rate"; set that, or remove it')
    if rate is not None and not 0 < rate < 1:
        raise observer.error("rate", f"is {rate:g}; give a number between 0 and 1")
    named = [observer.node("order", name, nodes) for name in observer.items("order", '["a"]', [])]
    if len(set(named)) < len(named):
        raise observer.error("order", "names a node twice; list each once")
    return ObserverSettings(
        gains=gains,
        rate=rate,
        split=observer.keyword("split", ("auto", "cascade", "fused", "shared"), "auto"),
        order=list(dict.fromkeys([*named, *nodes.values()])),
        gate=observer.number("gate") if "gate" in observer else None,
        start=observer.keyword("start", ("quick", "steady"), "quick"),
        max_age=observer.integer("max_age", 1, OLDEST) if "max_age" in observer else None,
    )


def _faults(top: Section, nodes: Mapping[str, int]) -> list[Fault]:
    faults = []
    for at, table in enumerate(top.items("fault", "[[fault]] tables, in double brackets", [])):
        fault = Section(table, f"{top.prefix}fault {at + 1}: ", ("kind", "node", "round", "rounds"))
        faults.append(
            Fault(
                kind=fault.keyword("kind", ("reboot", "radio", "sensor")),
                node=fault.node("node", fault.get("node", example='"north"'), nodes),
                round=fault.integer("round", 0, _FOR_GOOD),
                rounds=fault.integer("rounds", 1, _FOR_GOOD, _FOR_GOOD),
            )
        )
    return faults
