"""Which of the firmware's modules a board carries: those that its imports reach.

The walk starts at `launch` and at the modules that the configuration names, and does not enter a
feature that is switched off. So a new module needs no entry here, unless it is a new switch.
"""

import hashlib
import json
from collections.abc import Mapping
from functools import cache
from typing import Any

from freshmote_boards import Board, profiles
from freshmote_bridge.toolchain import firmware_sources

from ..._design.candidate import Candidate
from ..._scenario.code.imports import Import, Need, imports_of
from ..._scenario.code.user_code import UserCode
from ..._scenario.model import Model

_MODULE_BYTES = 16  # a bit for each of the firmware's modules


@cache
def _imports(module: str) -> list[Import]:
    path = firmware_sources()[module]
    return imports_of(path.read_text("utf-8"), path.name)


def _own_imports(module: str, least: Need) -> set[str]:
    named = set()
    for found in _imports(module):
        if found.level and found.need >= least:
            base = module.split(".")[: -found.level] + ([found.module] if found.module else [])
            named |= {".".join(base), *(".".join([*base, name]) for name in found.names)}
    return named & firmware_sources().keys()


def _switches(config: Mapping[str, Any], by_image: Mapping[str, bool]) -> dict[str, bool]:
    """The module by which each optional feature is entered, and whether it is in use."""
    radio, sensors = config["radio"], config["sensors"]
    kinds = {kind for board in profiles().values() for kind in board.radios}
    return {
        "radio.supervisor": bool(radio),
        **{f"radio.{kind}": bool(radio) and radio["kind"] == kind for kind in kinds},
        **{name: False for name in firmware_sources() if name.startswith("sensors.")},
        **{f"sensors.{name}": True for name in (sensors["modules"] if sensors else ())},
        "timing.timekeeper": bool(radio),
        "timing.epoch": bool(radio),
        "timing.window": bool(radio) and radio["slots"]["has_window"],
        "timing.sleep": "sleep" in config,
        "app": bool(config["app"]),
        **dict.fromkeys(("update.store", "update.updater", "update.cable"), "code" in config),
        **by_image,
    }


def switches_of_image(candidate: Candidate, node: int, board: Board) -> dict[str, bool]:
    images = candidate.build.images
    return {
        "rule.gain_schedule": bool(images.gain_table(node)),
        "rule.reports": bool(images.framing.reports),
        "radio.report_pieces": bool(images.framing.reports),
        "rule.raw_readings": candidate.model.radio.readings and node in images.tables.reports.sizes,
        "diagnosis.judge": bool(images.diagnosis_table(node)),
        "radio.narrow": images.tables.is_narrow,
        "rule.fusion": candidate.build.weights_on(node, board) > 0,
    }


def modules_in_use(config: Mapping[str, Any], by_image: Mapping[str, bool]) -> set[str]:
    """`by_image` has the switches that the node's image sets, not its configuration. A board that
    takes updates has all those on, since it may be sent any model."""
    switches = _switches(config, dict.fromkeys(by_image, True) if "code" in config else by_image)
    waiting = {"launch"} | {module for module, is_on in switches.items() if is_on}
    reached: set[str] = set()
    while waiting:
        reached.add(module := waiting.pop())
        later = _own_imports(module, Need.OPTIONAL) - switches.keys()
        waiting |= (_own_imports(module, Need.AT_START) | later) - reached
    return reached | {".".join([*module.split(".")[:-1], "__init__"]) for module in reached}


def code_of(
    model: Model,
    node: int,
    board: Board,
    config: Mapping[str, Any],
    own: UserCode,
    modules: set[str],
) -> bytes:
    """What an update cannot change: a hash of what must be the same, and a bit for each module."""
    radio = {name: v for name, v in config["radio"].items() if name not in ("slots", "password")}
    digest = hashlib.sha256(json.dumps([model.nodes[node].name, board.name, radio]).encode())
    sources = sorted(firmware_sources().items())
    texts: list[str | bytes] = [path.read_text("utf-8") for _, path in sources]
    texts += [part for name in sorted(own.modules) for part in (name, own.modules[name].content)]
    for text in texts:
        digest.update(hashlib.sha256(text.encode() if isinstance(text, str) else text).digest())
    bits = sum(1 << at for at, (name, _) in enumerate(sources) if name in modules)
    return digest.digest()[:8] + bits.to_bytes(_MODULE_BYTES, "little")


def names_taken(modules: set[str]) -> set[str]:
    """What these modules import from MicroPython. A file of that name would take its place."""
    absolute = [found for module in modules for found in _imports(module) if not found.level]
    return {found.module.partition(".")[0] for found in absolute}
