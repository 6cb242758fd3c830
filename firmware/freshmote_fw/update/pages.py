"""The bundle, fetched and passed on a page at a time, as in Deluge (Hui and Culler, 2004).

A page is gathered in RAM from its chunks, in any order and from any neighbour. Pages are written in
order, so the file's length says how far a mote had come before a power cut.
"""

import hashlib
import json
import os
import struct
from binascii import hexlify

from .. import formats
from . import messages
from .messages import CHUNK_BYTES, CHUNKS, DATA_AT, PAGE_BYTES
from .store import BUNDLE, Store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator


class Pages:
    """`code` says who the node is and which modules it carries, as a bundle's entries do."""

    def __init__(self, store: Store, node: int, code: bytes) -> None:
        self._store, self._node, self._code = store, node, code
        self._page = bytearray(PAGE_BYTES)
        self.restart()

    def restart(self) -> None:
        try:
            length = os.stat(BUNDLE)[6] if self._store.serial else 0
        except OSError:
            length = 0
        self.total = messages.pages_in(self._store.size)
        self.held = self.total if length == self._store.size else length // PAGE_BYTES
        self.lacking = messages.chunks_in(self._store.size, self.held)
        self._asked_page = self.asked = 0
        self.files: list[str] = []  # the node's own, once they are unpacked

    def ask(self, page: int, chunks: int) -> None:
        """A neighbour lacks these. The one that is furthest behind is served first."""
        if page < self.held and (not self.asked or page <= self._asked_page):
            self.asked = chunks | (self.asked if page == self._asked_page else 0)
            self._asked_page = page

    def hear(self, frame: bytearray) -> None:
        page, number = struct.unpack_from(messages.PLACE, frame, 8)
        bit = 1 << number
        if page == self._asked_page:
            self.asked &= 0xFFFF ^ bit  # another mote has answered
        if page == self.held and self.lacking & bit:
            at = number * CHUNK_BYTES
            self._page[at : at + CHUNK_BYTES] = frame[DATA_AT : DATA_AT + CHUNK_BYTES]
            self.lacking ^= bit

    def answer(self, frame: bytearray) -> None:
        """Write one of the chunks that were asked for."""
        number = 0
        while not self.asked >> number & 1:
            number += 1
        self.asked ^= 1 << number
        with open(BUNDLE, "rb") as file:
            file.seek((self._asked_page * CHUNKS + number) * CHUNK_BYTES)
            data = file.read(CHUNK_BYTES)
        messages.write_chunk(
            frame, self._node, self._store.serial, (self._asked_page, number), data
        )

    def has_whole_page(self) -> bool:
        return self.held < self.total and not self.lacking

    def keep_page(self) -> None:
        at = self.held * PAGE_BYTES
        with open(BUNDLE, "r+b" if at else "wb") as file:
            file.seek(at)
            file.write(memoryview(self._page)[: min(PAGE_BYTES, self._store.size - at)])
        self.held += 1
        self.lacking = messages.chunks_in(self._store.size, self.held)

    def package_at(self) -> int:
        """From the first page. 0 if the bundle has none that this board's code can run."""
        with open(BUNDLE, "rb") as file:
            if struct.unpack("<I", file.read(4))[0] <= self._node:
                return 0
            size = struct.calcsize(messages.ENTRY)
            file.seek(4 + size * self._node)
            start, _, who, needs = struct.unpack(messages.ENTRY, file.read(size))
        lacks = any(wanted | held != held for wanted, held in zip(needs, self._code[8:]))
        return 0 if lacks or who != self._code[:8] else start

    def unpack(self) -> "Iterator[bool]":
        """Check the whole bundle, and write the node's own files. It yields between pieces, so that
        rounds go on. A bundle that flash has damaged is dropped, to be fetched again."""
        digest = hashlib.sha256()
        for at in range(0, self._store.size, PAGE_BYTES):
            digest.update(self._read(at, PAGE_BYTES))
            yield True
        if hexlify(digest.digest()[:16]).decode() != self._store.digest:
            os.remove(BUNDLE)
            self.restart()
            return
        at = self.package_at()
        if not at:
            return
        length = struct.unpack("<H", self._read(at, 2))[0]
        listing = json.loads(bytes(self._read(at + 2, length)))
        at += 2 + length
        for name, size in listing:
            path = formats.UPDATE_FILES + name
            # Files are named by their content, and one that is running must not be touched.
            for done in range(0, 0 if path in self._store.files else size, PAGE_BYTES):
                piece = self._read(at + done, size - done)
                with open(path, "ab" if done else "wb") as file:
                    file.write(piece)
                yield True
            at += size
        self.files = [formats.UPDATE_FILES + name for name, _ in listing]

    def _read(self, at: int, most: int) -> memoryview:
        view = memoryview(self._page)[: min(most, PAGE_BYTES)]
        with open(BUNDLE, "rb") as file:
            file.seek(at)
            return view[: file.readinto(view)]
