"""Which of the firmware's modules a board carries: those that its imports reach.

The walk starts at `launch` and at the modules that the configuration names, and does not enter a
feature that is switched off. So a new module needs no entry here, unless it is a new switch.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

from freshmote_boards import profiles
from freshmote_bridge.toolchain import firmware_sources

from ..._scenario.code.imports import Import, Need, imports_of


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
        "timing.window": bool(radio) and radio["slots"]["has_window"],
        "timing.sleep": "sleep" in config,
        "app": bool(config["app"]),
        **by_image,
    }


def modules_in_use(config: Mapping[str, Any], by_image: Mapping[str, bool]) -> set[str]:
    """`by_image` has the switches that the node's image sets, not its configuration."""
    switches = _switches(config, by_image)
    waiting = {"launch"} | {module for module, is_on in switches.items() if is_on}
    reached: set[str] = set()
    while waiting:
        reached.add(module := waiting.pop())
        later = _own_imports(module, Need.OPTIONAL) - switches.keys()
        waiting |= (_own_imports(module, Need.AT_START) | later) - reached
    return reached | {".".join([*module.split(".")[:-1], "__init__"]) for module in reached}


def names_taken(modules: set[str]) -> set[str]:
    """What these modules import from MicroPython. A file of that name would take its place."""
    absolute = [found for module in modules for found in _imports(module) if not found.level]
    return {found.module.partition(".")[0] for found in absolute}
