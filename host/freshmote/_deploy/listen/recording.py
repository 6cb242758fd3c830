"""Writes the rounds that are heard, so that a power cut loses seconds."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

from ..._design.candidate import Candidate
from ..._errors import FreshmoteError
from ..._results.files.csv_files import csv_line
from ..._results.files.folder import (
    HEALTH,
    HEALTH_COLUMNS,
    LISTEN_FILES,
    earlier_results,
    start_recording,
)
from ..._results.recorder import FILES
from .snapshot import HeardRound, now

_SYNC_SECONDS = 2.0


class Recording:
    """The files are made for the first round, so a start that fails moves no earlier ones."""

    def __init__(self, folder: Path, candidate: Candidate) -> None:
        earlier_results(folder, FILES)
        model = candidate.model
        ages = [f"age.{model.nodes[source].name}" for source in candidate.layout.sources]
        states = ["round", "node", *model.states]
        headers: list[Sequence[str]] = [[*states, *ages], states, ["round", "time"], HEALTH_COLUMNS]
        self._headers = dict(zip(LISTEN_FILES, headers, strict=True))
        if not model.settings.diagnose:
            del self._headers[HEALTH]
        self._sensor_health: dict[str, str] = {}
        self._folder = folder
        self._files: list[TextIO] = []
        self._sync_at: float | None = None

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FreshmoteError(
                f"{self._folder}: cannot write the recording ({error.strerror or error}); what "
                "was written stays; free some space, or choose another --out"
            ) from error

    def add(self, heard: HeardRound) -> None:
        changes = [
            csv_line([heard.round, sensor, health])
            for sensor, health in heard.sensor_health.items()
            if health != self._sensor_health.get(sensor, "ok")
        ]
        self._sensor_health = heard.sensor_health
        texts = [
            csv_line([heard.round, heard.node, *heard.values, *heard.source_ages]),
            csv_line([heard.round, heard.node, *heard.deviations]),
            csv_line([heard.round, heard.time.isoformat(timespec="milliseconds")]),
            "".join(changes),
        ]
        with self._guarded():
            if not self._files:
                self._files = start_recording(self._folder, FILES, self._headers)
                for file, header in zip(self._files, self._headers.values(), strict=True):
                    file.write(csv_line(header))
            for file, text in zip(self._files, texts, strict=False):  # health.csv may be absent
                file.write(text)
                file.flush()
        self._sync_at = self._sync_at or now() + _SYNC_SECONDS

    def sync_if_due(self) -> None:
        if self._sync_at is not None and now() >= self._sync_at:
            self._sync()

    def _sync(self) -> None:
        self._sync_at = None
        with self._guarded():
            for file in self._files:
                os.fsync(file.fileno())

    def close(self) -> None:
        try:
            self._sync()
        finally:
            for file in self._files:
                with contextlib.suppress(OSError):  # a full disk fails again here
                    file.close()
