"""Takes up a folder in which `listen` has recorded readings, however that recording ended."""

import csv
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from ..._errors import InputError
from ..._results.files.csv_files import csv_line
from ..._results.files.folder import HEALTH, LISTEN_FILES, LISTENED, READINGS
from ..._scenario.files.delimited import from_text
from ..._scenario.text import one_line

_BLOCK_BYTES = 1 << 16
_ELSEWHERE = "choose another --out"


@dataclass(frozen=True)
class Bookmark:
    """What the files do not say of a recording. It is the content of the folder's mark."""

    period: float
    shift: int = 0  # of the recorded rounds from the network's
    waiting: str = ""  # lines of readings.csv to which a late reading could still be added

    @classmethod
    def read(cls, folder: Path) -> "Bookmark | None":
        path = folder / LISTENED
        if not path.is_file() or not (text := path.read_bytes()):
            return None
        try:
            fields = json.loads(text)
            return cls(float(fields["period"]), int(fields["shift"]), str(fields["waiting"]))
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"--out: {path} is damaged; {_ELSEWHERE}") from error

    def write(self, folder: Path) -> None:
        draft = folder / f"{LISTENED}.new"
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps(vars(self)))
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, folder / LISTENED)


def _first_line(path: Path) -> str:
    """Empty if the file is missing, or was cut within that line."""
    if not path.exists():
        return ""
    with path.open("rb") as file:
        line = file.readline()
    return line.decode("utf-8", "replace") if line.endswith(b"\n") else ""


def require_continuable(
    folder: Path, bookmark: Bookmark, period: float, columns: Sequence[str]
) -> None:
    if (found := _first_line(folder / READINGS)) not in ("", csv_line(columns)):
        raise InputError(
            f"--out: {folder / READINGS} has the columns {one_line(found.strip())[:200]}, and this "
            f"scenario gives {csv_line(columns).strip()[:200]}; {_ELSEWHERE}"
        )
    if bookmark.period != period:
        raise InputError(
            f"--out: {folder} was recorded with a period of {bookmark.period:g} s, and this "
            f"scenario has {period:g} s; {_ELSEWHERE}"
        )
    for name in (READINGS, "times.csv"):
        last_round(folder / name)


def outdated(folder: Path, headers: Mapping[str, Sequence[str]]) -> list[str]:
    """The files that were written for another model of the same sensors."""
    found = {name: _first_line(folder / name) for name in LISTEN_FILES}
    return [
        name for name, line in found.items() if line and line != csv_line(headers.get(name, ()))
    ]


def _line_start(file: BinaryIO, end: int) -> int:
    """Just after the last line ending before `end`, or 0."""
    while end:
        start = file.seek(max(0, end - _BLOCK_BYTES))
        if (at := file.read(end - start).rfind(b"\n")) >= 0:
            return start + at + 1
        end = start
    return 0


def mend(path: Path) -> None:
    """Drops a last line that was cut short."""
    with path.open("r+b") as file:
        file.truncate(_line_start(file, file.seek(0, os.SEEK_END)))


@contextmanager
def _as_written(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise InputError(
            f"--out: {path} was changed since `listen` wrote it; {_ELSEWHERE}"
        ) from error


def last_round(path: Path) -> tuple[int, float] | None:
    """The round and the Unix time in the last whole line, of a file that starts with these."""
    if not path.exists():
        return None
    with path.open("rb") as file, _as_written(path):
        end = _line_start(file, file.seek(0, os.SEEK_END))
        if not file.seek(_line_start(file, max(0, end - 1))):
            return None
        number, time = file.readline().decode().strip().split(",")[:2]
        return int(number), datetime.fromisoformat(time).timestamp()


def unwritten(folder: Path, bookmark: Bookmark) -> str:
    """The lines that were still waiting when the recording was cut off."""
    last, _ = last_round(folder / READINGS) or (-1, 0.0)
    with _as_written(folder / LISTENED):
        lines = bookmark.waiting.splitlines(keepends=True)
        return "".join(line for line in lines if int(line.partition(",")[0]) > last)


def latest_health(folder: Path) -> dict[str, str]:
    with (folder / HEALTH).open(encoding="utf-8", newline="") as file, _as_written(folder / HEALTH):
        rows = csv.reader(file)
        next(rows, None)
        return {from_text(sensor): health for _, sensor, health in rows}
