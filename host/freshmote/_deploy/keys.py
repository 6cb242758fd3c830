"""The network key: made once, kept where only its owner can read it, and never shown."""

import hashlib
import os
import re
import secrets
import warnings
from pathlib import Path

from .._errors import FreshmoteError, FreshmoteWarning, InputError

_TAG = "freshmote-key-1"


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


def read_key(path: Path) -> bytes | None:
    if not path.exists():
        return None
    found = re.fullmatch(rf"{_TAG} ([0-9a-f]{{32}})\s*", path.read_bytes()[:99].decode("latin-1"))
    if not found:
        raise InputError(
            f"{path}: is not a freshmote key; restore it, or move it away and flash every board"
        )
    if os.name == "posix" and path.stat().st_mode & 0o077:
        warnings.warn(
            f"{path}: others can read it; run chmod 600 on it", FreshmoteWarning, stacklevel=2
        )
    return bytes.fromhex(found[1])


def make_key(path: Path) -> bytes:
    key = secrets.token_bytes(16)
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
