"""A scenario file's TOML, as nested dictionaries."""

import re
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..._errors import FreshmoteWarning, InputError
from .. import limits
from ..text import could_be_western, quoted, read_text

# tomllib's time and memory grow with the square of a dotted key's length.
_DEEP_KEY = re.compile(
    rf"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{limits.NESTING}}}"""
    rf"""|[{{,][ \t]*+(?:[\w"'-]++[ \t]*+\.[ \t]*+){{{limits.NESTING}}}""",
    re.M,
)
_HINTS = (
    (r"[“”‘’„]", "replace the curly quotes with straight ones"),
    (r"=\s*[+-]?\d+,\d", "write numbers with a decimal point"),
    (r'"[^"]*\\', "write paths with / or in single quotes"),
    (r"[=\[,]\s*[+-]?\.\d|\d\.(?!\d)", "put a digit on both sides of the decimal point"),
    (r"\d\s+\d|\d\s*;", "separate entries with commas, and put each row in brackets"),
)


def read_document(path: Path) -> dict[str, Any]:
    text = read_text(path, limits.SCENARIO_BYTES)
    too_deep = InputError(f"{path}: nests past the limit of {limits.NESTING} levels; flatten it")
    if _DEEP_KEY.search(text.content):
        raise too_deep
    try:
        document = _parse(text.content)[1]
        words = [word for word in _strings(document, 0) if not word.isascii()]
    except RecursionError as error:
        raise too_deep from error
    except ValueError as error:
        line = _line_at_fault(text.content, str(error))
        if text.guessed and not could_be_western(re.sub("[“”‘’„\xa0]", "", line)):
            raise _unknown_code_page(path, line.strip()) from error
        hints = (hint for pattern, hint in _HINTS if re.search(pattern, line))
        remedy = next(hints, "correct the TOML there; `freshmote init` writes a valid example")
        if text.guessed:
            remedy += "; the file is also not UTF-8, and its code page may be the cause"
        raise InputError(f"{path}: {error}; {remedy}") from error
    if text.guessed and words:
        if unreadable := [word for word in words if not could_be_western(word)]:
            raise _unknown_code_page(path, unreadable[0])
        warnings.warn(
            f"{path}: is not UTF-8, and was read as Windows-1252, which gives {quoted(words[0])}; "
            "if that is wrong, save it as UTF-8",
            FreshmoteWarning,
            stacklevel=2,
        )
    return document


def read_source(path: Path) -> str:
    """The TOML of a file that `read_document` accepts."""
    return _parse(read_text(path, limits.SCENARIO_BYTES).content)[0]


def _parse(content: str) -> tuple[str, dict[str, Any]]:
    try:
        return content, tomllib.loads(content)
    except tomllib.TOMLDecodeError:
        # Text pasted from a page or a word processor.
        content = content.replace("\xa0", " ").replace("\u2212", "-")
        return content, tomllib.loads(content)


def _strings(value: Any, depth: int) -> Iterator[str]:
    if depth > limits.NESTING:
        raise RecursionError
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _strings(item, depth + 1)


def _line_at_fault(content: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    return content.split("\n")[int(place[1]) - 1][:1000] if place else ""


def _unknown_code_page(path: Path, text: str) -> InputError:
    return InputError(
        f"{path}: is in an unsupported code page, so {quoted(text)} cannot be read; "
        "save the file with the UTF-8 encoding"
    )
