"""Writes the scenario and its page. Only an untouched earlier fit is ever replaced."""

import hashlib
import os
import re
import tempfile
from pathlib import Path

from .._errors import FreshmoteError, InputError
from .._interrupts import uninterrupted

_SEAL = "freshmote fit replaces this file only while it matches"


def page_beside(scenario: Path) -> Path:
    return scenario.with_suffix(".fit.html")


def _seal(path: Path, body: bytes) -> bytes:
    """A last line with the hash of all above it, by which an edit is detected."""
    remark = f"{_SEAL} {hashlib.sha256(body).hexdigest()[:16]}"
    return (f"<!-- {remark} -->\n" if path.name.endswith(".fit.html") else f"# {remark}\n").encode()


def without_seal(text: str) -> str:
    return re.sub(rf"(?m)^# {_SEAL} \w+$\n?", "", text)


def _is_untouched(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    content, length = path.read_bytes(), len(_seal(path, b""))
    return content[-length:] == _seal(path, content[:-length])


def require_replaceable(scenario: Path) -> None:
    if scenario.is_dir() or scenario.name.endswith(".fit.html"):
        raise InputError(f"--out: {scenario} cannot be a scenario; name a file, as in house.toml")
    if any(folder.exists() and not folder.is_dir() for folder in scenario.parents):
        raise InputError(f"--out: {scenario} is under a file; name another place")
    for path in (scenario, page_beside(scenario)):
        if os.path.lexists(path) and not _is_untouched(path):
            raise InputError(
                f"--out: {path} exists, and was edited or not written by `fit`; "
                "move it away, or choose another name"
            )


def write(scenario: Path, text: str, page: str) -> None:
    files = {page_beside(scenario): page.encode(), scenario: text.encode()}
    try:
        scenario.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=scenario.parent) as staging:
            for path, body in files.items():
                with Path(staging, path.name).open("wb") as file:
                    file.write(body + _seal(path, body))
                    file.flush()
                    os.fsync(file.fileno())
            require_replaceable(scenario)  # it may have been edited while the fit ran
            with uninterrupted():
                for path in files:
                    os.replace(Path(staging, path.name), path)
    except OSError as error:
        raise FreshmoteError(
            f"{scenario}: cannot be written ({error.strerror or error}); "
            "free some space, or choose another --out"
        ) from error
