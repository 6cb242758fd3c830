"""The files that one node's board needs."""

import hashlib
import json
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

import numpy as np

from freshmote_boards import Board
from freshmote_bridge.toolchain import compile_firmware, compile_module
from freshmote_fw import formats

from .._design.candidate import Candidate
from .._design.target.gain_table import TooLargeError
from .._design.target.image import encode_rows
from .._design.target.quantise import integer_matrix
from .._errors import InputError
from .._scenario import limits
from .._scenario.model import Sensor
from .._scenario.text import read_text
from .keys import network_id
from .launcher import HOME, Launcher

_VOLTS_PER_CODE = 3.3 / 65535
# Per way of reading: the largest raw value, and volts or degrees Celsius as slope * raw + zero.
_RAW = {
    "read_u16": (65535, _VOLTS_PER_CODE, 0.0),
    "read_uv": (4_000_000, 1e-6, 0.0),
    "core_temp": (65535, -_VOLTS_PER_CODE / 0.001721, 27 + 0.706 / 0.001721),  # RP2040 datasheet
    "raw_temperature": (255, 5 / 9, -32 * 5 / 9),
    "mcu_temperature": (255, 1.0, 0.0),
}
_RADIO_MODULES = {"espnow": {"radio", "radio_espnow"}, "udp": {"radio", "radio_udp"}}


@dataclass(frozen=True)
class Secrets:
    key: bytes = field(repr=False)
    password: str = field(repr=False)


@dataclass(frozen=True)
class Bundle:
    launcher: Launcher
    files: dict[str, bytes] = field(repr=False)  # by their path on the board


def _place(*contents: bytes) -> str:
    digest = hashlib.sha256(b"".join(hashlib.sha256(content).digest() for content in contents))
    return f"{HOME}/{digest.hexdigest()[:12]}"


def image_path(image: bytes) -> str:
    return _place(image) + ".bin"


def user_modules(candidate: Candidate, node: int, march: str) -> dict[Path, tuple[str, bytes]]:
    """Each of the node's own files: its module's name on the board, and its compiled code."""
    spec = candidate.model.nodes[node]
    keys = {sensor.file: "sensor.file" for sensor in spec.sensors} | {spec.app: "app"}
    modules: dict[Path, tuple[str, bytes]] = {}
    for path, key in keys.items():
        try:
            if path:
                source = read_text(path, limits.SCENARIO_BYTES).content.encode()
                modules[path] = (
                    f"freshmote_user{len(modules)}",
                    compile_module(source, path.name, march),
                )
        except (InputError, SyntaxError) as error:
            remedy = "; correct it" if isinstance(error, SyntaxError) else ""
            raise InputError(f"{candidate.model.where(node)}: {key}: {error}{remedy}") from error
    return modules


def bundle(candidate: Candidate, node: int, board: Board, march: str, secrets: Secrets) -> Bundle:
    model, images = candidate.model, candidate.build.images
    modules = user_modules(candidate, node, march)
    names = {path: name for path, (name, _) in modules.items()}
    radio = model.radio.on(board)
    app = model.nodes[node].app
    tables: dict[str, bytes] = {}
    config: dict[str, Any] = {
        "version": formats.CONFIG_VERSION,
        "key": secrets.key.hex(),
        "radio": radio and {"kind": radio, **_radio_settings(candidate, radio, secrets)},
        "sensors": _sensors(candidate, node, board, names),
        "app": app and names[app],
    }
    if app:
        config["states"] = model.states
        config["sources"] = [model.nodes[source].name for source in images.tables.sources]
        config["units"] = images.tables.state_units.tolist()
        config["offsets"] = model.plant.offset.tolist()
        span = model.readings_of(node)
        config["inputs"] = {
            model.reading_names[at]: [at - span.start, images.tables.reading_units[at], zero]
            for at, zero in enumerate(model.plant.zeros[span], span.start)
            if model.plant.is_input[at]
        }
        bars = candidate.error_bars.for_mote(1 + candidate.build.fallbacks_on(node, board))
        config["error_bars"] = _place(bars) + ".bin"
        tables[config["error_bars"]] = bars
    unused = set().union(*_RADIO_MODULES.values()) - _RADIO_MODULES.get(radio or "", set())
    unused |= set() if images.gain_table(node) else {"gain_schedule"}
    unused |= set() if app else {"app", "estimate", "error_bars"}
    unused |= set() if config["sensors"] else {"sensors"}
    firmware = {
        path: code
        for path, code in compile_firmware(march).items()
        if Path(path).stem not in unused
    }
    user = {f"{name}.mpy": code for name, code in modules.values()}
    image, settings = (
        candidate.build.image_on(node, board),
        json.dumps(config, ensure_ascii=False).encode(),
    )
    launcher = Launcher(
        network=network_id(secrets.key),
        node=model.nodes[node].name,
        firmware=_place(*firmware.values()),
        user=_place(*user.values()),
        image=image_path(image),
        config=_place(settings) + ".json",
    )
    files = {f"{launcher.firmware}/{path}": code for path, code in firmware.items()}
    files |= {f"{launcher.user}/{path}": code for path, code in user.items()}
    return Bundle(launcher, files | tables | {launcher.image: image, launcher.config: settings})


def _radio_settings(candidate: Candidate, kind: str, secrets: Secrets) -> dict[str, Any]:
    radio = candidate.model.radio
    if kind == "espnow":
        return {"channel": radio.channel}
    bind = radio.address if IPv4Address(radio.address).is_loopback else "0.0.0.0"
    where = {"address": radio.address, "bind": bind, "port": radio.port}
    return {"ssid": radio.ssid, "password": secrets.password, **where}


def _way(sensor: Sensor, board: Board) -> str:
    return {"adc": board.adc, "temperature": board.thermometer}.get(sensor.kind, sensor.kind)


def _sensors(
    candidate: Candidate, node: int, board: Board, modules: dict[Path, str]
) -> dict[str, Any] | None:
    """Sources of raw values, and the kernel table that makes counts of them."""
    model = candidate.model
    sensors, span = model.nodes[node].sensors, model.readings_of(node)
    if not sensors:
        return None
    units = candidate.build.images.tables.reading_units[span]
    zeros = model.plant.zeros[span]
    rows = np.zeros((len(sensors), len(sensors) + 1))
    sources = []
    for i, sensor in enumerate(sensors):
        way = _way(sensor, board)
        in_scale = (abs(zeros[i] - sensor.offset) + units[i] * 2**31) / abs(sensor.scale)
        largest, slope, zero = _RAW.get(way, (in_scale, 1.0, 0.0))
        # Raw values are first scaled up to 30 bits, which keeps the coefficients small.
        gain = 1 << int(np.clip(np.log2((2**30 - 1) / largest), 0, 29))
        rows[i, i] = sensor.scale * slope / gain / units[i]
        rows[i, -1] = (sensor.scale * zero + sensor.offset - zeros[i]) / units[i] / 2**30
        module = sensor.file and modules[sensor.file]
        place = {"pin": sensor.pin, "module": module, "function": sensor.function}
        sources.append(
            {"way": way, "gain": gain, "every": int(model.plant.every[span][i]), **place}
        )
    try:
        code = encode_rows(integer_matrix(rows), len(sensors) + 1, np.arange(len(sensors) + 1))
    except TooLargeError as error:
        raise InputError(
            f"{model.where(node)}: sensor: its span or offset is thousands of times the "
            "plant's range; check sensor.scale, sensor.offset and plant.range"
        ) from error
    return {"sources": sources, "table": code.data.hex()}
