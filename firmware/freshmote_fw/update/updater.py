"""When a mote speaks of updates, stays awake for one, and switches.

It is silent until there is news: a newer bundle, a page, a status or the order to switch. For some
seconds after news it keeps its radio on and sends adverts, as in Trickle (Levis et al., 2004):
soon after a disagreement, and ever more seldom otherwise. For some windows it also flags its
ordinary frames, which wakes neighbours that sleep. A frame of another design may be from a mote
that missed an update, so that too calls for adverts, but ever more seldom.
"""

import time
from binascii import hexlify, unhexlify

import machine
import micropython

from .. import formats
from ..arithmetic.cmac import Cmac
from ..radio import frame
from . import messages
from .messages import AT_ONCE, NO_ORDER, Advert
from .pages import Pages
from .store import Store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..radio.supervisor import SupervisedRadio
    from ..timing.standalone import Standalone

_AWAKE_MS = 6000
_SOONEST_MS, _LATEST_MS = 100, 1600  # between adverts
_GAP_MS, _RELAYED_GAP_MS = 8, 30  # between chunks; an access point delivers them in clumps
_FLAGGED_WINDOWS, _FLAGGED_MS = 12, 20_000
_QUIET_WINDOWS = 4  # with no news, before it searches
_SEARCHED_WINDOWS = 8  # for each bundle
_MOST_FAILURES = 3  # of the check on a whole bundle
_LONGEST_CALM_MS = 4 * 3600_000  # in which a stranger's frames wake nobody


class Updater:
    def __init__(
        self, rounds: "Standalone", radio: "SupervisedRadio", store: Store, config: dict
    ) -> None:
        image, slots = rounds.mote.image, config["radio"]["slots"]
        self._rounds, self._mote, self._radio, self._store = rounds, rounds.mote, radio, store
        self._node, self._ticks_per_ms = image.node, 1000 // image.tick_us
        self._cmac = Cmac(unhexlify(config["key"]), messages.SIGNED_BYTES, formats.FRAME_TAG_BYTES)
        self._frame = bytearray(formats.FRAME_LIMIT)
        self._ours, self._theirs = Advert(), Advert()
        self._gap = _GAP_MS if radio.holds_frames else _RELAYED_GAP_MS
        self._rests, self._every = slots["has_window"], slots["every"]
        self._period_ms = period_ms = max(1, image.period_ticks // self._ticks_per_ms)
        self._flag_length = max(_FLAGGED_WINDOWS * self._every, _FLAGGED_MS // period_ms)
        self._most_lag = 2 + formats.BEACON_US // 1000 // period_ms  # of an advert, in rounds
        self._longest_calm = _LONGEST_CALM_MS // period_ms
        self._round, self._relay_round = self._mote.round, -1
        self._flagged = self._calm = self._next_calm = 0  # rounds
        self._dice = 1 + 7919 * image.node % 65536
        self._is_awake = self._is_searching = False
        self._searches = 0  # rounds that it may still spend so
        self._awake_until = self._advert_at = self._chunk_at = time.ticks_ms()
        self._interval = 0
        has_switched = store.confirm()
        self._pages = Pages(store, image.node, unhexlify(config["code"]))
        self._take_stock()
        self.wake()  # it may have been off during an update
        if has_switched:
            self._note_news()

    def _take_stock(self) -> None:
        store, ours = self._store, Advert()
        ours.serial, ours.floor, ours.size = store.serial, store.floor, store.size
        ours.digest = unhexlify(store.digest)
        ours.period_ms, ours.resting = self._period_ms, self._every if self._rests else 0
        if store.outcome:
            is_running = store.outcome == "running"
            ours.statuses[self._node] = messages.RUNNING if is_running else messages.FAILED
            ours.switch_round = AT_ONCE
        self._ours, self._is_checked = ours, bool(store.outcome)
        self._failures = 0
        self._unpacking: Iterator[bool] | None = None

    # Hearing. It is done among the slots, so the flash must wait.

    @micropython.native
    def hear(self, buffer: bytearray, length: int, outcome: int) -> None:
        """Any frame, with what the mote made of it."""
        mote = self._mote
        if buffer[0] == messages.MARK and length == formats.FRAME_LIMIT:
            if frame.sender_of(buffer) != self._node:
                self.take(buffer)
        elif outcome == formats.FOREIGN or outcome == formats.MALFORMED:
            if buffer[0] > formats.FRAME_MARK and self._is_stirred():
                self._advert_at = time.ticks_ms()  # its sender's radio may soon be off
        elif frame.has_update_news(buffer) and frame.sender_of(buffer) != self._node:
            is_recent = -1 <= frame.lead(buffer, mote.era, mote.round) <= 1
            if is_recent and mote.is_authentic(buffer):
                # Passed on within its own round alone, so that it cannot echo for ever.
                self._relay_round = frame.round_of(buffer)
                mote.has_update_news = mote.has_update_news or self._relay_round == mote.round
                self.wake()

    def take(self, message: bytearray) -> None:
        if not self._cmac.verify(message):
            return
        theirs, ours = self._theirs, self._ours
        theirs.read(message)  # of a chunk, only the serial number means anything
        if message[1] == messages.CHUNK:
            if theirs.serial == ours.serial > 0:
                self._pages.hear(message)
                if self._pages.lacking:  # it asks again once the chunks stop coming
                    self._advertise_in(_SOONEST_MS)
            return
        if theirs.serial > max(ours.serial, ours.floor):
            self._begin(theirs)
        if theirs.serial == self._ours.serial > 0 and theirs.digest == self._ours.digest:
            if not self._is_from_host(message):
                self._count_from_here(theirs)
            self._compare(theirs, self._ours)
        elif max(theirs.serial, theirs.floor) < ours.serial or self._is_from_host(message):
            self._disagree()

    def _is_from_host(self, message: bytearray) -> bool:
        return frame.sender_of(message) == messages.HOST

    def _begin(self, theirs: Advert) -> None:
        try:
            self._store.begin(theirs.serial, theirs.size, hexlify(theirs.digest).decode())
        except OSError:
            return
        self._rounds.note_busy()
        self._searches = _SEARCHED_WINDOWS * self._every if self._rests else 0
        self._pages.restart()
        self._take_stock()
        self._note_news()

    def _count_from_here(self, theirs: Advert) -> None:
        """A sender that is not synchronised with this mote counts other rounds."""
        lead = theirs.round - self._mote.round
        if theirs.switch_round < AT_ONCE and abs(lead) > self._most_lag:
            theirs.switch_round = max(0, theirs.switch_round - lead)

    def _compare(self, theirs: Advert, ours: Advert) -> None:
        if ours.merge(theirs):
            self._note_news()
        order = theirs.switch_round
        if ours.switch_round != order != NO_ORDER and (
            order == AT_ONCE or ours.switch_round == NO_ORDER
        ):
            ours.switch_round = order
            self._note_news()
        self._pages.ask(theirs.pages, theirs.lacking)
        is_behind = theirs.switch_round == NO_ORDER != ours.switch_round
        if is_behind or theirs.pages != self._pages.held or theirs.statuses != ours.statuses:
            self._disagree()

    def _disagree(self) -> None:
        if not self._rests:
            self.wake()
        if self._is_stirred():
            self._hurry()

    def _note_news(self) -> None:
        self._flagged, self._calm, self._next_calm = self._flag_length, 0, 0
        self._mote.has_update_news = True
        self.wake()
        self._hurry()

    def _is_stirred(self) -> bool:
        """Wake for what is no news, unless it has lately done so in vain. It may be a replay."""
        if not (self._is_awake or self._calm):
            self._calm = self._next_calm
            self._next_calm = min(2 * self._next_calm + 1, self._longest_calm)
            self.wake()
        return self._is_awake

    def wake(self) -> None:
        now = time.ticks_ms()
        self._awake_until = time.ticks_add(now, _AWAKE_MS)
        if not self._is_awake:
            self._is_awake = self._rounds.keeps_listening = True
            self._chunk_at, self._interval = now, 0
            self._advertise_in(_SOONEST_MS)

    def _hurry(self) -> None:
        self._interval = 0
        if time.ticks_diff(self._advert_at, time.ticks_ms()) > _SOONEST_MS:
            self._advertise_in(_SOONEST_MS)

    def _advertise_in(self, milliseconds: int) -> None:
        """At random in the second half of that time, so that neighbours do not keep colliding."""
        self._dice = self._dice * 4099 % 65537
        wait = milliseconds - self._dice % (milliseconds // 2)
        self._advert_at = time.ticks_add(time.ticks_ms(), wait)

    # Working, in the time that the rounds leave.

    @micropython.native
    def step(self, wait: int) -> int:
        """Nothing else is due for `wait` ticks. Returns that, or less if this has more to do."""
        mote = self._mote
        if self._round != mote.round:
            self._round = mote.round
            self._flagged -= self._flagged > 0
            self._calm -= self._calm > 0
            mote.has_update_news = self._flagged > 0 or self._relay_round == mote.round
            if self._flagged and mote.round % self._every == 0:
                self.wake()
            self._search_if_stalled()
            self._switch_if_due()
        if not self._is_awake:
            return wait
        if not self._rounds.has_read_out or wait < self._gap * self._ticks_per_ms // 2:
            return wait
        try:
            return min(wait, self._work() * self._ticks_per_ms)
        except OSError:
            self._rise_to(messages.CANNOT_STORE)
            self._pages.asked = 0
            return 0

    def _search_if_stalled(self) -> None:
        """A mote that has not answered may sleep to another clock, and so needs a whole round."""
        self._is_searching = False
        is_quiet = 0 < self._flagged <= self._flag_length - _QUIET_WINDOWS * self._every
        if is_quiet and self._searches and 0 in list(self._ours.statuses)[: self._mote.image.nodes]:
            self._searches -= 1
            self._is_searching = True
            self.wake()

    def _work(self) -> int:
        """Does one thing. Returns the milliseconds until the next."""
        now, pages = time.ticks_ms(), self._pages
        if self._tends_flash():
            self._rounds.note_busy()
            self.wake()
            return 0
        advert_in = time.ticks_diff(self._advert_at, now)
        chunk_in = time.ticks_diff(self._chunk_at, now) if pages.asked else _AWAKE_MS
        if chunk_in <= 0:
            pages.answer(self._frame)
            self._cmac.sign(self._frame)
            self._radio.send(self._frame)
            self._chunk_at = time.ticks_add(now, self._gap)
        elif advert_in <= 0:
            self._radio.send(self.advert())
            self._interval = min(max(2 * self._interval, 2 * _SOONEST_MS), _LATEST_MS)
            self._advertise_in(self._interval)
        elif time.ticks_diff(self._awake_until, now) <= 0 and not self._is_searching:
            self._is_awake = self._rounds.keeps_listening = False
        else:
            return min(advert_in, chunk_in)
        return 0

    def _tends_flash(self) -> bool:
        pages, status = self._pages, self._ours.statuses[self._node]
        if not self._ours.serial or status >= messages.CANNOT_STORE:
            return False
        if pages.has_whole_page():
            pages.keep_page()
            self._hurry()
            return True
        if pages.held and not self._is_checked:
            self._is_checked = True
            if not pages.package_at():
                self._rise_to(messages.NEEDS_FLASH)
            return True
        self._rise_to(1 + pages.held)
        if pages.files:
            self._rise_to(messages.HOLDS + (self._ours.switch_round != NO_ORDER))
            self._switch_if_due()
        elif pages.held == pages.total and status < messages.RUNNING:
            self._unpacking = self._unpacking or pages.unpack()
            for _ in self._unpacking:
                return True
            self._unpacking, self._is_checked = None, False
            self._failures += not pages.files
            if self._failures == _MOST_FAILURES:  # fetching it for ever would wear the flash out
                self._rise_to(messages.CANNOT_STORE)
            return True
        return False

    def _rise_to(self, status: int) -> None:
        if status > self._ours.statuses[self._node]:
            self._ours.statuses[self._node] = status
            self._note_news()

    def _switch_if_due(self) -> None:
        order = self._ours.switch_round
        if self._pages.files and (order == AT_ONCE or self._mote.round >= order != NO_ORDER):
            try:
                self._store.put_on_trial(self._pages.files)
            except OSError:
                self._pages.files = []
                self._rise_to(messages.CANNOT_STORE)
                return
            machine.reset()

    def advert(self) -> bytearray:
        """Signed. The buffer is reused."""
        ours = self._ours
        ours.pages, ours.lacking = self._pages.held, self._pages.lacking
        ours.round = self._mote.round
        if ours.statuses[self._node] == messages.CANNOT_STORE:
            ours.lacking = 0
        ours.write(self._frame, self._node)
        self._cmac.sign(self._frame)
        return self._frame
