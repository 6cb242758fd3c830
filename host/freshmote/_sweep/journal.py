"""Finished runs, on disk as they come, so that an interrupted sweep need not repeat them."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

NAME = ".freshmote-sweep.jsonl"
Row = dict[str, Any]


def fingerprint(value: Any) -> str:
    """Of all that a run depends on, so that an edited scenario or trace is run again."""
    if isinstance(value, np.ndarray):
        data = repr((value.shape, value.dtype)).encode() + value.tobytes()
    elif dataclasses.is_dataclass(value):
        data = fingerprint([getattr(value, f.name) for f in dataclasses.fields(value)]).encode()
    elif isinstance(value, list | tuple):
        data = " ".join(map(fingerprint, value)).encode()
    else:
        data = repr(value).encode()
    return hashlib.sha256(data).hexdigest()[:24]


class Journal:
    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        self.rows: dict[tuple[str, int], Row] = {}
        for line in self._path.read_bytes().splitlines() if self._path.exists() else []:
            try:
                job, seed, row = json.loads(line)
                self.rows[job, seed] = dict(row)
            except (ValueError, TypeError):
                continue  # cut short by the interruption

    def add(self, job: str, seed: int, row: Row) -> None:
        self.rows[job, seed] = row
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps([job, seed, row]))  # never on the end of a cut line
