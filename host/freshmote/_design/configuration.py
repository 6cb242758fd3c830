"""The settings that a board reads beside its image: key, radio, sensors and app."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from math import floor, log10
from pathlib import Path
from typing import Any

import numpy as np

from freshmote_boards import Board
from freshmote_fw import formats

from .._errors import InputError
from .._scenario.chips import CHIPS
from .._scenario.model import Sensor
from .candidate import Candidate
from .target.conversions import Conversion
from .target.error_bar_file import error_bar_file
from .target.gain_table import TooLargeError
from .target.image import encode_rows
from .target.quantise import integer_matrix

_VOLTS_PER_CODE = 3.3 / 65535
# Per way of reading: the largest raw value, and volts or degrees Celsius as slope * raw + zero.
_RAW = {
    "read_u16": (65535, _VOLTS_PER_CODE, 0.0),
    "read_uv": (4_000_000, 1e-6, 0.0),
    "core_temp": (65535, -_VOLTS_PER_CODE / 0.001721, 27 + 0.706 / 0.001721),  # RP2040 datasheet
    "raw_temperature": (255, 5 / 9, -32 * 5 / 9),
    "mcu_temperature": (255, 1.0, 0.0),
}


@dataclass(frozen=True)
class Secrets:
    key: bytes = field(repr=False)
    password: str = field(repr=False)


def configuration(
    candidate: Candidate,
    node: int,
    board: Board,
    secrets: Secrets,
    names: Mapping[Path, str],
    place: Callable[[bytes], str],
    sensors: list[Sensor] | None = None,
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The settings, and the files that they name.

    `names` has the module of each of the user's files, and `place` gives a file its path.
    `sensors` stand in for the node's own.
    """
    model, images = candidate.model, candidate.build.images
    sensors = model.nodes[node].sensors if sensors is None else sensors
    radio = model.radio.on(board)
    app = model.nodes[node].app
    tables: dict[str, bytes] = {}
    config: dict[str, Any] = {
        "version": formats.CONFIG_VERSION,
        "key": secrets.key.hex(),
        "radio": radio and {"kind": radio, **_radio_settings(candidate, node, radio, secrets)},
        "sensors": _sensors(candidate, node, board, sensors, names),
        "app": app and names[app],
    }
    if model.nodes[node].power.sleep and (radio is None or candidate.window.rests(node)):
        config["sleep"] = True
    if radio and model.radio.updates:
        config["radio"]["updates"] = True
        config["code"] = ""  # whoever puts the code on the board describes it here
    if app:
        config |= _app_settings(candidate, node)
        sets = 1 + candidate.build.weights_on(node, board)
        bars = error_bar_file(model, candidate.error_bars, images.tables.diagnosis, sets)
        config["error_bars"] = place(bars)
        tables[config["error_bars"]] = bars
    return config, tables


def _app_settings(candidate: Candidate, node: int) -> dict[str, Any]:
    model, tables = candidate.model, candidate.build.images.tables
    span, units, offsets = model.readings_of(node), tables.state_units, model.plant.offset
    settings = {
        "states": model.states,
        "sources": [model.nodes[source].name for source in tables.sources],
        "units": units.tolist(),
        "offsets": offsets.tolist(),
        "decimals": list(map(_in_decimals, units.tolist(), offsets.tolist())),
        "inputs": {
            model.reading_names[at]: [at - span.start, tables.reading_units[at], zero]
            for at, zero in enumerate(model.plant.zeros[span], span.start)
            if model.plant.is_input[at]
        },
    }
    if diagnosis := tables.diagnosis:
        rows = model.sensor_rows
        settings["sensor_names"] = [model.reading_names[row] for row in rows]
        settings["reports"] = np.c_[diagnosis.report_at[rows], diagnosis.status_at[rows]].tolist()
    return settings


def _in_decimals(unit: float, offset: float) -> list[int]:
    """The most decimals with which a state is always a small int. Then, in the last of those, the
    worth of 2**30 counts and the offset."""
    decimals = floor(log10((2**29 - 4) / (unit * 2**31 + abs(offset))))
    return [decimals, round(unit * 2**30 * 10.0**decimals), round(offset * 10.0**decimals)]


def _radio_settings(candidate: Candidate, node: int, kind: str, secrets: Secrets) -> dict[str, Any]:
    radio = candidate.model.radio
    slots = candidate.window.settings(node)
    if kind == "espnow":
        return {"channel": radio.channel, "slots": slots}
    bind = radio.address if IPv4Address(radio.address).is_loopback else "0.0.0.0"
    where = {"address": radio.address, "bind": bind, "port": radio.port}
    return {"ssid": radio.ssid, "password": secrets.password, **where, "slots": slots}


def _way(sensor: Sensor, board: Board) -> str:
    return {"adc": board.adc, "temperature": board.thermometer}.get(sensor.kind, sensor.kind)


def _sensors(
    candidate: Candidate,
    node: int,
    board: Board,
    sensors: list[Sensor],
    modules: Mapping[Path, str],
) -> dict[str, Any] | None:
    """Sources of raw values, and the kernel table that makes counts of them."""
    model = candidate.model
    span = model.readings_of(node)
    if not sensors:
        return None
    units = candidate.build.images.tables.reading_units[span]
    zeros = model.plant.zeros[span]
    rows = np.zeros((len(sensors), len(sensors) + 1))
    conversions = candidate.build.budget.conversions(node, board)
    if (plan := conversions.plan()) is None:
        raise InputError(f"{model.where(node)}: sensor: {conversions.problem()}")
    chips = [conversion.sensor.chip for conversion in plan]
    sources = []
    for i, sensor in enumerate(sensors):
        way = _way(sensor, board)
        in_scale = (abs(zeros[i] - sensor.offset) + units[i] * 2**31) / abs(sensor.scale)
        place: dict[str, Any]
        if sensor.quantity:
            quantities = CHIPS[sensor.kind].quantities
            scale: tuple[float, float, float] = quantities[sensor.quantity]
            quantity = list(quantities).index(sensor.quantity)
            place = {"chip": chips.index(sensor.chip), "quantity": quantity}
        else:
            scale = _RAW.get(way, (in_scale, 1.0, 0.0))
            module = sensor.file and modules[sensor.file]
            place = {"pin": sensor.pin, "module": module, "function": sensor.function}
        largest, slope, zero = scale
        # Raw values are first scaled up to 30 bits, which keeps the coefficients small.
        gain = 1 << int(np.clip(np.log2((2**30 - 1) / largest), 0, 29))
        rows[i, i] = sensor.scale * slope / gain / units[i]
        rows[i, -1] = (sensor.scale * zero + sensor.offset - zeros[i]) / units[i] / 2**30
        sources.append(
            {"way": way, "gain": gain, "every": int(model.plant.every[span][i]), **place}
        )
    try:
        code = encode_rows(integer_matrix(rows), len(sensors) + 1, np.arange(len(sensors) + 1))
    except TooLargeError as error:
        raise InputError(
            f"{model.where(node)}: sensor: its span or offset is thousands of times the "
            + model.advice("plant's range; check sensor.scale, sensor.offset and plant.range")
        ) from error
    settings: dict[str, Any] = {
        "sources": sources,
        "table": code.data.hex(),
        "modules": ["sampling", *conversions.modules],
    }
    if plan:
        settings |= {"period_ms": int(model.period * 1000), "chips": list(map(_chip, plan))}
    return settings


def _chip(conversion: Conversion) -> dict[str, Any]:
    sensor, chip = conversion.sensor, CHIPS[conversion.sensor.kind]
    return {
        "module": chip.modules[0],
        "kind": sensor.kind,
        "pins": sensor.bus,
        "address": sensor.address,
        "every": conversion.every,
        "start_lead": conversion.start_lead,
        "collect_lead": conversion.collect_lead,
        "start_ms": chip.start_ms,
        "convert_ms": chip.convert_ms,
        "collect_ms": chip.collect_ms,
    }
