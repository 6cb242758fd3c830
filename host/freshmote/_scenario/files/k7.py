"""K7 link traces: a line of JSON, then a table of delivery ratios.

A sender's rows on one channel within 30 s are a burst, and a row with no channel counts for all. A
link delivers with the pdr in its sender's latest burst, or in its first before there is one. A link
with no row in that burst is dead. Round 0 is start_date, and the trace repeats at its end.
"""

import json
from array import array
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from freshmote_sim.links.trace import ANY_CHANNEL, BURST_SECONDS, Measurements, Trace

from ..._errors import InputError
from .. import limits
from ..text import mote_id, quoted, read_text, suggestion
from .dates import unix_seconds
from .delimited import DELIMITERS, Line, Numbers, Table, lines_of, split

_REQUIRED = ("datetime", "src", "dst", "pdr")


def read_trace(path: Path, motes: list[str], channel: int | None, period: float) -> Trace:
    lines = lines_of(read_text(path, limits.LOG_BYTES).content)
    top = list(islice(lines, 10))
    header = _header(path, top)
    rows, last, seen = _measurements(Table(path, chain(top, lines), _REQUIRED), motes, header)
    for mote in motes:
        if mote not in seen:
            raise InputError(
                f"{path}: has no mote {mote}; in links.motes, "
                f"{suggestion(mote, sorted(seen, key=lambda name: (len(name), name)))}"
            )
    channels = _channels(path, header, rows)
    if channel is not None and channel not in channels and channels != [ANY_CHANNEL]:
        raise InputError(
            f"{path}: has no channel {channel}; set links.channel to one of {channels}"
        )
    duration = last + BURST_SECONDS
    if "stop_date" in header:
        duration = _moment(path, "stop_date", header["stop_date"]) - header["start"]
    if duration <= 0:
        raise InputError(f"{path}: stop_date is not after start_date; correct its first line")
    return Trace.of(rows, channels if channel is None else [channel], period, duration)


def _moment(path: Path, where: str, text: object) -> float:
    if (seconds := unix_seconds(str(text))) is None:
        raise InputError(
            f"{path}: {where}: the date {quoted(text)} is ambiguous or wrong; "
            "write it year first, as in 2018-01-11 16:32:22"
        )
    return seconds


def _header(path: Path, top: list[Line]) -> dict[str, Any]:
    for _, line in top:
        # A spreadsheet cuts the JSON into cells and quotes them.
        for text in (line, *(",".join(split(line, mark)) for mark in DELIMITERS[:3])):
            try:
                header = json.loads(text.strip().strip(",;"))
            except (ValueError, RecursionError):
                continue
            header = {k.lower(): v for k, v in header.items()} if isinstance(header, dict) else {}
            if "start_date" in header:
                return {**header, "start": _moment(path, "start_date", header["start_date"])}
    raise InputError(
        f"{path}: does not start with a K7 header; "
        'its first line must be JSON such as {"start_date": "2018-01-11T16:32:22"}'
    )


def _ratio(numbers: Numbers, path: Path, cell: str, line: int) -> float:
    ratio = numbers.read(cell.rstrip(" %"), line) / (100 if cell.endswith("%") else 1)
    if not 0 <= ratio <= 1:
        raise InputError(f"{path}: line {line}: pdr is {cell}; write a fraction from 0 to 1")
    return ratio


def _measurements(
    table: Table, motes: list[str], header: dict[str, Any]
) -> tuple[Measurements, float, set[str]]:
    nodes = {mote: node for node, mote in enumerate(motes)}
    ids: dict[str, str] = {}
    ratios: dict[str, float] = {}
    values = array("d")
    last = 0.0
    for line, (when, sender, receiver, pdr, channel) in table.rows((*_REQUIRED, "channel")):
        for cell in (sender, receiver):
            if cell not in ids:
                ids[cell] = mote_id(cell)
        if pdr not in ratios:
            ratios[pdr] = _ratio(table.numbers, table.path, pdr, line)
        seconds = _moment(table.path, f"line {line}", when) - header["start"]
        last = max(last, seconds)
        if ids[sender] in nodes:
            blank = channel.lower() in ("", "nan", "none", "null")
            number = ANY_CHANNEL if blank else table.numbers.whole(channel, line)
            ends = nodes[ids[sender]], nodes.get(ids[receiver], -1)
            values.extend((round(seconds, 6), *ends, number, ratios[pdr]))
    columns = np.array(values).reshape(-1, 5).T
    senders, receivers, channels = columns[1:4].astype(np.int64)
    return Measurements(columns[0], senders, receivers, channels, columns[4]), last, {*ids.values()}


def _channels(path: Path, header: dict[str, Any], rows: Measurements) -> list[int]:
    found = sorted(set(rows.channels.tolist()) - {ANY_CHANNEL})
    listed = header.get("channels") or found
    if not (isinstance(listed, list) and all(type(channel) is int for channel in listed)):
        raise InputError(f"{path}: channels in the first line must be a list such as [11, 12]")
    if len(listed) > 256:
        raise InputError(f"{path}: has more than the limit of 256 channels; keep those in use")
    return listed if found else [ANY_CHANNEL]
