"""The `firmware` engine's boards: the firmware's source, in this process."""

from collections.abc import Iterable

from freshmote_bridge.boards import Batches, Boards
from freshmote_bridge.cpython_port import Firmware, stock_firmware

from .lockstep import EMULATOR_KEY


class CPythonBoards(Boards):
    def __init__(self, images: Iterable[bytes], firmware: Firmware | None = None) -> None:
        firmware = firmware or stock_firmware()
        _, kernel = firmware.arithmetic.selftest.choose_kernel()
        motes = (
            firmware.mote.Mote(firmware.storage.image.Image(i), EMULATOR_KEY, kernel)
            for i in images
        )
        self._tethers = [firmware.serial.tether.Tether(mote, None, None) for mote in motes]

    def exchange(self, requests: Batches) -> Batches:
        return {node: [self._ask(node, one) for one in batch] for node, batch in requests.items()}

    def _ask(self, node: int, request: bytes) -> bytes:
        tether = self._tethers[node]
        tether.request[: len(request)] = request
        length = tether.handle(len(request))
        return bytes(tether.reply[:length])
