"""A user's scenario with a fitted model in it. All that is not the model stays as it was."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._scenario.files.document import read_source
from .._scenario.model import Model
from .._scenario.tables.no_plant import NODE_MODEL_KEYS, QUANTITY_KEYS
from .files import without_seal
from .identify import Identified
from .model_text import CURRENT_TIMING, Key, ModelText
from .recording import Recording
from .toml_editor import Editor, Place
from .toml_text import comments

_OLD_PREAMBLE = re.compile(
    r"\A# Fitted by `freshmote fit` to .*\n(?:#.*\n)*?# To replay the log: .*\n"
)


class Refitter:
    def __init__(self, file: Path, given: Model, target: Path) -> None:
        self._file, self._given, self._target = file, given, target
        self._source = _OLD_PREAMBLE.sub("", without_seal(read_source(file)))

    def text(
        self, recording: Recording, model: Identified, summary: list[str], is_fused: bool
    ) -> str:
        """`summary` is the paragraphs of the comment on [plant]."""
        given, fitted = self._given, ModelText(recording, model)
        editor = Editor(self._source, str(self._file))
        for at, name in enumerate(given.node_names):
            place, keys = ("node", at), fitted.node(name)
            if editor.get((*place, "valid")) is not None:
                keys = [key for key in keys if key.name != "valid"]
            for old in {*NODE_MODEL_KEYS, *QUANTITY_KEYS} - {key.name for key in keys}:
                editor.remove(place, old)
            for key in keys:
                editor.set(place, *key)
        for at, name in enumerate(given.states[given.state_count :]):
            for key in fitted.input(name):
                editor.set(("input", at), *key)
        for table, key in self._defaults(fitted, is_fused):
            if editor.get((table, key.name)) is None:
                editor.set((table,), *key)
        self._keep_paths(editor)
        lines = [line for paragraph in summary for line in (*comments(paragraph), "#")]
        editor.replace_table("truth", None)
        editor.replace_table("plant", [*lines, *fitted.plant()])
        return editor.text()

    def _defaults(self, fitted: ModelText, is_fused: bool) -> Iterator[tuple[str, Key]]:
        """Keys that give way to the user's own."""
        given = self._given
        if not given.has_plant:  # a [plant] changes these keys' defaults
            yield "observer", CURRENT_TIMING
            yield "radio", Key("readings", True, "`listen` can go on recording")
        if given.settings.gains == "kalman":
            yield from (("observer", key) for key in fitted.observer(is_fused))

    def _keep_paths(self, editor: Editor) -> None:
        old, new = self._file.parent.resolve(), self._target.parent.resolve()
        try:
            way = Path(os.path.relpath(old, new))
        except ValueError:  # another drive
            way = old
        if editor.get(("network",)) is None:
            why = "the key file and the MQTT topics keep their names"
            editor.set((), "network", (way / self._file.name).as_posix(), why)
            places = []
        else:
            places = [((), "network")]
        for place, key in [*places, *self._paths(editor)] if old != new else []:
            if isinstance(name := editor.get((*place, key)), str):
                editor.set(place, key, (way / name).as_posix())

    @staticmethod
    def _paths(editor: Editor) -> Iterator[tuple[Place, str]]:
        """Where a scenario names files beside it. A node's log is beside the other logs."""
        yield ("links",), "file"
        for table in ("node", "input"):
            for at in range(len(editor.get((table,)) or ())):
                yield (table, at), "app"
                sensor: Any = editor.get((table, at, "sensor"))
                if isinstance(sensor, list):
                    yield from (((table, at, "sensor", row), "file") for row in range(len(sensor)))
                else:
                    yield (table, at, "sensor"), "file"
