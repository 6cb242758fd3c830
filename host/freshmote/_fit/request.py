"""What to fit: the arguments, checked, and the flag that stands for each key of a scenario."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError
from .._scenario.model import Column
from .._scenario.section import Section
from .._scenario.text import canonical, folded, quoted, suggestion

Columns = Mapping[str, Column | Sequence[Column]] | Sequence[tuple[str, Column]]

LOG_FLAGS = {
    "time": "--time-column",
    "round": "--round-column",
    "time_format": "--time-format",
    "node": "--node-column",
    "field": "--field-column",
    "value": "--value-column",
    "missing": "--missing",
    "hold": "--hold",
    "decimal": "--decimal",
    "sheet": "--sheet",
}
_REWORDED = (
    (r"log\.missing = \[(.*?)\]", r"--missing \1"),
    (r"log\.value or node\.columns", "--sensor"),
    (r"\bnode\.log_id\b|that node's log_id", "--log-id NODE=ID"),
    (r"have the log_id", "have the --log-id"),
    (r"\bnode\.columns\b", "--sensor"),
    (r"\binput\.column\b", "--input"),
    (r"\bcolumns? = ", "NODE="),
    (r"\bperiod = ", "--period "),
    (r"and period,", "and --period,"),
    (r" in the scenario,", ","),
    (r"this scenario's nodes", "these sensors"),
)


class Span(NamedTuple):
    offset: float
    range: float


@dataclass(frozen=True)
class Signal:
    """A sensor or an input."""

    node: str
    column: Column | None  # None: the only one of its file
    file: str | None
    is_input: bool
    flag: str  # as the user gave it, for messages
    name: str = ""  # of its state or input
    unit: str = ""
    # From a given scenario: a reading is scale * state + intercept, and the state has this span.
    scale: float = 1.0
    intercept: float = 0.0
    span: Span | None = None


@contextmanager
def naming_flags() -> Iterator[None]:
    """Rewords the log reader's errors to name `fit`'s flags, since there is no scenario yet."""
    try:
        yield
    except InputError as error:
        message = str(error)
        for pattern, replacement in _REWORDED:
            message = re.sub(pattern, replacement, message)
        key = rf"(?<![\w/\\.\"-])log\.({'|'.join(LOG_FLAGS)})\b(?: =)?"
        raise InputError(re.sub(key, lambda found: LOG_FLAGS[found[1]], message)) from error


@contextmanager
def naming_keys() -> Iterator[None]:
    """The other way round, for a fit that takes its settings from a scenario."""
    keys = {"--period": "period"} | {flag: f"log.{key}" for key, flag in LOG_FLAGS.items()}
    try:
        yield
    except InputError as error:
        flags = rf"(?<= )(?:{'|'.join(keys)})\b"
        raise InputError(re.sub(flags, lambda found: keys[found[0]], str(error))) from error


def signals_of(log: Path, sensors: Columns, inputs: Columns) -> list[Signal]:
    """The sensors and then the inputs, each in the order given."""
    signals = [
        _signal(log, option, node, column)
        for option, given in (("--sensor", sensors), ("--input", inputs))
        for node, column in _pairs(option, given)
    ]
    if all(signal.is_input for signal in signals):
        raise InputError(
            "--sensor: none is given; give at least one, as in --sensor hall=T1, or give --scenario"
        )
    files: dict[str, str | None] = {}
    for signal in signals:
        if files.setdefault(signal.node, signal.file) != signal.file:
            raise InputError(
                f"{signal.flag}: node {quoted(signal.node)} has the file "
                f"{quoted(files[signal.node])} already, and a node has one; give this another node"
            )
    return signals


def log_ids_of(given: Mapping[str, Any], signals: list[Signal]) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise InputError("log_ids: give a mapping from a node's name to what the log calls it")
    nodes = list(dict.fromkeys(signal.node for signal in signals))
    ids = {_name("--log-id", node): _name("--log-id", called) for node, called in given.items()}
    for node in ids.keys() - set(nodes):
        raise InputError(f"--log-id: no node is named {quoted(node)}; {suggestion(node, nodes)}")
    return ids


def _name(option: str, value: object) -> str:
    return Section({}, "", ()).name(option, value)


def _pairs(option: str, given: Columns) -> list[tuple[str, Column]]:
    pairs: Any = given
    if isinstance(given, Mapping):
        pairs = [
            (node, column)
            for node, columns in given.items()
            for column in (columns if isinstance(columns, list | tuple) else [columns])
        ]
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 and type(pair[1]) in (str, int)
        for pair in pairs
    ):
        raise InputError(
            f'{option[2:]}s: give each node\'s columns by name or place, as in {{"hall": "T1"}}'
        )
    return [(_name(option, node), column) for node, column in pairs]


def _signal(log: Path, option: str, node: str, column: Column) -> Signal:
    flag = f"{option} {quoted(f'{node}={column}')}"
    file, inside = _in_folder(log, flag, node, column) if log.is_dir() else (None, column)
    if isinstance(inside, str) and not (inside := canonical(inside)):
        raise InputError(f"{flag}: names no column; give its name, or its place from 1")
    return Signal(node, inside, file, option == "--input", flag)


def _in_folder(folder: Path, flag: str, node: str, given: Column) -> tuple[str, Column | None]:
    """FILE, FILE:COLUMN, or a COLUMN of the file that is named as the node."""
    files = sorted(name for name in os.listdir(folder) if (folder / name).is_file())
    before, colon, after = str(given).partition(":")
    ways: list[tuple[str, Column | None]] = [(str(given), None)]
    ways += [(before, after)] if colon else []
    for name, column in [*ways, (node, given)]:
        wanted = folded(canonical(name))
        found = [file for file in files if canonical(file) == canonical(name)] or [
            file for file in files if wanted == folded(canonical(Path(file).stem))
        ]
        if len(found) == 1:
            return found[0], column
    raise InputError(
        f"{flag}: {folder} is a folder, and this names no one file in it; "
        f"write NODE=FILE or NODE=FILE:COLUMN: {suggestion(before, files)}"
    )
