"""Users' text: reading it in any usual encoding, matching its names, and quoting it in messages."""

import codecs
import gzip
import re
import unicodedata
import zlib
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

from .._errors import InputError

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip archive, and Excel before 2007
_PIECE = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Text:
    content: str  # lines end in \n
    guessed: bool  # not Unicode, so read as Windows-1252: only its ASCII is certain


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not (path.is_file() or path.is_fifo()):
            raise InputError(f"{path}: is not a file; name one")
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            source = gzip.GzipFile(fileobj=file) if packed else file
            # In pieces, because one read would reserve the whole limit for a file of any size.
            data = b"".join(islice(iter(lambda: source.read(_PIECE), b""), limit // _PIECE + 1))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short; copy it again") from error
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file; check the name and the folder") from error
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: cannot be read ({error}); check the path") from error
    if len(data) > limit:
        raise InputError(f"{path}: holds more than the limit of {limit >> 20} MB; make it smaller")
    return data


def read_text(path: Path, limit: int) -> Text:
    return decode(path, read_bytes(path, limit))


def decode(path: Path, data: bytes) -> Text:
    if data.startswith(WORKBOOK_MARKS):
        raise InputError(f"{path}: is a workbook or an archive, not text; export it as CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200].rstrip(b"\0"):
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        content, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{path}: is not valid text; save it as UTF-8") from error
        content, guessed = data.decode("cp1252", "replace"), True
    content = content.rstrip("\0")  # a memory card that lost power pads its last block
    if "\0" in content:
        raise InputError(f"{path}: is not a text file; save it as UTF-8 text")
    content = content.replace("\r\n", "\n").replace("\r", "\n")
    return Text(content.lstrip("\ufeff").rstrip("\x1a"), guessed)


def could_be_western(word: str) -> bool:
    """Other scripts, read as Windows-1252, come out as symbols or as runs of accented letters."""
    letters = all(c.isascii() or c.isalpha() or c in "°²³–€±·‰" for c in word)
    return letters and not re.search(r"[^\x00-\x7f]{3}|^[^\x00-\x7f]{2}$", word)


def canonical(name: str) -> str:
    """macOS and Windows spell an accented letter with different code points."""
    return unicodedata.normalize("NFC", name).strip()


def folded(name: str) -> str:
    """Without case, spaces, dashes and underscores, for matching names loosely."""
    return re.sub(r"[\s_-]+", "", name.casefold())


def mote_id(value: object) -> str:
    """Ids are numbers or addresses; 7, "07" and "7.0" are one mote."""
    text = str(value).strip().lower()
    return str(int(whole[1])) if (whole := re.fullmatch(r"(\d{1,18})([.,]0+)?", text)) else text


def one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def quoted(value: object) -> str:
    """A user's value, short and printable, for a message."""
    shown = f'"{value}"' if isinstance(value, str) and value.isprintable() else repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def suggestion(word: str, choices: list[str]) -> str:
    by_folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(word.casefold()[:100], by_folded, 1):
        return f"did you mean {quoted(by_folded[close[0]])}?"
    listed = ", ".join(map(quoted, choices[:20])) + (", ..." if len(choices) > 20 else "")
    return f"use one of {listed}" if choices else "there are none"
