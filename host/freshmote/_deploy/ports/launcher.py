"""main.py on a flashed board: its identity, and the files that it runs.

Everything else is stored under the hash of its content, so replacing this one file switches the
whole program in one step.
"""

import json
import re
from dataclasses import asdict, dataclass

HOME = "/freshmote"
FIRST_LINE = "# Written by `freshmote flash`. Put your own code in the node's app file instead.\n"
_VERSION = 1
_PATH = re.compile(rf"{HOME}/[0-9a-z.]+")


@dataclass(frozen=True)
class Launcher:
    network: str  # names the key without revealing it
    node: str
    firmware: str
    user: str
    image: str
    config: str

    def code(self, entry: str) -> str:
        """Calls freshmote_fw.launch's `entry`. It holds paths made of hashes, and no user text."""
        return (
            f"import sys\nsys.path[:0] = [{self.firmware!r}, {self.user!r}]\n"
            "from freshmote_fw import launch\n"
            f"print(repr(launch.{entry}({self.image!r}, {self.config!r})))\n"
        )

    def text(self) -> bytes:
        identity = json.dumps({"version": _VERSION, **asdict(self)})  # ASCII, on one line
        return f"{FIRST_LINE}# {identity}\n{self.code('alone')}".encode()

    @classmethod
    def read(cls, text: bytes) -> "Launcher | None":
        """None unless `text` is a launcher just as it was written."""
        try:
            fields = json.loads(text.split(b"\n")[1][2:])
            del fields["version"]
            launcher = cls(**fields)
            paths = (launcher.firmware, launcher.user, launcher.image, launcher.config)
            return (
                launcher if all(map(_PATH.fullmatch, paths)) and launcher.text() == text else None
            )
        except (ValueError, LookupError, TypeError):
            return None
