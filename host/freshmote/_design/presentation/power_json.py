"""The power model's part of `design --json`: currents, battery life, and what stands in its way."""

from dataclasses import asdict, replace
from typing import Any

from ..._errors import DesignError, InputError
from ..._scenario.model import Model
from ..candidate import Candidate
from ..target.power import PowerModel
from .describe import listed

_TRADED = (1, 2, 5, 10)
_POOR_SLEEP_MA = 1.0  # a chip that draws more in light sleep has better siblings
_DOMINANT = 0.5  # of a mote's current
_USB_DIES = ("ESP32-C3", "ESP32-S3")


def is_on_batteries(model: Model) -> bool:
    return any(node.power.sleep or node.power.battery_mah for node in model.nodes)


def power_json(candidate: Candidate) -> dict[str, Any]:
    """With a `problem` alone, for a design that runs in lock-step and not on its own."""
    model, power = candidate.model, candidate.power
    try:
        nodes = [_node(power, at) for at in range(len(model.nodes))]
    except InputError as error:
        return {"problem": str(error)}
    notes: dict[str, list[str]] = {}
    for at, name in enumerate(model.node_names):
        for note in _notes(power, at):
            notes.setdefault(note, []).append(name)
    return {
        "problem": None,
        "every": model.radio.every,
        "nodes": nodes,
        "trade": [_trade(candidate, every) for every in sorted({*_TRADED, model.radio.every})]
        if any(power.has_radio(at) for at in range(len(nodes)))
        else [],
        "notes": [
            f"{'Every mote' if len(names) == len(nodes) > 1 else listed(names, 4)}: {note}"
            for note, names in notes.items()
        ],
    }


def _node(power: PowerModel, at: int) -> dict[str, Any]:
    node, drain = power.model.nodes[at], power.drain(at)
    battery = node.power.battery_mah
    return {
        "name": node.name,
        "board": power.model.board_of(at).name,
        "sleeps": power.sleeps(at),
        "average_ma": drain.total,
        "parts_ma": asdict(drain),
        "battery_days": battery and battery / drain.total / 24,
    }


def _trade(candidate: Candidate, every: int) -> dict[str, Any]:
    """Of the same split. Motes on mains power do not count."""
    try:
        other = candidate.at_every(every)
        power = replace(
            candidate.power, model=other.model, link_sample=other.link_sample, max_age=other.max_age
        )
        nodes = [
            _node(power, at)
            for at, node in enumerate(other.model.nodes)
            if node.power.sleep or node.power.battery_mah
        ]
    except (DesignError, InputError) as error:
        return {"every": every, "problem": str(error)}
    error_shares = other.error_under_gains_of(candidate)
    return {
        "every": every,
        "problem": None,
        "most_ma": max(node["average_ma"] for node in nodes),
        "least_days": min(filter(None, (node["battery_days"] for node in nodes)), default=None),
        "error": other.over_states(error_shares),
    }


def _notes(power: PowerModel, at: int) -> list[str]:
    model = power.model
    board, settings, drain = model.board_of(at), model.nodes[at].power, power.drain(at)
    if not (settings.sleep or settings.battery_mah):
        return []
    if model.radio.on(board) == "udp":
        remedy = 'use ESP-NOW (radio.kind = "espnow")'
        if "espnow" not in board.radios:
            remedy = f"{board.name} has no ESP-NOW, so {remedy} on esp32-c3 boards"
        return [
            "cannot sleep on UDP, since joining Wi-Fi again takes 0.7 to 1.6 s, and stays awake; "
            f"{remedy}, or mains power."
        ]
    if not settings.sleep:
        return [
            "has power.battery_mah and never sleeps; set power.sleep = true, or, if it is on "
            "mains power, give battery_mah to the other nodes alone."
        ]
    if power.window and not power.rests(at):
        return [
            "cannot sleep, since its radio could not stop and start within a period; "
            f"set period = {1.01 * power.window.roomy_period(at):.3g} or more."
        ]
    notes = []
    if power.window and power.window.is_cramped and power.has_radio(at):
        notes.append(
            "has its slot cut short to fit the window into the period, so frames may collide; "
            f"set period = {1.01 * power.window.roomy_period(at):.3g} or more."
        )
    if board.sleep_ma > _POOR_SLEEP_MA:
        notes.append(
            f"{board.name} draws {board.sleep_ma:g} mA even asleep, whatever radio.every is; "
            "an esp32-c3 or esp32-s3 draws a fraction of that."
        )
    if drain.floor > _DOMINANT * drain.total:
        notes.append(
            f"most of its current is power.floor_ma = {drain.floor:g}, which sleep cannot save; "
            "use a board with no power LED or USB bridge, and a low-current regulator."
        )
    if drain.search > _DOMINANT * drain.total and len(model.nodes) > 1:
        notes.append(
            "spends most of its charge searching for overdue motes; improve its links, or raise "
            "observer.max_age."
        )
    if board.chip in _USB_DIES:
        notes.append(
            f"the {board.chip}'s own USB port stops answering in sleep; to flash it again, reset "
            "it and start while it is still awake, and to listen, use a board that does not sleep."
        )
    return notes
