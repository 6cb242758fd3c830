"""The faults that were imposed on a run, as its summary lists them."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from freshmote_sim.world import Fault

from .._errors import warn
from .._scenario.model import Model

_ADDED = ("bias", "drift")  # the others do the same however often they are imposed


def described(model: Model, faults: Sequence[Fault], rounds: int) -> list[dict[str, Any]]:
    return [
        {
            "kind": fault.kind,
            "node": model.nodes[fault.node].name,
            "round": fault.round,
            "rounds": min(fault.rounds, rounds - fault.round),
            **({"ppm": fault.ppm} if fault.kind == "clock" else {}),
            **({"row": fault.row} if fault.row else {}),
            **({"value": fault.value} if fault.value is not None else {}),
            **({"size": fault.size} if fault.kind in _ADDED else {}),
        }
        for fault in faults
        if fault.round < rounds
    ]


def faults_in_log(model: Model, log: object) -> list[Fault]:
    """The biases and drifts that a log already has, if a run with them wrote it."""
    rounds, imposed = _earlier_run(log)
    found = []
    for at, fault in enumerate(model.faults):
        if fault.kind not in _ADDED:
            continue
        if any(entry in imposed for entry in described(model, [fault], rounds)):
            found.append(fault)
        else:
            warn(
                f"{model.label}: fault {at + 1}: its {fault.kind} is added to the log's readings; "
                "if they already have it, remove the fault"
            )
    return found


def _earlier_run(log: object) -> tuple[int, list[Any]]:
    """Its rounds and its faults."""
    if not isinstance(log, str | os.PathLike) or Path(log).name != "readings.csv":
        return 0, []
    try:
        summary = json.loads(Path(log).with_name("summary.json").read_bytes())
        return int(summary["rounds"]), list(summary["faults"])
    except (OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError):
        return 0, []
