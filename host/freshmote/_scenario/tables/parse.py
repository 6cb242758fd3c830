"""From a scenario's dictionaries to a checked Model."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from freshmote_sim.ages import OLDEST
from freshmote_sim.world import Plant

from .. import limits
from ..files.matrix_files import locate
from ..model import Model, ObserverSettings, Power
from ..section import Section
from ..text import quoted
from . import no_plant
from .field import parse_faults, parse_field
from .hardware import parse_node, parse_radio
from .inputs import Input, parse_inputs
from .links import parse_links
from .log import parse_channels, parse_log
from .matrices import Matrices, Spread
from .places import PLACE_KEYS
from .plant import (
    PLANT_KEYS,
    Dynamics,
    parse_dynamics,
    parse_ranges,
    parse_states,
    parse_units,
    truth_section,
)
from .power import parse_power
from .readings import READING_KEYS, Readings, parse_readings

_TOP_KEYS = (
    "period",
    "network",
    "plant",
    "node",
    "input",
    "truth",
    "observer",
    "links",
    "fault",
    "field",
    "radio",
    "power",
    "log",
)
_OBSERVER_KEYS = (
    *("gains", "rate", "split", "order", "max_age", "gate", "start", "max_frames"),
    *("timing", "passes", "diagnose"),
)
_TIMINGS = ("predicted", "current")
_NODE_KEYS = (
    "name",
    *READING_KEYS,
    *no_plant.QUANTITY_KEYS,
    "board",
    "sensor",
    "app",
    "power",
    "log_id",
    "log",
    "columns",
    *PLACE_KEYS,
)


def parse(document: Mapping[str, Any], folder: Path, label: str) -> Model:
    top = Section(document, f"{label}: ", _TOP_KEYS)
    period = top.period()
    matrices = Matrices(folder)
    has_plant = "plant" in top
    if has_plant:
        table = top.table("plant", PLANT_KEYS)
        real = truth_section(top, table) if "truth" in top else None
    else:
        table, real, sections = no_plant.implied_tables(top, _node_sections(top), period, folder)
    states = parse_states(table, matrices)
    ranges = parse_ranges(table, len(states))
    if has_plant:
        sections = _node_sections(top)
        for section in sections.values():
            no_plant.refuse_quantity_keys(section)
    numbers = {name: at for at, name in enumerate(sections)}
    inputs = parse_inputs(top, numbers, states, has_plant)
    dynamics = parse_dynamics(table, matrices, states, ranges, inputs, period)
    radio, power = parse_radio(top), parse_power(top, Power())
    readings = [
        parse_readings(section, at, matrices, states, inputs)
        for at, section in enumerate(sections.values())
    ]
    if sum(len(own.c) for own in readings) > limits.READINGS:
        raise top.error("node", f"has more than the limit of {limits.READINGS} sensors; use fewer")
    if radio.updates and len(sections) > limits.UPDATED_NODES:
        raise top.error(
            "radio.updates",
            f"works for up to {limits.UPDATED_NODES} nodes, not {len(sections)}; remove it",
        )
    nodes, channels = [], []
    for at, ((name, section), own) in enumerate(zip(sections.items(), readings, strict=True)):
        known = [u for u in inputs if u.node == at]
        node = parse_node(section, name, own.sensors, known, radio, folder)
        nodes.append(replace(node, power=parse_power(section, power)))
        channels += parse_channels(section, name, own.sensors, known, [u.name for u in inputs])
    columns = {"round", "node", *(f"age.{name}" for name in numbers)}
    for state in columns.intersection(states):
        key = "states" if has_plant else "name"
        raise table.error(key, f"{quoted(state)} is a column of the results; rename it")
    columns |= {channel.name for channel in channels if not channel.is_input}
    for u in inputs:
        if u.name in columns:
            raise u.section.error("name", "is a column of the results; rename it")
    plant = truth = _plant(dynamics, readings, inputs)
    if real is not None:
        motion = parse_dynamics(real, matrices, states, ranges, inputs, period)
        truth = _plant(motion, readings, inputs)
    return Model(
        label=label,
        network=_network(top, folder) if "network" in top else Path(label),
        period=period,
        has_plant=has_plant,
        plant=plant,
        truth=truth,
        is_continuous=dynamics.is_continuous,
        states=states + [u.name for u in inputs],
        units=parse_units(table, len(states)) + [u.unit for u in inputs],
        range=np.r_[ranges, plant.input_range],
        valid=np.vstack([own.valid for own in readings]),
        nodes=nodes,
        settings=_observer_settings(top, numbers, [u.node for u in inputs]),
        links=parse_links(top, sections, period, folder),
        faults=parse_faults(top, numbers, channels, period),
        field=parse_field(top),
        radio=radio,
        log=parse_log(top),
        channels=channels,
    )


def _network(top: Section, folder: Path) -> Path:
    name = top.text("network")
    if "\0" in name or Path(name.replace("\\", "/")).name in ("", ".."):
        raise top.error("network", f'is {quoted(name)}; name a scenario file, as in "house.toml"')
    return locate(folder, name)


def _plant(dynamics: Dynamics, readings: list[Readings], inputs: list[Input]) -> Plant:
    reading_noise = Spread.joined([own.noise for own in readings])
    return Plant(
        a=dynamics.a,
        offset=dynamics.offset,
        x0=dynamics.x0,
        noise=dynamics.noise.deviations,
        c=np.vstack([own.c for own in readings]),
        reading_noise=reading_noise.deviations,
        reading_bounds=np.cumsum([0] + [len(own.c) for own in readings]),
        constant=dynamics.constant,
        intercept=np.concatenate([own.intercept for own in readings]),
        every=np.concatenate([own.every for own in readings]),
        missing=np.concatenate([own.missing for own in readings]),
        noise_correlation=dynamics.noise.correlation,
        reading_correlation=reading_noise.correlation,
        inputs=len(inputs),
        input_range=tuple(u.range for u in inputs),
    )


def _node_sections(top: Section) -> dict[str, Section]:
    tables = top.get("node")
    if not isinstance(tables, list | tuple) or not tables:
        raise top.error("node", "needs a [[node]] table, in double brackets, for each mote")
    if len(tables) > limits.NODES:
        raise top.error("node", f"has {len(tables)} nodes, past the limit of {limits.NODES}")
    sections = {}
    for name, section in top.named_tables("node", _NODE_KEYS, '"north"'):
        if name in sections:
            raise section.error("name", f"two nodes are named {quoted(name)}; rename one")
        sections[name] = section
    return sections


def _observer_settings(
    top: Section, nodes: Mapping[str, int], input_nodes: list[int]
) -> ObserverSettings:
    observer = top.table("observer", _OBSERVER_KEYS)
    if "plant" not in top:
        no_plant.refuse_model_keys(observer, no_plant.OBSERVER_MODEL_KEYS)
        if observer.keyword("timing", _TIMINGS, "current") != "current":
            no_plant.refuse_model_keys(observer, ("timing",))
        observer = observer.changed(timing="current", split="cascade")
    gains = observer.keyword("gains", ("kalman", "rate", "deadbeat"), "kalman")
    rate = observer.number("rate", example="0.9") if gains == "rate" else None
    if rate is None and "rate" in observer:
        raise observer.error("rate", 'has no meaning unless gains = "rate"; set that, or remove it')
    if rate is not None and not 0 < rate < 1:
        raise observer.error("rate", f"is {rate:g}; give a number between 0 and 1")
    named = [observer.node("order", name, nodes) for name in observer.items("order", '["a"]', [])]
    if len(set(named)) < len(named):
        raise observer.error("order", "names a node twice; list each once")
    gate = observer.number("gate", example="4") if "gate" in observer else None
    if gate is not None and gains != "kalman":
        raise observer.error(
            "gate", 'needs gains = "kalman", which knows the noises; or use node.valid'
        )
    if gate is not None and not gate > 0:
        raise observer.error("gate", f"is {gate:g}; give standard deviations above 0, such as 4")
    diagnose = observer.flag("diagnose", False)
    if diagnose and gains != "kalman":
        raise observer.error(
            "diagnose", 'needs gains = "kalman", which knows the noises; set that, or remove it'
        )
    timing, passes = _timing_and_passes(observer, gains)
    return ObserverSettings(
        gains=gains,
        rate=rate,
        split=observer.keyword("split", ("auto", "cascade", "fused", "shared"), "auto"),
        order=list(dict.fromkeys([*named, *sorted(input_nodes), *nodes.values()])),
        gate=gate,
        start=observer.keyword("start", ("quick", "steady"), "quick"),
        max_age=observer.integer("max_age", 1, OLDEST) if "max_age" in observer else None,
        max_frames=observer.integer("max_frames", 1, 255) if "max_frames" in observer else None,
        timing=timing,
        passes=passes,
        names_timing="timing" in observer,
        diagnose=diagnose,
    )


def _timing_and_passes(observer: Section, gains: str) -> tuple[str, int]:
    timing = observer.keyword("timing", _TIMINGS, "predicted")
    if timing == "current" and gains != "kalman":
        raise observer.error(
            "timing",
            f'"current" needs Kalman gains: what {gains} gains guarantee is proved for the '
            'paper\'s round alone; remove timing, or set gains = "kalman"',
        )
    passes = observer.integer("passes", 1, limits.PASSES, 1)
    if passes > 1 and timing != "current":
        raise observer.error(
            "passes",
            "in the paper's round a mote passes nothing on until the next round, so it speaks "
            'once; set timing = "current", or remove passes',
        )
    return timing, passes
