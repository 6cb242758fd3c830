"""Who and when, as traces and logs spell them."""

import re
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

from ..._errors import InputError
from ..text import quoted

_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d)[-/.](\d\d)(?:[ T_]+(\d\d?)[:.](\d\d)[:.](\d\d.*))?")


def mote_id(value: object) -> str:
    """Ids are numbers or addresses; 7, "07" and "7.0" are one mote."""
    text = str(value).strip().lower()
    return str(int(whole[1])) if (whole := re.fullmatch(r"(\d{1,18})([.,]0+)?", text)) else text


@lru_cache(maxsize=256)
def _timestamp(text: str) -> float:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day, hour, minute, rest = match.groups("00")
        text = f"{year}-{month}-{day}T{hour:0>2}:{minute}:{rest.removesuffix('UTC').strip()}"
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def moment(path: Path, where: str, text: object) -> float:
    try:
        return _timestamp(str(text))
    except ValueError as error:
        raise InputError(
            f"{path}: {where}: the date {quoted(text)} is ambiguous or wrong; "
            "write it year first, as in 2018-01-11 16:32:22"
        ) from error
