"""Boards whose machine code runs under qemu-user: the chip's instructions, and no peripherals."""

import os
import subprocess
import threading
from contextlib import ExitStack
from functools import cache

import pytest

from freshmote_boards import profiles
from freshmote_bridge.toolchain import compile_module
from freshmote_sim.engines.relayed import RelayedBoards, serving_code
from freshmote_sim.engines.unix import Pipes
from freshmote_sim.onboard_files import ONBOARD
from support.qemu_build import ARM, RISCV, XTENSA, interpreter

# One board for each kind of machine code that the emulated Pico cannot run.
CPUS = {"esp32": XTENSA, "esp32-c3": RISCV, "pico2": ARM}
_PATIENCE_S = 120  # wrong machine code may loop for ever
_compiled = cache(compile_module)


class Chip:
    def __init__(self, board):
        self.board, cpu = profiles()[board], CPUS[board]
        if missing := " ".join(cpu.missing_packages()):
            give_up = pytest.fail if os.environ.get("CI") else pytest.skip
            give_up(f"running {self.board.march} code needs Debian's packages {missing}")
        self._command = [*cpu.emulator, interpreter(cpu)]

    def compiled(self, source, name="main.py"):
        return _compiled(source.encode(), name, self.board.march)

    def start(self, folder, files, code):
        """Run `code` on a board that holds `files`."""
        for path, data in {**files, "main.mpy": self.compiled(code)}.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(data)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen(self._command, cwd=folder, **pipes)

    def run(self, folder, files, code):
        """What `code` prints. Raises RuntimeError if it fails."""
        with self.start(folder, files, code) as process:
            try:
                printed = process.communicate(timeout=_PATIENCE_S)[0].decode(errors="replace")
            finally:
                process.kill()
        if process.returncode:
            raise RuntimeError(f"exit status {process.returncode}: {printed}")
        return printed


class QemuBoards(RelayedBoards):
    """An engine's boards. Each runs the modules and the image of its own bundle from `flash`."""

    def __init__(self, chip, folder, bundles):
        super().__init__()
        # The relay wants `machine` and `time` on a Pico alone.
        extras = dict.fromkeys(("machine.mpy", "time.mpy"), chip.compiled(""))
        extras["relay.mpy"] = chip.compiled((ONBOARD / "relay.py").read_text("utf-8"), "relay.py")
        with ExitStack() as stack:
            for node, made in enumerate(bundles):
                files = {path[1:]: data for path, data in made.files.items()} | extras
                files[f"{node}.bin"] = made.files[made.launcher.image]
                code = f"import sys; sys.path.append({made.launcher.firmware[1:]!r})\n"
                process = chip.start(folder / str(node), files, code + serving_code(".", [node]))
                stack.enter_context(process)
                stack.callback(process.kill)
                deadline = threading.Timer(_PATIENCE_S, process.kill)
                deadline.start()
                stack.callback(deadline.cancel)
                self.streams.append(Pipes(process))
                self.await_ready(self.streams[-1])
            self._running = stack.pop_all()

    def measurements(self):
        return {"allocated_bytes": self.round_costs.total()}

    def close(self):
        self._running.close()
