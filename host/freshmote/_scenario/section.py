"""One table of a scenario, read key by key with messages that say where and what to do."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np

from freshmote_sim.arrays import Floats

from .._errors import InputError
from . import limits
from .text import canonical, quoted, suggestion


def _is_real(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def require_type(argument: str, value: object, kind: Any, wanted: str) -> None:
    """For an optional argument of a public function."""
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{argument}: is a {type(value).__name__}; give {wanted}")


class Section:
    """Keys and keywords are matched whatever their case."""

    def __init__(self, values: object, prefix: str, keys: Sequence[str]) -> None:
        self.prefix = prefix  # as in "plant.toml: plant."
        if not isinstance(values, Mapping):
            raise InputError(
                f"{prefix.rstrip('.: ')}: must be a table with the keys {', '.join(keys)}"
            )
        self._keys = keys
        known = {key.casefold(): key for key in keys}
        self._values: dict[str, Any] = {}
        for key, value in values.items():
            name = known.get(str(key).casefold())
            if name is None:
                raise self.error(str(key), f"unknown key; {suggestion(str(key), list(keys))}")
            if name in self._values:
                raise self.error(name, "is given twice, in different letter case; remove one")
            if value is not None:
                self._values[name] = value

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def changed(self, **values: Any) -> "Section":
        """A copy with these values. None removes a key."""
        return Section(self._values | values, self.prefix, self._keys)

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.prefix}{key}: {problem}")

    @contextmanager
    def prefixing_errors(self, key: str) -> Iterator[None]:
        """Puts the scenario and the key in front of an error about a file that the key names."""
        try:
            yield
        except InputError as error:
            raise self.error(key, str(error)) from error

    def only(self, keys: Sequence[str], because: str) -> None:
        for key in self._values.keys() - set(keys):
            raise self.error(key, f"has no meaning {because}; remove it")

    def one_of(self, *keys: str) -> str | None:
        """Which of these alternatives is given, if any."""
        given = [key for key in keys if key in self]
        if len(given) > 1:
            raise self.error(given[1], f"stands in place of {given[0]}; remove one of them")
        return given[0] if given else None

    def table(self, key: str, keys: Sequence[str]) -> "Section":
        """A table within this one. Empty if it is absent."""
        return Section(self.get(key, {}), f"{self.prefix}{key}.", keys)

    def named_tables(
        self, key: str, keys: Sequence[str], example: str
    ) -> Iterator[tuple[str, "Section"]]:
        """Each [[key]] table, with its name."""
        for at, values in enumerate(self.items(key, f"[[{key}]] tables, in double brackets", [])):
            is_named = isinstance(values, Mapping) and "name" in values
            called = quoted(values["name"]) if is_named else at + 1
            table = Section(values, f"{self.prefix}{key} {called}: ", keys)
            yield table.name("name", table.get("name", example=example)), table

    def get(self, key: str, default: Any = None, example: str = "") -> Any:
        """A key with an `example` and no default is required."""
        if key not in self._values and default is None and example:
            raise self.error(key, f"is missing; add it, as in {key} = {example}")
        return self._values.get(key, default)

    def number(self, key: str, default: float | None = None, example: str = "1.0") -> float:
        value = self.get(key, default, example)
        if not _is_real(value) or not abs(value) < 1e300:
            raise self.error(key, f"is {quoted(value)}; write a finite number, as in {example}")
        return float(value)

    def period(self) -> float:
        seconds, longest = self.number("period"), limits.PERIOD_SECONDS
        if not 1e-6 <= seconds <= longest:
            raise self.error("period", f"is {seconds:g}; give seconds, from 1e-6 to {longest}")
        return seconds

    def integer(self, key: str, low: int, high: int, default: int | None = None) -> int:
        return self.whole(key, self.get(key, default, str(low)), low, high)

    def whole(self, key: str, value: Any, low: int, high: int) -> int:
        if not (_is_real(value) and low <= value <= high and value == math.floor(value)):
            raise self.error(key, f"is {quoted(value)}; write a whole number from {low} to {high}")
        return int(value)

    def keyword(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        value = self.get(key, default, " or ".join(map(quoted, choices)))
        word = value.strip().casefold() if isinstance(value, str) else ""
        if word not in choices:
            raise self.error(key, f"is {quoted(value)}; {suggestion(word, list(choices))}")
        return word

    def text(self, key: str, default: str | None = None) -> str:
        value = self.get(key, default, '"..."')
        if not isinstance(value, str) or not value.strip():
            raise self.error(key, f"is {quoted(value)}; write some text, in quotes")
        return value

    def name(self, key: str, value: object) -> str:
        if isinstance(value, Integral) and not isinstance(value, bool):
            value = str(value)
        name = canonical(value) if isinstance(value, str) else ""
        controls = any(c < " " or "\x7f" <= c <= "\x9f" or c in "\u2028\u2029" for c in name)
        if not name or controls or len(name) > limits.NAME_LENGTH:
            raise self.error(
                key,
                f"{quoted(value)} cannot be a name; "
                f"write 1 to {limits.NAME_LENGTH} characters on one line, in quotes",
            )
        return name

    def items(self, key: str, example: str, default: list[Any] | None = None) -> list[Any]:
        value = self.get(key, default, example)
        if isinstance(value, np.ndarray) and value.ndim:
            value = value.tolist()
        if not isinstance(value, list | tuple):
            raise self.error(key, f"is {quoted(value)}; write a list, as in {example}")
        return list(value)

    def one_or_more(self, key: str) -> list[Any]:
        """A list, or a single value in its place. Empty if the key is absent."""
        value = self.get(key, [])
        return (
            self.items(key, "[...]", [])
            if isinstance(value, list | tuple | np.ndarray)
            else [value]
        )

    def flag(self, key: str, default: bool = False) -> bool:
        value = self.get(key, default)
        if not isinstance(value, bool | np.bool_):
            raise self.error(key, f"is {quoted(value)}; write true or false, without quotes")
        return bool(value)

    def node(self, key: str, value: object, nodes: Mapping[str, int]) -> int:
        if isinstance(value, str) and value in nodes:
            return nodes[value]
        name = self.name(key, value)
        if name not in nodes:
            raise self.error(key, f"no node is named {quoted(name)}; {suggestion(name, [*nodes])}")
        return nodes[name]

    def numbers(self, key: str, value: Any, may_be_infinite: bool = False) -> Floats:
        """A number, a list or a list of rows, as floats."""
        if not isinstance(value, np.ndarray):
            rows = value if isinstance(value, list | tuple) else [value]
            nested = [isinstance(row, list | tuple | np.ndarray) for row in rows]
            for at, row in enumerate(rows if all(nested) else [rows]):
                if all(nested) and len(row) != len(rows[0]):
                    raise self.error(
                        key,
                        f"row {at + 1} has {len(row)} entries but row 1 has {len(rows[0])}; "
                        "make every row as long as the others",
                    )
                for entry in row:
                    if not _is_real(entry) or (isinstance(entry, int) and abs(entry) > 1e300):
                        raise self.error(key, f"{quoted(entry)} is not a number; write one")
            value = np.array(value, float)
        if value.dtype.kind not in "biuf" or value.ndim > 2:
            raise self.error(key, "is not a matrix of real numbers; give a plain real one")
        array = np.array(value, float, order="C")
        is_wrong = np.isnan(array) if may_be_infinite else ~np.isfinite(array)
        if is_wrong.any():
            place = np.argwhere(np.atleast_2d(is_wrong))[0] + 1
            where = f"row {place[0]}, column {place[1]}" if array.ndim == 2 else f"entry {place[1]}"
            raise self.error(key, f"{where} is NaN or infinite; give a finite number")
        return array

    def vector(self, key: str, size: int, per: str, default: Any = None) -> Floats:
        """One number for all, or one per `per`."""
        array = self.numbers(key, self.get(key, default, "1.0"))
        if array.size != 1 and (array.size != size or size not in array.shape):
            raise self.error(
                key, f"has {array.size} entries but needs {size}; give one, or one per {per}"
            )
        if array.ndim and array.size != size:
            raise self.error(key, f"has 1 entry but needs {size}; for all, drop the brackets")
        return np.broadcast_to(array.ravel(), size).copy()

    def deviations(self, key: str, size: int, per: str) -> Floats:
        values = self.vector(key, size, per, 0.0)
        if (values < 0).any():
            raise self.error(key, "is negative; give a standard deviation, 0 or more")
        return values
