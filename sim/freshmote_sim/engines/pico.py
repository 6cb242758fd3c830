"""The `pico` engine's boards: the compiled firmware on stock MicroPython, one RP2040 per node."""

from collections.abc import Iterable
from typing import Any

from freshmote_bridge.toolchain import compile_firmware, compile_module

from ..onboard_files import ONBOARD
from ..rp2040 import CYCLES_PER_US, Pico
from .relayed import RelayedBoards, serving_code


class PicoBoards(RelayedBoards):
    def __init__(self, images: Iterable[bytes]) -> None:
        super().__init__()
        relay = compile_module((ONBOARD / "relay.py").read_bytes(), "relay.py", "armv6m")
        files = {**compile_firmware("armv6m"), "relay.mpy": relay}
        for node, image in enumerate(images):
            pico = Pico({**files, f"{node}.bin": image})
            pico.start(serving_code("", [node]))
            self.await_ready(pico)
            self.streams.append(pico)
        self._slowest_us = [0] * len(self.streams)

    def close_round(self) -> None:
        for node, cost in self.round_costs.items():
            self._slowest_us[node] = max(self._slowest_us[node], cost)
            self.round_costs[node] = 0

    def measurements(self) -> dict[str, Any]:
        cycles = [CYCLES_PER_US * us for us in self._slowest_us]
        return {"cycles_per_round": max(cycles), "cycles_by_node": cycles}
