"""What a replay understood of its log, as data for the summary and in words."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._scenario.text import quoted

Account = dict[str, Any]
_MOST_LISTED = 12


class Omissions:
    """Rows or readings that were left out: how many for each reason, and the first one's line."""

    def __init__(self) -> None:
        self.by_reason: dict[str, dict[str, int]] = {}
        self._harmless: set[str] = set()

    def add(self, reason: str, lines: ArrayLike, is_harmless: bool = False) -> None:
        if count := np.size(lines):
            entry = self.by_reason.setdefault(reason, {"count": 0, "line": int(np.min(lines))})
            entry["count"] += count
            if is_harmless:
                self._harmless.add(reason)

    def count(self, reason: str) -> int:
        return self.by_reason.get(reason, {}).get("count", 0)

    def first(self, reason: str) -> int:
        return self.by_reason[reason]["line"]

    def worth_a_warning(self) -> str:
        return _listed({r: entry for r, entry in self.by_reason.items() if r not in self._harmless})


def _listed(by_reason: dict[str, dict[str, int]]) -> str:
    return ", ".join(
        f"{entry['count']:,} {reason} ({'from ' if entry['count'] > 1 else ''}line {entry['line']})"
        for reason, entry in by_reason.items()
    )


def _column(column: str | int) -> str:
    return f"column {quoted(column)}"


def in_words(account: Account) -> list[str]:
    lines = []
    for file in account["files"][:_MOST_LISTED]:
        when = " and ".join(map(_column, file["time_columns"])) or "their order"
        lines.append(
            f"{file['name']}: {file['rows']:,} rows, timed by {when}, as {file['format']}."
        )
        if file["left_out"]:
            lines[-1] += f" Rows left out: {_listed(file['left_out'])}."
    if account["start"]:
        lines.append(f"It spans {account['start']} to {account['end']}.")
    else:
        lines.append(f"It spans {account['seconds']:,g} s.")
    for name, sensor in list(account["sensors"].items())[:_MOST_LISTED]:
        source = _column(sensor["column"])
        source += f" of {sensor['file']}" if len(account["files"]) > 1 else ""
        if matches := [
            f"{_column(column)} is {quoted(value)}" for column, value in sensor["where"]
        ]:
            source += f" where {' and '.join(matches)}"
        held = f", held over {sensor['held']:,} more rounds" if sensor["held"] else ""
        dropped = f"; dropped {_listed(sensor['dropped'])}" if sensor["dropped"] else ""
        lines.append(f"{name} is {source}: {sensor['used']:,} readings used{held}{dropped}.")
    if len(account["sensors"]) > _MOST_LISTED:
        lines.append("summary.json has the other sensors.")
    return lines
