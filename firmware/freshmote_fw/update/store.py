"""What updates leave in flash: the newest bundle, the node's own files from it, and a state.

Only the state says which files run. It is replaced by a rename, after those files are whole, so a
power cut at any byte leaves the old parameters or the new. New ones run on trial until they have
passed the start-up checks, and after a few tries in vain the mote goes back.
"""

import json
import os

from .. import formats

BUNDLE = formats.UPDATE_FILES + "bundle"
_PARTIAL = formats.UPDATE_FILES + "partial"
_TRIES = 3  # more than one, since a power cut or a passing fault proves nothing


class Store:
    """`flashed` has the paths of the image and the configuration that `flash` put there."""

    def __init__(self, flashed: list[str]) -> None:
        try:
            with open(formats.UPDATE_STATE) as file:
                state = json.load(file)
        except (OSError, ValueError):
            state = {}
        self._flashed = flashed
        if state.get("flashed") != flashed:  # the rest is of another program
            state = {"floor": max(state.get("floor", 0), state.get("serial", 0))}
        self.floor: int = state["floor"]
        # Of the newest bundle:
        self.serial: int = state.get("serial", 0)
        self.size: int = state.get("size", 0)
        self.digest: str = state.get("digest", "00" * 16)
        self.outcome: str = state.get("outcome", "")  # "running" or "failed", once it was tried
        self.files: list[str] = state.get("files", flashed)  # that run; the image is the first
        self._on_trial: list[str] = state.get("on_trial", [])
        self._tries: int = state.get("tries", 0)

    def _save(self) -> None:
        state = {"flashed": self._flashed, "floor": self.floor, "files": self.files}
        state.update({"serial": self.serial, "size": self.size, "digest": self.digest})
        state.update({"outcome": self.outcome, "on_trial": self._on_trial, "tries": self._tries})
        with open(_PARTIAL, "w") as file:
            file.write(json.dumps(state))
        os.rename(_PARTIAL, formats.UPDATE_STATE)

    def start_up(self) -> list[str]:
        """The files to run now."""
        if self._on_trial:
            self._tries += 1
            if self._tries > _TRIES:
                self._on_trial, self.outcome = [], "failed"
            self._save()
        return self._on_trial or self.files

    def confirm(self) -> bool:
        """The start-up has passed. Returns whether that, or going back, ended a trial."""
        if not self._tries:
            return False
        if self._on_trial:
            self.files, self.outcome = self._on_trial, "running"
        self._on_trial, self._tries = [], 0
        self._save()
        self._tidy([BUNDLE])
        return True

    def begin(self, serial: int, size: int, digest: str) -> None:
        """Make room for another bundle."""
        self._tidy([])
        self.serial, self.size, self.digest, self.outcome = serial, size, digest, ""
        self._save()

    def put_on_trial(self, files: list[str]) -> None:
        self._on_trial, self._tries = files, 0
        self._save()

    def _tidy(self, kept: list[str]) -> None:
        folder = formats.UPDATE_FILES[: formats.UPDATE_FILES.rindex("/")]
        kept = kept + self.files + [formats.UPDATE_STATE]
        for name in os.listdir(folder):
            path = folder + "/" + name
            if path.startswith(formats.UPDATE_FILES) and path not in kept:
                os.remove(path)
