"""Flashes a design to the field engine's simulated boards."""

import json
from pathlib import Path

import numpy as np

from freshmote_boards import Board
from freshmote_sim.engines.lockstep import EMULATOR_KEY
from freshmote_sim.field.chips import ChipRow
from freshmote_sim.field.engine import Deployment
from freshmote_sim.field.station import CONFIG, IMAGE, SIMULATED_SENSORS, Flashed

from ._design.candidate import Candidate
from ._design.configuration import Secrets, configuration
from ._design.target.budget import kernel_of
from ._errors import InputError
from ._scenario.code.user_code import UserCode, user_code
from ._scenario.model import Model, Sensor

ANY_CODE = bytes(24)  # simulated boards have the whole firmware, so any update suits them
_SIMULATED = Path(SIMULATED_SENSORS)


def _board(model: Model, node: int) -> Board:
    board = model.board_of(node)
    if len(model.nodes) > 1 and model.radio.on(board) is None:
        raise InputError(
            f"{model.where(node)}: board: {board.name} has no radio in this scenario, and the "
            "field has no host to carry its frames; name a board with one, or correct [radio] "
            "(a board without ESP-NOW needs radio.ssid, for UDP)"
        )
    return board


def _is_set_by_app(model: Model, node: int) -> list[bool]:
    """Per reading. An input with no sensor is simulated, unless the node has code to set it."""
    spec, is_input = model.nodes[node], model.plant.is_input[model.readings_of(node)]
    kinds = [sensor.kind for sensor in spec.sensors] or ["app"] * len(is_input)
    pairs = zip(is_input, kinds, strict=True)
    return [bool(spec.app and given and kind == "app") for given, kind in pairs]


def _sources(model: Model, node: int, code: UserCode) -> dict[str, tuple[str, str]]:
    """Each module's text and file name, by its dotted name."""
    sources = {}
    for place, module in code.modules.items():
        if isinstance(module.content, bytes):
            raise InputError(
                f"{model.where(node)}: app: the field runs Python source, and {module.path.name} "
                "is compiled; put its .py file beside it"
            )
        name = place.removesuffix("/__init__").replace("/", ".")
        sources[name] = module.content, module.path.name
    return sources


def _chip_rows(model: Model, node: int) -> list[ChipRow]:
    every = model.plant.every[model.readings_of(node)].tolist()
    return [
        ChipRow(
            number=row,
            kind=sensor.kind,
            place=(*sensor.bus, sensor.address) if sensor.address else sensor.bus,
            quantity=sensor.quantity,
            scale=sensor.scale,
            offset=sensor.offset,
            every=every[row],
        )
        for row, sensor in enumerate(model.nodes[node].sensors)
        if sensor.quantity
    ]


def flashed(candidate: Candidate, node: int) -> Flashed:
    model, build = candidate.model, candidate.build
    board, code = _board(model, node), user_code(model, node, with_sensors=False)
    sensors = [
        Sensor("app", 1.0, 0.0)
        if is_set
        else Sensor("function", 1.0, 0.0, file=_SIMULATED, function=f"row{row}")
        for row, is_set in enumerate(_is_set_by_app(model, node))
    ]
    chip_rows = _chip_rows(model, node)
    for row in chip_rows:  # these run their real drivers
        sensors[row.number] = model.nodes[node].sensors[row.number]
    names = {_SIMULATED: SIMULATED_SENSORS} | code.entries
    config, files = configuration(
        candidate, node, board, Secrets(EMULATOR_KEY, ""), names, lambda data: "tables.bin", sensors
    )
    if "code" in config:
        config["code"] = ANY_CODE.hex()
    files |= {IMAGE: build.image_on(node, board), CONFIG: json.dumps(config).encode()}
    cycles = build.budget.step_cycles(node, kernel_of(board))
    update_s, send_s, hear_s = (count / board.megahertz / 1e6 for count in cycles)
    return Flashed(
        board=board,
        files=files,
        readings=len(sensors),
        update_s=update_s,
        send_s=send_s,
        hear_s=hear_s,
        user_modules=_sources(model, node, code),
        beacon_s=model.field.beacon_ms / 1000 if model.radio.on(board) == "udp" else None,
        chip_rows=chip_rows,
        floor_ma=model.nodes[node].power.floor_ma,
        battery_mah=model.nodes[node].power.battery_mah,
    )


def deployment(candidate: Candidate) -> Deployment:
    model = candidate.model
    motes = [flashed(candidate, node) for node in range(len(model.nodes))]
    app_inputs = {}
    for node in range(len(model.nodes)):
        c = model.plant.c[model.readings_of(node)]
        for row in np.flatnonzero(_is_set_by_app(model, node)).tolist():
            app_inputs[int(c[row].argmax()) - model.state_count] = node, row
    drift, asleep = model.field.drift_ppm, model.field.sleep_drift_ppm
    return Deployment(
        names=model.node_names,
        flashed=motes,
        app_inputs=app_inputs,
        drift_ppm=[mote.board.drift_ppm if drift is None else drift for mote in motes],
        sleep_drift_ppm=[m.board.sleep_drift_ppm if asleep is None else asleep for m in motes],
        sleep_swing_ppm=model.field.sleep_swing_ppm,
        start=model.field.start,
        period=model.period,
        frames=candidate.framing.frames,
        passes=model.settings.passes,
        is_current=model.settings.is_current,
        scale=model.range,
    )
