"""The network key: made once, kept as private as the system allows, and never shown or lost."""

import contextlib
import hashlib
import os
import re
import secrets
import shlex
from collections.abc import Container, Iterable, Mapping
from itertools import count
from pathlib import Path

from .._errors import FreshmoteError, InputError, warn
from .._scenario.text import quoted
from .ports.finding import Sighting

_TAG = "freshmote-key-1"
_HAS_MODES = os.name == "posix"  # on Windows a file takes its folder's permissions
WAY_OUT = "run `freshmote flash` with --new-key, after which every board needs flashing again"


def key_path(scenario: Path) -> Path:
    """Beside the scenario, or among the user's settings if that folder is read-only."""
    beside = scenario.with_suffix(".key")
    folder = beside.absolute().parent
    if beside.exists() or (os.access(folder, os.W_OK) and folder.stat().st_mode & 0o222):
        return beside
    settings = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    place = hashlib.sha256(os.fsencode(scenario.resolve())).hexdigest()[:12]
    return settings / "freshmote" / f"{scenario.stem}-{place}.key"


def network_id(key: bytes) -> str:
    return hashlib.sha256(b"freshmote network " + key).hexdigest()[:16]


def is_private(path: Path) -> bool:
    """Whether its owner is known to be its only reader."""
    return _HAS_MODES and not path.stat().st_mode & 0o077


def strangers(sightings: Iterable[Sighting], nodes: Container[str]) -> dict[str, str]:
    """By port, the boards that carry the name of a node for which the key found no board."""
    launchers = {seen.port: seen.found.launcher for seen in sightings if seen.found}
    return {port: held.node for port, held in launchers.items() if held and held.node in nodes}


def mismatch(path: Path, strangers: Mapping[str, str]) -> str:
    """What to do about boards, by port, that carry a node's name and not the key in `path`."""
    boards = ", ".join(f"{quoted(node)} on {port}" for port, node in strangers.items())
    if not path.exists():
        return f"{path}: is missing, but a key was flashed to {boards}; restore it, or {WAY_OUT}"
    ports = shlex.join(f"{node}={port}" for port, node in strangers.items())
    return (
        f"{path}: another key was flashed to {boards}; to change that to this one, "
        f"run `freshmote flash` with --port {ports}; to start afresh, {WAY_OUT}"
    )


def missing(path: Path) -> InputError:
    return InputError(
        f"{path}: is missing; copy the key file that `freshmote flash` made, or name it with --key"
    )


def read_key(path: Path) -> bytes | None:
    if not path.exists():
        return None
    found = re.fullmatch(rf"{_TAG} ([0-9a-f]{{32}})\s*", path.read_bytes()[:99].decode("latin-1"))
    if not found:
        raise InputError(f"{path}: is not a freshmote key; restore it, or {WAY_OUT}")
    if _HAS_MODES and not is_private(path):
        warn(f"{path}: others can read it; run chmod 600 on it")
    return bytes.fromhex(found[1])


def set_aside(path: Path) -> Path | None:
    """Renames a key file, if there is one. The suffix stays, for the sake of ignore rules."""
    if not os.path.lexists(path):
        return None
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file with --key")
    names = (path.with_stem(f"{path.stem}.old{number}") for number in count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def keys_in(folder: Path) -> dict[bytes, Path]:
    """Those of its key files that are freshmote's."""
    found = {}
    for path in sorted(folder.glob("*.key")):
        with contextlib.suppress(InputError, OSError):
            if key := read_key(path):
                found[key] = path
    return found


def make_key(path: Path, key: bytes | None = None) -> bytes:
    key = key or secrets.token_bytes(16)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w") as file:
            file.write(f"{_TAG} {key.hex()}\n")
            file.flush()
            os.fsync(descriptor)
    except OSError as error:
        raise FreshmoteError(
            f"{path}: cannot keep the network key ({error.strerror}); name another file with --key"
        ) from error
    return key
