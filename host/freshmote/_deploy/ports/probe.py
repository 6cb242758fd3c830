"""Asks a board what it is."""

from dataclasses import dataclass

from freshmote_boards import Board, identify, profiles

from .launcher import Launcher
from .repl import BoardError, Repl

_OLDEST = (1, 23)
_MPY_VERSION = (6, 3)
# By sys.implementation._mpy's number; any Cortex-M3 or later runs armv7m.
_MARCHES = {2: "x64", 4: "armv6m", 5: "armv7m", 6: "armv7m", 7: "armv7m", 8: "armv7m"}
_MARCHES |= {10: "xtensawin", 11: "rv32imc"}
# Of an rp2 board's Wi-Fi drivers, only the Pico W's has PM_NONE, and only it suits the firmware.
# An ESP32 is not asked, since making a WLAN there starts the driver, which takes memory.
_QUESTION = """
import os,sys
i=sys.implementation
try:
 with open('/main.py','rb') as f:t=f.read(4000)
except OSError:t=b''
m=os.uname().machine if hasattr(os,'uname') else sys.platform
try:
 import network
 w=network.WLAN and ('ESP32' in m or hasattr(network.WLAN(network.STA_IF),'PM_NONE'))
except (ImportError,AttributeError):w=False
print((i.name,tuple(i.version[:3]),getattr(i,'_mpy',0),m,w,t if b'freshmote' in t[:40] else b''))
"""


@dataclass(frozen=True)
class Found:
    board: Board
    version: str
    march: str
    launcher: Launcher | None


def probe(repl: Repl) -> Found:
    name, version, mpy, machine, has_wlan, main = repl.value(_QUESTION)
    release = ".".join(map(str, version))
    if name != "micropython" or version[:2] < _OLDEST:
        raise BoardError(
            f"the board runs {name} {release}, which is too old or is not MicroPython; "
            "install MicroPython 1.23 or later"
        )
    board = identify(machine, has_wlan)
    if board is None:
        raise BoardError(
            f"{machine!r} is not a supported board; use one of {', '.join(profiles())}"
        )
    if board.radios and not has_wlan:
        raise BoardError(
            f"this build of MicroPython has no Wi-Fi; install {board.download} from micropython.org"
        )
    march = _MARCHES.get(mpy >> 10 & 15)
    if march is None:
        raise BoardError(
            f"MicroPython {release} cannot run native code on this chip; install 1.24 or later"
        )
    if (mpy & 255, mpy >> 8 & 3) != _MPY_VERSION:
        raise BoardError(
            f"MicroPython {release} has a newer .mpy format; install 1.29, or update freshmote"
        )
    return Found(board, release, march, Launcher.read(main))
