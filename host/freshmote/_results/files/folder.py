"""An output folder that never loses anything: old files are replaced only by a whole new set."""

import contextlib
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import TextIO

from ..._errors import FreshmoteError, InputError, warn
from ..._interrupts import uninterrupted

_MANIFEST = ".freshmote.json"  # the hashes of the files that freshmote wrote here
_SUMMARY = "summary.json"
LISTENED = ".freshmote-listen"  # it marks the files below as a recording that `listen` made
HEALTH, HEALTH_COLUMNS = "health.csv", ("round", "sensor", "health")
LISTEN_FILES = ("estimates.csv", "uncertainty.csv", "times.csv", HEALTH)
READINGS = "readings.csv"  # it is one of them too, if the mark is not empty
RECORDED = "boards"  # a summary's engine, when real boards made the results


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _move_aside(folder: Path, names: Sequence[str]) -> Path:
    """Moves the files, in this order, to a new subfolder. The marks are copied along."""
    places = (folder / f"recording-{number}" for number in count(1))
    aside = next(place for place in places if not os.path.lexists(place))
    aside.mkdir()
    for mark in (_MANIFEST, LISTENED):
        if (folder / mark).exists():
            shutil.copy(folder / mark, aside)
    for name in names:
        os.replace(folder / name, aside / name)
    return aside


def earlier_results(folder: Path, names: Sequence[str]) -> list[str]:
    """Those of `names` that `listen` must move aside. It refuses to move a user's own files."""
    listened: Sequence[str] = ()
    if (mark := folder / LISTENED).exists():
        listened = (*LISTEN_FILES, READINGS) if mark.stat().st_size else LISTEN_FILES
    names = [name for name in names if name not in listened]
    with OutputFolder(folder, names):
        return [name for name in (*names, *listened) if os.path.lexists(folder / name)]


def set_aside(folder: Path, names: Sequence[str]) -> None:
    if names:
        with uninterrupted():
            aside = _move_aside(folder, names)
        warn(f"{folder} held earlier results, which are now in {aside}")


def start_recording(folder: Path, names: Sequence[str]) -> None:
    """Marks the folder as one that `listen` writes. Earlier results move to a subfolder."""
    with uninterrupted():
        set_aside(folder, earlier_results(folder, names))
        (folder / LISTENED).write_bytes(b"")


class OutputFolder:
    """`names` are all the files that the job may write. Leaving without commit() writes none."""

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.path = path
        self._names = names
        self._files: list[TextIO] = []
        if any(place.exists() and not place.is_dir() for place in (path, *path.parents)):
            raise InputError(f"--out: {path} is a file, or is under one; name a folder")
        try:
            self._require_ours(self._manifest())
            path.mkdir(parents=True, exist_ok=True)
            self._staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=path))
        except OSError as error:
            raise self.failure(error) from error

    def failure(self, error: OSError) -> FreshmoteError:
        return FreshmoteError(
            f"{self.path}: cannot write the results ({error.strerror or error}); earlier ones are "
            "untouched; free some space, or choose another --out"
        )

    def _manifest(self) -> dict[str, list[str]]:
        path = self.path / _MANIFEST
        try:
            files = json.loads(path.read_text("utf-8"))["files"] if path.exists() else {}
            return {name: list(digests) for name, digests in files.items()}
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"--out: {path} is damaged; choose another folder") from error

    def _require_ours(self, manifest: dict[str, list[str]]) -> None:
        for name in self._names:
            path = self.path / name
            if name in LISTEN_FILES and path.exists() and (self.path / LISTENED).exists():
                raise InputError(
                    f"--out: {self.path} holds a recording that `listen` made; "
                    "move it away, or choose another folder"
                )
            is_plain = path.is_file() and not path.is_symlink()
            if os.path.lexists(path) and not (is_plain and _digest(path) in manifest.get(name, ())):
                raise InputError(
                    f"--out: {path} was not written by freshmote, or was changed since; "
                    "move it away, or choose another folder"
                )

    def open(self, name: str) -> TextIO:
        self._files.append((self._staging / name).open("w", encoding="utf-8", newline=""))
        return self._files[-1]

    def commit(self) -> None:
        for file in self._files:
            file.flush()
            os.fsync(file.fileno())
            file.close()
        manifest = self._manifest()
        self._require_ours(manifest)
        written = {path.name: _digest(path) for path in self._staging.iterdir()}
        for name, digest in written.items():
            # The old hash stays, in case the power fails between the moves below.
            manifest[name] = [*manifest.get(name, [])[-1:], digest]
        (self._staging / _MANIFEST).write_text(
            json.dumps({"version": 1, "files": manifest}), "utf-8"
        )
        with uninterrupted():
            aside = self._move_recording_aside()
            for name in (_MANIFEST, *written):
                os.replace(self._staging / name, self.path / name)
            for name in set(self._names) - set(written):  # another job's, which would mislead
                (self.path / name).unlink(missing_ok=True)
        if aside:
            warn(f"{self.path} held a recording of real boards, which is now in {aside}")

    def _move_recording_aside(self) -> Path | None:
        """What real boards did cannot be made again, so it is never replaced."""
        if _SUMMARY not in self._names or not (self.path / _SUMMARY).exists():
            return None
        if json.loads((self.path / _SUMMARY).read_text("utf-8")).get("engine") != RECORDED:
            return None
        names = [name for name in self._names if (self.path / name).exists()]
        # The summary goes last: until it has, the folder still says that it holds a recording.
        return _move_aside(self.path, sorted(names, key=lambda name: name == _SUMMARY))

    def __enter__(self) -> "OutputFolder":
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        for file in self._files:
            with contextlib.suppress(OSError):  # a full disk fails again here
                file.close()
        shutil.rmtree(self._staging, ignore_errors=True)
        if isinstance(error, OSError):
            raise self.failure(error) from error
