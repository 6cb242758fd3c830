"""Writes the rounds that are heard, so that a power cut loses seconds.

A recording with readings is a log: a later `listen` continues it, and its rounds only go forward.
"""

import contextlib
import os
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

from ..._design.candidate import Candidate
from ..._errors import FreshmoteError, InputError
from ..._results.files.csv_files import csv_line
from ..._results.files.folder import (
    HEALTH,
    HEALTH_COLUMNS,
    LISTEN_FILES,
    READINGS,
    earlier_results,
    set_aside,
    start_recording,
)
from ..._results.recorder import FILES
from . import continuing
from .continuing import Bookmark
from .log_rounds import LogRounds
from .reading_rows import ReadingRows, stamp
from .snapshot import HeardRound, Snapshot, now

_SYNC_SECONDS = 2.0


def _headers(candidate: Candidate) -> dict[str, Sequence[str]]:
    model = candidate.model
    ages = [f"age.{model.nodes[source].name}" for source in candidate.layout.sources]
    states = ["round", "node", *model.states]
    columns: list[Sequence[str]] = [[*states, *ages], states, ["round", "time"], HEALTH_COLUMNS]
    headers = dict(zip(LISTEN_FILES, columns, strict=True))
    if not model.settings.diagnose:
        del headers[HEALTH]
    if model.radio.readings:
        headers[READINGS] = ["round", "time", *(model.reading_names[r] for r in model.public_rows)]
    return headers


class Recording:
    """The files are made for the first round, so a start that fails moves no earlier ones."""

    def __init__(self, folder: Path, candidate: Candidate) -> None:
        earlier_results(folder, FILES)
        self._folder, self._headers = folder, _headers(candidate)
        self._max_age = candidate.max_age
        self._rounds = LogRounds(candidate.model.period)
        self._readings = ReadingRows(candidate) if READINGS in self._headers else None
        self._sensor_health: dict[str, str] = {}
        self._files: dict[str, TextIO] = {}
        self._sync_at: float | None = None
        with self._guarded():
            self._require_sole_writer()
            self._bookmark()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FreshmoteError(
                f"{self._folder}: cannot write the recording ({error.strerror or error}); what "
                "was written stays; free some space, or choose another --out"
            ) from error

    def _bookmark(self) -> Bookmark | None:
        """That of the recording to be continued, if there is one."""
        if not self._readings or not (bookmark := Bookmark.read(self._folder)):
            return None
        period, columns = self._rounds.period, self._headers[READINGS]
        continuing.require_continuable(self._folder, bookmark, period, columns)
        return bookmark

    def _require_sole_writer(self) -> None:
        if (path := self._folder / READINGS).exists():
            with path.open(encoding="utf-8") as file:
                self._lock(file)

    def _lock(self, file: TextIO) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(
                f"--out: another `listen` is recording in {self._folder}; stop it, or choose "
                "another folder"
            ) from error
        except OSError:
            pass  # some network drives have no locks

    def _open(self) -> None:
        self._require_sole_writer()
        if bookmark := self._bookmark():
            set_aside(self._folder, continuing.outdated(self._folder, self._headers))
        else:
            start_recording(self._folder, FILES)
            if self._readings:
                Bookmark(self._rounds.period).write(self._folder)
        for name, header in self._headers.items():
            path = self._folder / name
            self._files[name] = path.open("a", encoding="utf-8", newline="")
            continuing.mend(path)
            if not path.stat().st_size:
                self._write(name, csv_line(header))
        if self._readings:
            self._lock(self._files[READINGS])
        if bookmark:
            self._continue(bookmark)

    def _continue(self, bookmark: Bookmark) -> None:
        self._write(READINGS, continuing.unwritten(self._folder, bookmark))
        ends = [continuing.last_round(self._folder / name) for name in (READINGS, "times.csv")]
        if end := max(filter(None, ends), default=None):
            began = now() - (time.time() - end[1])
            self._rounds = LogRounds(bookmark.period, bookmark.shift, end[0], began)
        if HEALTH in self._files:
            self._sensor_health = continuing.latest_health(self._folder)

    def _write(self, name: str, text: str) -> None:
        if text:
            self._files[name].write(text)
            self._files[name].flush()

    def add(self, snapshot: Snapshot, heard: HeardRound) -> None:
        with self._guarded():
            if not self._files:
                self._open()
            if (number := self._number(snapshot)) is None:
                return
            # First, since a recording is continued after the last round that this file has.
            self._write("times.csv", csv_line([number, stamp(heard.time)]))
            estimates = [number, heard.node, *heard.values, *heard.source_ages]
            self._write("estimates.csv", csv_line(estimates))
            self._write("uncertainty.csv", csv_line([number, heard.node, *heard.deviations]))
            for sensor, health in heard.sensor_health.items():
                if health != self._sensor_health.get(sensor, "ok"):
                    self._write(HEALTH, csv_line([number, sensor, health]))
            self._sensor_health = heard.sensor_health
            if self._readings:
                lines = self._readings.add(number, heard.time, snapshot.reports, snapshot.uptime)
                self._write(READINGS, lines)
        self._sync_at = self._sync_at or now() + _SYNC_SECONDS

    def _number(self, snapshot: Snapshot) -> int | None:
        """The round's number in the files, or None if it is left out."""
        if not self._readings:
            return snapshot.round
        if not self._rounds.follows(snapshot.round, snapshot.began):
            is_alone = not self._readings.has_company(snapshot.node, snapshot.reports)
            if is_alone and snapshot.uptime <= self._max_age:
                return None  # a mote that has restarted counts by itself until it rejoins
            self._write(READINGS, self._readings.finish())
        return self._rounds.place(snapshot.round, snapshot.began)

    def sync_if_due(self) -> None:
        if self._sync_at is not None and now() >= self._sync_at:
            self._sync()

    def _sync(self) -> None:
        self._sync_at = None
        with self._guarded():
            for file in self._files.values():
                os.fsync(file.fileno())
            if self._readings and self._rounds.latest is not None:
                rounds = self._rounds
                Bookmark(rounds.period, rounds.shift, self._readings.waiting()).write(self._folder)

    def close(self) -> None:
        try:
            if self._readings:
                with self._guarded():
                    self._write(READINGS, self._readings.finish())
            self._sync()
        finally:
            for file in self._files.values():
                with contextlib.suppress(OSError):  # a full disk fails again here
                    file.close()
