"""The host's part in an update. It speaks the motes' own protocol, as one more neighbour."""

import hashlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats

from ..._errors import FreshmoteError
from ..._scenario.model import Model
from ..._scenario.text import quoted

messages = stock_firmware().update.messages
_PATIENCE_SECONDS = 20.0  # with no news, after which a mote counts as absent
_PATIENCE_WINDOWS = 12  # or this long, if that is longer and radios rest
_RESTART_SECONDS = 30.0  # for a mote to try new parameters in vain, and go back
_ORDER_SECONDS = 2.0  # for the order to switch to cross a network that is awake,
_HOP_SECONDS = 0.5  # and this much more for each mote


class Way(Protocol):
    """How the host reaches the network."""

    why_silent: str

    def exchange(self, frames: Sequence[bytes]) -> list[bytes]:
        """Send these, and return what is heard in the next moment."""

    def now(self) -> float: ...


@dataclass(frozen=True)
class Outcome:
    serial: int
    switch_round: int
    running: list[str]
    went_back: list[str]  # to their old parameters
    unheard: list[str]  # not known to have switched


class Rollout:
    """`show` gets a node's name, the pages that it holds, and how many there are."""

    def __init__(
        self,
        model: Model,
        bundle: bytes,
        way: Way,
        show: Callable[[str, int, int], None] = lambda *progress: None,
        announce: Callable[[int], None] = lambda switch_round: None,
    ) -> None:
        self._model, self._bundle, self._way = model, bundle, way
        self._show, self._announce = show, announce
        self._ours: Any = messages.Advert()
        self._heard: list[Any] = []  # the latest adverts
        self._pages: int = messages.pages_in(len(bundle))
        self._round, self._period, self._resting = 0, 0.0, 0  # as the running motes have them

    @property
    def _patience(self) -> float:
        return max(_PATIENCE_SECONDS, _PATIENCE_WINDOWS * self._resting * self._period)

    def find_key(self, keys: Sequence[bytes]) -> bytes | None:
        """The one with which some mote answers."""
        cmac = stock_firmware().arithmetic.cmac.Cmac
        deadline = self._way.now() + self._patience
        while self._way.now() < deadline:
            for key in keys:
                self._cmac = cmac(key, messages.SIGNED_BYTES, formats.FRAME_TAG_BYTES)
                self._exchange([])
                if self._heard:
                    return key
        return None

    def run(self) -> Outcome:
        """After `find_key`. Nothing changes on any mote until all that answer hold the bundle."""
        ours = self._ours
        ours.size, ours.digest = len(self._bundle), hashlib.sha256(self._bundle).digest()[:16]
        ours.serial = self._serial_number()
        # The first page tells each mote whether its code will do.
        ours.pages = 1
        self._wait_for(lambda: min(self._statuses) > 1)
        self._require_fit()
        ours.pages = self._pages
        self._wait_for(lambda: all(s == 0 or s >= messages.HOLDS for s in self._statuses))
        self._require_fit()
        # A mote that has gone catches up later, but it takes some mote to catch up from.
        if max(self._statuses) < messages.HOLDS:
            raise FreshmoteError(
                "the update has stalled, and nothing has changed; check the motes and the links, "
                "and run it again"
            )
        ours.switch_round = named_round = self._round + self._rounds_of_notice()
        self._announce(named_round)
        notice = (named_round - self._round) * self._period
        self._wait_for(
            lambda: all(s < messages.HOLDS or s >= messages.RUNNING for s in self._statuses),
            notice + _RESTART_SECONDS,
        )
        return Outcome(
            ours.serial,
            named_round,
            self._named(lambda status: status == messages.RUNNING),
            self._named(lambda status: status > messages.RUNNING),
            self._named(lambda status: status < messages.RUNNING),
        )

    def _serial_number(self) -> int:
        """That of an interrupted update of the same bundle, or one above all earlier ones. Motes
        that are off cannot be asked, so it also follows the time of day."""
        newest = max(self._heard, key=lambda advert: advert.serial)
        floor = max(advert.floor for advert in self._heard)
        is_under_way = newest.switch_round == messages.NO_ORDER and newest.serial > floor
        if (
            is_under_way
            and newest.digest == self._ours.digest
            and max(newest.statuses) <= messages.HOLDS
        ):
            return int(newest.serial)
        return 1 + max(int(newest.serial), floor, int(time.time()))

    def _rounds_of_notice(self) -> int:
        nodes = len(self._model.nodes)
        awake = math.ceil((_ORDER_SECONDS + _HOP_SECONDS * nodes) / self._period)
        has_been_quiet = min(self._statuses) < messages.HOLDS  # so the motes may be asleep again
        return 1 + max(awake, (2 * nodes if has_been_quiet else 2) * self._resting)

    @property
    def _statuses(self) -> list[int]:
        return list(self._ours.statuses[: len(self._model.nodes)])

    def _named(self, is_so: Callable[[int], bool]) -> list[str]:
        pairs = zip(self._model.node_names, self._statuses, strict=True)
        return [name for name, status in pairs if is_so(status)]

    def _wait_for(self, is_done: Callable[[], bool], more_patience: float = 0.0) -> None:
        """Or until there has been no news for a while."""
        last_news, patience = self._way.now(), self._patience + more_patience
        while not is_done() and self._way.now() < last_news + patience:
            self._exchange(list(self._chunks_asked_for()))
            for advert in filter(self._is_of_our_bundle, self._heard):
                if self._ours.merge(advert):
                    last_news = self._way.now()
                if advert.switch_round == messages.AT_ONCE:
                    self._ours.switch_round = messages.AT_ONCE
            for name, status in zip(self._model.node_names, self._statuses, strict=True):
                self._show(name, min(max(0, status - 1), self._pages), self._pages)

    def _require_fit(self) -> None:
        if boards := self._named(lambda status: status == messages.NEEDS_FLASH):
            raise FreshmoteError(
                f"{self._model.label}: needs code or radio settings that an update cannot bring "
                f"to {_listed(boards)}, so nothing has changed; "
                "use `freshmote flash` on those boards"
            )
        if boards := self._named(lambda status: status == messages.CANNOT_STORE):
            raise FreshmoteError(
                f"{_listed(boards)}: cannot store {len(self._bundle):,} bytes, so nothing has "
                "changed; delete other files from those boards, or use `freshmote flash`"
            )

    def _is_of_our_bundle(self, advert: Any) -> bool:
        return bool((advert.serial, advert.digest) == (self._ours.serial, self._ours.digest))

    def _chunks_asked_for(self) -> Iterator[bytes]:
        asking = [a for a in filter(self._is_of_our_bundle, self._heard) if a.lacking]
        advert = min(asking, key=lambda advert: advert.pages, default=None)
        if advert is None or advert.pages >= self._ours.pages:
            return
        for number in range(messages.CHUNKS):
            if advert.lacking >> number & 1:
                at = advert.pages * messages.PAGE_BYTES + number * messages.CHUNK_BYTES
                frame = bytearray(formats.FRAME_LIMIT)
                data = self._bundle[at : at + messages.CHUNK_BYTES]
                messages.write_chunk(
                    frame, messages.HOST, advert.serial, (advert.pages, number), data
                )
                yield self._signed(frame)

    def _signed(self, frame: bytearray) -> bytes:
        self._cmac.sign(frame)
        return bytes(frame)

    def _exchange(self, chunks: list[bytes]) -> None:
        ours = bytearray(formats.FRAME_LIMIT)
        self._ours.write(ours, messages.HOST)
        self._heard = []
        for frame in map(bytearray, self._way.exchange([*chunks, self._signed(ours)])):
            is_advert = frame[:2] == bytes([messages.MARK, messages.ADVERT])
            is_motes = int.from_bytes(frame[2:4], "little") != messages.HOST
            if (
                is_advert
                and is_motes
                and len(frame) == formats.FRAME_LIMIT
                and self._cmac.verify(frame)
            ):
                self._heard.append(advert := messages.Advert())
                advert.read(frame)
                self._round, self._period = advert.round, advert.period_ms / 1000
                self._resting = advert.resting


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names))
