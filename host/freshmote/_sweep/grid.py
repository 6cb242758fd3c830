"""From --vary KEY=V1,V2,... to a checked scenario for each combination of values."""

import copy
import itertools
import math
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._choices import RULES
from .._errors import InputError
from .._scenario import limits
from .._scenario.files.document import read_document
from .._scenario.model import Model
from .._scenario.section import Section
from .._scenario.tables.field import KINDS_WITH
from .._scenario.tables.no_plant import QUANTITY_KEYS
from .._scenario.tables.parse import parse
from .._scenario.text import quoted, suggestion


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]  # by varied key
    model: Model
    rule: str


def points_of(path: Path, variations: Sequence[str], seeds: int) -> list[Point]:
    axes: dict[str, list[Any]] = {}
    for variation in variations:
        key, _, text = (part.strip() for part in variation.partition("="))
        if not key or not text:
            raise InputError(f"--vary: {quoted(variation)} has no values; write links.loss=0,0.3")
        if key.casefold() in map(str.casefold, axes):
            raise InputError(f"--vary: {key} is given twice; list all its values once")
        if key.casefold() == "rule":
            flag = [
                Section({key: word}, "--vary: ", ["rule"]) for word in _values(key, text.lower())
            ]
            axes["rule"] = [value.keyword("rule", RULES) for value in flag]
        else:
            axes[key] = _values(key, text)
    count = math.prod(map(len, axes.values()))
    if count > limits.SWEEP_POINTS or count * seeds > limits.SWEEP_RUNS:
        raise InputError(
            f"--seeds, --vary: past the limit of {limits.SWEEP_POINTS:,} combinations or "
            f"{limits.SWEEP_RUNS:,} runs; use fewer"
        )
    document = read_document(path)
    combinations = (dict(zip(axes, one, strict=True)) for one in itertools.product(*axes.values()))
    return [
        Point(values, _model(path, document, values), values.get("rule", "freshest"))
        for values in combinations
    ]


def _values(key: str, text: str) -> list[Any]:
    """As TOML spells them, but that a word needs no quotes."""

    def listed(items: str) -> list[Any]:
        try:
            return list(tomllib.loads(f"values = [{items}]")["values"])
        except (tomllib.TOMLDecodeError, RecursionError):
            return []

    def single(word: str) -> Any:
        try:
            return (listed(word) or [float(word)])[0]
        except ValueError:
            return word

    values = listed(text) or [single(word.strip()) for word in text.split(",")]
    if twice := [value for at, value in enumerate(values) if value in values[:at]]:
        raise InputError(
            f"--vary: {key} has {quoted(twice[0])} twice; list each once, with decimal points"
        )
    return values


def _spelling(table: dict[str, Any], key: str) -> str:
    return next((held for held in table if held.casefold() == key.casefold()), key)


def _tables(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """The tables that hold `key`. node.KEY is every node's, and node.NAME.KEY is one node's."""
    *path, last = key.split(".")
    if not path:
        return [document]
    found = document.setdefault(_spelling(document, path[0]), {})
    tables = [t for t in (found if isinstance(found, list) else [found]) if isinstance(t, dict)]
    if name := ".".join(path[1:]):
        named = {str(table.get(_spelling(table, "name"))): table for table in tables}
        if path[0].casefold() != "node" or name not in named:
            hint = suggestion(name, list(named)) if path[0].casefold() == "node" else "shorten it"
            raise InputError(f"--vary: {key}: there is nothing named {quoted(name)}; {hint}")
        return [named[name]]
    if path[0].casefold() == "node" and last.casefold() in ("noise", *QUANTITY_KEYS):
        senses = "C" if _spelling(document, "plant") in document else "sensor"
        tables = [table for table in tables if _spelling(table, senses) in table]
    if not tables:
        raise InputError(f"--vary: {key} is not a key of the scenario; write one as links.loss")
    return tables


def _keys_of_other_points(values: dict[str, Any]) -> set[str]:
    """Those of [observer] that this point's gains or timing have no use for."""
    varied = {key.casefold(): str(value).casefold() for key, value in values.items()}
    gains, timing = varied.get("observer.gains"), varied.get("observer.timing")
    keys = set()
    if gains not in (None, "rate"):
        keys.add("rate")
    if gains not in (None, "kalman") and "observer.diagnose" not in varied:
        keys.add("diagnose")
    if gains not in (None, "kalman") and timing is None:
        keys |= {"timing", "passes"}
    if timing == "predicted":
        keys.add("passes")
    return keys


def _model(path: Path, document: dict[str, Any], values: dict[str, Any]) -> Model:
    document = copy.deepcopy(document)
    values = {key: value for key, value in values.items() if key != "rule"}
    for key, value in values.items():
        for table in _tables(document, key):
            table[_spelling(table, key.rpartition(".")[2])] = value
    for key in _keys_of_other_points(values):
        (observer,) = _tables(document, f"observer.{key}")
        observer.pop(_spelling(observer, key), None)
    if kind := {key.casefold(): value for key, value in values.items()}.get("fault.kind"):
        unused = [key for key, kinds in KINDS_WITH.items() if str(kind).casefold() not in kinds]
        for fault, key in itertools.product(_tables(document, "fault.kind"), unused):
            fault.pop(_spelling(fault, key), None)
    try:
        return parse(document, path.parent, path.name)
    except InputError as error:
        if not values:
            raise
        setting = ", ".join(f"{key} = {quoted(value)}" for key, value in values.items())
        raise InputError(f"--vary: with {setting}: {error}") from error
