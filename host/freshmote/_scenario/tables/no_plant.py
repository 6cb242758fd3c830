"""A scenario with no [plant], as the tables that it stands for.

Each quantity that a sensor reads is a state, and a random walk of its own. The rest of the parser
reads these tables as it reads a user's.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import limits
from ..chips import CHIPS, PROCESSOR, WANDER
from ..model import Sensor, reading_name
from ..section import Section
from .hardware import parse_sensors
from .inputs import USUAL_CHANGE
from .plant import PLANT_KEYS, TRUTH_KEYS, parse_units
from .readings import parse_pairs

QUANTITY_KEYS = ("range", "change", "unit")  # a node's, in place of the plant's
NODE_MODEL_KEYS = ("C", "rows", "R", "D", "intercept")
OBSERVER_MODEL_KEYS = ("gains", "rate", "split", "order", "gate", "start")
_NEEDS_PLANT = "needs a [plant] table; add one, or remove it and let `freshmote fit` find a model"
_ADC_NOISE = 0.01  # volts
_FUNCTION_NOISE = 0.001  # of range
_ROOM = 6  # standard deviations, from a simulated quantity's usual value to the end of its range
_CONVERSIONS = {("°C", 1.8, 32): "°F", ("°C", 1, 273.15): "K", ("hPa", 100, 0): "Pa"}
_CALIBRATION = 0.1  # a smaller change of scale, or of offset in ranges, keeps the unit


class Tables(NamedTuple):
    plant: Section
    truth: Section
    nodes: dict[str, Section]


class _Quantity(NamedTuple):
    """In the units of its readings."""

    low: float
    high: float
    noise: float
    unit: str
    change: float = math.nan  # in a round
    usual: float = math.nan
    spread: float = math.inf  # about `usual`, in a simulation


def refuse_model_keys(section: Section, keys: tuple[str, ...]) -> None:
    for key in keys:
        if key in section:
            raise section.error(key, _NEEDS_PLANT)


def refuse_quantity_keys(node: Section) -> None:
    for key, instead in zip(QUANTITY_KEYS, ("range", "noise", "units"), strict=True):
        if key in node:
            raise node.error(key, f"is for a scenario with no [plant]; use plant.{instead}")


def implied_tables(top: Section, nodes: dict[str, Section], period: float, folder: Path) -> Tables:
    refuse_model_keys(top, ("truth",))
    owned = {name: _quantities(node, period, folder) for name, node in nodes.items()}
    states = [reading_name(name, row) for name, own in owned.items() for row in range(len(own))]
    if not states:
        raise top.error(
            "plant",
            "is missing, and no node has a sensor; add a [plant] table, or give a node one, as in "
            'sensor = { kind = "ds18b20", pin = 4 }',
        )
    if len(states) > limits.STATES:
        raise top.error("node", f"has more than the limit of {limits.STATES} sensors; use fewer")
    every = [quantity for own in owned.values() for quantity in own]
    low, high, change, usual, spread = np.array(
        [(q.low, q.high, q.change, q.usual, q.spread) for q in every]
    ).T
    middle, half = (low + high) / 2, (high - low) / 2
    usual = np.where(abs(usual - middle) < 0.8 * half, usual, middle)
    plant = {"time": "discrete", "A": np.eye(len(states)), "states": states, "noise": change}
    plant |= {"offset": middle, "range": half, "x0": usual, "units": [q.unit for q in every]}
    # A true random walk would leave any range, so a simulated quantity is drawn back.
    spread = np.minimum(np.maximum(spread, change), (half - abs(usual - middle)) / _ROOM)
    kick = np.minimum(change, spread)
    kept = np.sqrt(1 - (kick / spread) ** 2)
    truth = {"time": "discrete", "A": np.diag(kept), "noise": kick, "offset": middle, "x0": usual}
    truth["constant"] = (1 - kept) * (usual - middle)
    rows = np.split(np.eye(len(states)), np.cumsum([len(own) for own in owned.values()]))
    return Tables(
        Section(plant, f"{top.prefix}node.", PLANT_KEYS),
        Section(truth, f"{top.prefix}node.", TRUTH_KEYS),
        {
            name: nodes[name].changed(
                C=c, noise=[q.noise for q in own], **dict.fromkeys(QUANTITY_KEYS)
            )
            if own
            else nodes[name]
            for (name, own), c in zip(owned.items(), rows, strict=False)
        },
    )


def _quantities(node: Section, period: float, folder: Path) -> list[_Quantity]:
    refuse_model_keys(node, NODE_MODEL_KEYS)
    sensors = parse_sensors(node, folder)
    if not sensors:
        for key in (*QUANTITY_KEYS, "noise", "every", "missing", "valid", "columns"):
            if key in node:
                raise node.error(key, "has no meaning on a node with no sensor; add one")
        return []
    count, known = len(sensors), [_known(sensor, period) for sensor in sensors]
    if "range" not in node and (unknown := [s for s in sensors if s.kind in ("adc", "function")]):
        raise node.error(
            "range",
            f'is missing, and a sensor of kind "{unknown[0].kind}" has none of its own; add the '
            "lowest and the highest reading, as in range = [0, 100], or one such pair per sensor",
        )
    ends = parse_pairs(node, "range", count, [(q.low, q.high) for q in known])
    if not (abs(ends).max() < 1e100 and np.diff(ends).min() > 1e-90):
        raise node.error("range", "must be [low, high]: two finite numbers, the lower first")
    half = np.diff(ends).ravel() / 2
    noise, change = np.array([(q.noise, q.change) for q in known]).T
    noise = np.where(np.isnan(noise), _FUNCTION_NOISE * half, noise)
    change = np.where(np.isnan(change), USUAL_CHANGE * half, np.minimum(change, half))
    noise = node.deviations("noise", count, "sensor") if "noise" in node else noise
    change = node.vector("change", count, "sensor", change)
    if not ((change > 0) & (change <= 2 * half)).all():
        raise node.error("change", "must be a typical change in a round: above 0, and in range")
    units = [q.unit for q in known]
    if "unit" in node:
        units = parse_units(node, count, "unit", "sensor")
    return [
        q._replace(low=low, high=high, noise=noise[at], change=change[at], unit=units[at])
        for at, (q, (low, high)) in enumerate(zip(known, ends, strict=True))
    ]


def _known(sensor: Sensor, period: float) -> _Quantity:
    """What the kind of sensor tells. NaN stands for the rest."""
    size = abs(sensor.scale)
    if sensor.kind == "function":
        return _Quantity(math.nan, math.nan, math.nan, "")
    if sensor.kind == "adc":
        unit = "V" if (sensor.scale, sensor.offset) == (1, 0) else ""
        return _Quantity(math.nan, math.nan, _ADC_NOISE * size, unit)
    rating = CHIPS[sensor.kind].ratings[sensor.quantity] if sensor.quantity else PROCESSOR
    wander = WANDER[sensor.quantity or "temperature"]
    *ends, usual = (sensor.scale * v + sensor.offset for v in (*rating[:2], wander.usual))
    shift = max(abs(sensor.scale - 1), abs(sensor.offset) / (rating.high - rating.low))
    unit = wander.unit if shift <= _CALIBRATION else ""
    return _Quantity(
        low=min(ends),
        high=max(ends),
        noise=rating.noise * size,
        unit=_CONVERSIONS.get((wander.unit, sensor.scale, sensor.offset), unit),
        change=wander.hourly * size * math.sqrt(period / 3600),
        usual=usual,
        spread=wander.spread * size,
    )
