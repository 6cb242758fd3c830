"""A board's files, which outlast its restarts."""

import errno
import io
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

_BYTE_S = 15e-6  # a guess, from some 50 ms to erase a sector of 4 kB and 10 ms to program it


class PowerCut(BaseException):
    """No handler of the program's can catch it."""


class Storage:
    """Only a rename is atomic. Each byte lands as it is written, which is worse than littlefs."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        self.files = dict(files)
        self.writes = 0  # files opened for writing
        self.room = 1 << 20
        self.bytes_to_cut = float("inf")  # after which the power fails; a rename counts as one
        self.spend: Callable[[float], None] = lambda seconds: None

    def open(self, path: str, mode: str = "r") -> Any:
        if "w" in mode or "a" in mode:
            self.files[path] = self.files.get(path, b"") if "a" in mode else b""
        data = self._read(path)
        if mode in ("r", "rb"):
            return io.BytesIO(data) if "b" in mode else io.StringIO(data.decode())
        self.writes += 1
        return _Writer(self, path, len(data) if "a" in mode else 0)

    def module(self) -> Any:
        return SimpleNamespace(
            rename=self._rename,
            remove=self._remove,
            listdir=self._listdir,
            stat=lambda path: (0x8000, 0, 0, 0, 0, 0, len(self._read(path)), 0, 0, 0),
        )

    def _read(self, path: str) -> bytes:
        if path not in self.files:
            raise OSError(errno.ENOENT, f"{path}: the simulated board has no such file")
        return self.files[path]

    def _listdir(self, folder: str) -> list[str]:
        parts = [path.rpartition("/") for path in self.files]
        return [name for above, _, name in parts if above == folder]

    def _remove(self, path: str) -> None:
        self._read(path)
        del self.files[path]

    def _rename(self, old: str, new: str) -> None:
        if not self._lasts_for(1):
            raise PowerCut
        self.files[new] = self._read(old)
        self._remove(old)

    def _lasts_for(self, size: int) -> int:
        lasts = int(min(size, self.bytes_to_cut))
        self.bytes_to_cut = self.bytes_to_cut - size if lasts == size else float("inf")
        return lasts

    def put(self, path: str, at: int, data: bytes) -> None:
        held = self.files[path]
        if sum(map(len, self.files.values())) + at + len(data) - len(held) > self.room:
            raise OSError(errno.ENOSPC, "ENOSPC")
        size = self._lasts_for(len(data))
        self.files[path] = held[:at] + data[:size] + held[at + size :]
        self.spend(size * _BYTE_S)
        if size < len(data):
            raise PowerCut


class _Writer(io.RawIOBase):
    def __init__(self, storage: Storage, path: str, at: int) -> None:
        self._storage, self._path, self._at = storage, path, at

    def seek(self, at: int, whence: int = 0) -> int:
        self._at = at
        return at

    def write(self, data: Any) -> int:
        data = data.encode() if isinstance(data, str) else bytes(data)
        self._storage.put(self._path, self._at, data)
        self._at += len(data)
        return len(data)
