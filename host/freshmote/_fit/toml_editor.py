"""Edits a user's TOML, and keeps its comments and layout. Letter case does not matter in keys.

Each edit is also made to the plain values, so that the text can be checked against them.
"""

import contextlib
import re
import tomllib
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Item, Table

from .._errors import FreshmoteError
from .toml_text import entry, literal

Place = tuple[str | int, ...]  # keys, and places in lists, from the top
_MARK = "freshmote-table-"


def _spelling(table: Any, key: str) -> str:
    return next((held for held in table if held.casefold() == key.casefold()), key)


def _at(top: Any, place: Place) -> Any:
    for step in place:
        top = top[step] if isinstance(step, int) else top.get(_spelling(top, step))
        if top is None:
            break
    return top


class Editor:
    def __init__(self, source: str, label: str) -> None:
        self._label = label
        self._values = tomllib.loads(source)
        try:
            self._document = tomlkit.parse(source.rstrip("\n") + "\n")
        except TOMLKitError as error:
            raise self._refusal() from error
        self._added: dict[Place, list[tuple[str, Any, str]]] = {}
        self._tables: dict[str, list[str] | None] = {}
        self._after: dict[str, str] = {}  # the comments below a replaced table's last key

    def get(self, place: Place) -> Any:
        return _at(self._values, place)

    def remove(self, place: Place, key: str) -> None:
        if (key := _spelling(self.get(place), key)) in self.get(place):
            del self.get(place)[key]
            del _at(self._document, place)[key]

    def set(self, place: Place, key: str, value: Any, why: str = "") -> None:
        """A key that is there keeps its own comment. A missing table of the top level is added."""
        if self.get(place) is None:
            self._values[str(place[0])] = {}
        table, plain = self.get(place), tomllib.loads(entry("value", value))["value"]
        if (key := _spelling(table, key)) not in table:
            self._added.setdefault(place, []).append((key, value, why))
        elif table[key] != plain:
            _at(self._document, place)[key] = tomlkit.value(literal(value))
        table[key] = plain

    def replace_table(self, key: str, lines: list[str] | None) -> None:
        """Of the top level. Comments after its last key stay, as they are about what follows."""
        key = _spelling(self._values, key)
        self._values.pop(key, None)
        if lines:
            self._values[key] = tomllib.loads("\n".join(lines))
        self._tables[key] = lines

    def text(self) -> str:
        """Once, after all edits."""
        replaced = [line for key in self._tables for line in self._mark_table(key)]
        new = [line for place in self._added for line in self._add_keys(place)]
        text = "\n".join([tomlkit.dumps(self._document).rstrip("\n"), *new, *replaced, "", ""])
        for key, lines in self._tables.items():
            marked = re.search(rf"(?m)^[ \t]*\[.*\n\s*{_MARK}{key} = true\n+", text)
            if marked:
                table = "\n".join([f"[{key}]", *lines, ""]) if lines else ""
                text = text[: marked.start()] + table + self._after[key] + text[marked.end() :]
        with contextlib.suppress(tomllib.TOMLDecodeError):
            if tomllib.loads(text) == self._values:
                return text
        raise self._refusal()

    def _add_keys(self, place: Place) -> list[str]:
        """Returns the lines of a new table, if it takes one."""
        table, added = _at(self._document, place), self._added[place]
        lines = [entry(*one) for one in added]
        if table is None:
            return ["", f"[{place[0]}]", *lines]
        has_lines = not place or (isinstance(table, Table) and not table.is_super_table())
        items = [table.item(key) for key in table] if has_lines else []
        if values := [
            item for item in items if isinstance(item, Item) and not isinstance(item, Table | AoT)
        ]:
            # tomlkit would add them below the comments that lead to the next table.
            values[-1].trivia.trail += "".join(
                f"{values[-1].trivia.indent}{line}\n" for line in lines
            )
        else:
            for key, value, _ in added:
                table[key] = tomlkit.value(literal(value))
        return []

    def _mark_table(self, key: str) -> list[str]:
        """Leaves a mark where the table has a header of its own; or else returns its lines."""
        old, lines = self._document.get(key), self._tables[key]
        if isinstance(old, Table) and not old.is_super_table():
            body = old.value.body
            last = max((at for at, (name, _) in enumerate(body) if name), default=-1)
            self._after[key] = "".join(item.as_string() for _, item in body[last + 1 :])
            self._document[key] = tomlkit.table().add(_MARK + key, True)
            return []
        self._document.pop(key, None)
        return ["", f"[{key}]", *lines] if lines else []

    def _refusal(self) -> FreshmoteError:
        return FreshmoteError(
            f"{self._label}: cannot be edited safely, so nothing is written; give each of its "
            "tables a header, as in [radio] and [[node]], and keep the nodes together"
        )
