"""freshmote emulate"""

import argparse
import os
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from freshmote_boards import profiles
from freshmote_sim.serial_boards import PicoBoard, UnixBoard, free_ports

from .._deploy.ports.finding import PORTS_VARIABLE
from .._engines import require_micropython
from .._errors import FreshmoteError, InputError
from .._interrupts import stop_requests
from .._scenario.model import Model
from .._scenario.scenario import Scenario

_MOST_BOARDS = 64  # each is a process
_ADC_VOLTS = (0.15, 3.15)


def _motion(model: Model, node: int) -> dict[str, object]:
    """Readings that move, so that there is something to record and to fit. A pin stays in range."""
    volts, rows = {}, model.readings_of(node)
    middles, halves = model.plant.zeros[rows].tolist(), model.reading_range[rows].tolist()
    for sensor, middle, half in zip(model.nodes[node].sensors, middles, halves, strict=True):
        if sensor.kind == "adc":
            ends = ((middle + side - sensor.offset) / sensor.scale for side in (-half, half))
            low, high = sorted(min(max(end, _ADC_VOLTS[0]), _ADC_VOLTS[1]) for end in ends)
            volts[str(sensor.pin)] = (low + high) / 2, (high - low) / 8
    return {"period": model.period, "place": node, "volts": volts}


def main(arguments: argparse.Namespace) -> None:
    model = Scenario.load(arguments.scenario)._model
    pico = profiles()["pico"]
    if len(model.nodes) > _MOST_BOARDS:
        raise InputError(f"{model.label}: node: emulate starts at most {_MOST_BOARDS}; use `run`")
    for at, node in enumerate(model.nodes):
        if arguments.engine == "pico" and node.board not in (None, pico):
            raise InputError(
                f"{model.where(at)}: board: only a plain Pico is emulated at "
                "instruction level; use --engine micropython"
            )
    if not hasattr(os, "openpty"):
        raise FreshmoteError(
            "emulate needs pseudo-terminals, which Windows lacks; work in WSL, or use "
            "`freshmote run`, which runs the same firmware with no serial ports"
        )
    if arguments.engine != "pico":
        require_micropython()
    with ExitStack() as stack:
        stop = stack.enter_context(stop_requests())
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        air = free_ports(len(model.nodes))
        ports = []
        for at, node in enumerate(model.nodes):
            board: PicoBoard | UnixBoard
            if arguments.engine == "pico":
                board = PicoBoard(folder / f"{at}.log")
            else:
                others = air[:at] + air[at + 1 :]
                motion = None if model.has_plant else _motion(model, at)
                board = UnixBoard(node.board or pico, folder / str(at), air[at], others, motion)
            ports.append(stack.enter_context(closing(board)).port)
        for name, port in zip(model.node_names, ports, strict=True):
            print(f"{name}={port}", flush=True)
        print(
            f"Pass each line to flash and drive with --port. Once flashed, they are also found "
            f'with {PORTS_VARIABLE}="{" ".join(ports)}". Ctrl-C ends them.',
            file=sys.stderr,
        )
        while not stop.wait(1):
            pass
