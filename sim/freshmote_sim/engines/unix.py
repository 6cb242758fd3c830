"""The `micropython` engine's boards: the firmware's source on MicroPython's unix port."""

import contextlib
import os
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from freshmote_bridge.toolchain import FIRMWARE, find_tool

from ..onboard_files import ONBOARD
from .relayed import RelayedBoards, serving_code


class Pipes:
    """An interpreter's standard input and output, as a `Stream`."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin and process.stdout
        self._to, self._from = process.stdin, process.stdout

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BrokenPipeError):  # the next read tells why
            os.write(self._to.fileno(), data)

    def read(self, size: int) -> bytes:
        return self._from.read(size)


class UnixBoards(RelayedBoards):
    """One interpreter holds every mote, so that a thousand nodes are not a thousand processes."""

    def __init__(self, images: Iterable[bytes]) -> None:
        super().__init__()
        with tempfile.TemporaryDirectory() as folder:
            sizes = [Path(folder, f"{i}.bin").write_bytes(image) for i, image in enumerate(images)]
            heap = (16 << 20) + sum(4 * size + (64 << 10) for size in sizes)
            code = serving_code(".", range(len(sizes)))
            self._process = subprocess.Popen(
                [find_tool("micropython"), "-X", f"heapsize={heap}", "-c", code],
                cwd=folder,
                env={**os.environ, "MICROPYPATH": f"{FIRMWARE.parent}{os.pathsep}{ONBOARD}"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # Ctrl-C is for the host, which then closes the pipe
            )
            self.streams = [Pipes(self._process)] * len(sizes)
            try:
                self.await_ready(self.streams[0])
            except BaseException:
                self.close()
                raise

    def measurements(self) -> dict[str, Any]:
        return {"allocated_bytes": self.round_costs.total()}

    def close(self) -> None:
        with self._process:
            self._process.kill()
