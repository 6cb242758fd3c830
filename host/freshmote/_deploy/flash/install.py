"""Puts a bundle on a board so that a cut at any byte leaves the old program or the new one."""

import base64
import hashlib
import json
import re
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from freshmote_fw import formats

from ..._errors import FreshmoteWarning
from ..ports.board_text import printable, sensor_failure
from ..ports.launcher import HOME, Launcher
from ..ports.repl import BoardError, RemoteError, Repl
from .board_modules import require_imports
from .bundle import Bundle

_PIECE = 1536
_TRIES = 3
_DIGEST_BYTES = 8
_PARTIAL = f"{HOME}/partial"
_HELPERS = f"""
import os,hashlib
from binascii import a2b_base64 as B,hexlify
P={_PARTIAL!r}
def each(p,do):
 with open(p,'rb') as f:
  while b:=f.read(512):do(b)
def digest(p):
 h=hashlib.sha256();each(p,h.update)
 return hexlify(h.digest()[:{_DIGEST_BYTES}]).decode()
def walk(p):
 for e in list(os.ilistdir(p)):
  q=p+'/'+e[0]
  if e[1]==0x4000:yield from walk(q)
  yield q,e[1]==0x4000
def made(p):
 for i,c in enumerate(p):
  if i and c=='/':
   try:os.mkdir(p[:i])
   except OSError:pass
 return p
def keep(p,d):
 f.close()
 if ok:=digest(P)==d:os.rename(P,made(p))
 print(ok)
"""
_LISTING = f"""
d={{p:digest(p) for p,is_folder in walk(made(P)[:{len(HOME)}]) if not is_folder}}
d.update({{'/'+n:digest('/'+n) for n in os.listdir('/') if n[:4]=='main' and n[-3:]=='.py'}})
print(d)
"""


@dataclass(frozen=True)
class Installed:
    sent_bytes: int
    kernel: str  # the one that passed the start-up test
    kept_main: str | None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).digest()[:_DIGEST_BYTES].hex()


class _Store:
    """The board's files. Each is written under another name, checked by hash, and then renamed."""

    def __init__(self, repl: Repl) -> None:
        self._repl = repl
        repl.run(_HELPERS)
        self.digests: dict[str, str] = repl.value(_LISTING)
        self.digests.pop(_PARTIAL, None)

    def has(self, digest: str) -> str | None:
        return next((path for path, held in self.digests.items() if held == digest), None)

    def copy(self, source: str, path: str) -> None:
        self._write(path, self.digests[source], [f"each({source!r},f.write)"])

    def send(self, path: str, data: bytes) -> None:
        parts = [base64.b64encode(data[at : at + _PIECE]) for at in range(0, len(data), _PIECE)]
        self._write(path, _digest(data), [f"f.write(B({part!r}))" for part in parts])

    def _write(self, path: str, digest: str, steps: list[str]) -> None:
        *early, last = steps
        for _ in range(_TRIES):
            opening = "f=open(P,'wb')\n"
            try:
                for step in early:
                    self._repl.run(opening + step)
                    opening = ""
                if self._repl.value(f"{opening}{last}\nkeep({path!r},{digest!r})"):
                    self.digests[path] = digest
                    return
            except RemoteError as error:
                if "OSError" in str(error):
                    raise BoardError(
                        f"cannot write to the board ({error}); delete files from it to make room"
                    ) from error
        raise BoardError(f"{path} keeps arriving with the wrong hash; try another cable or hub")

    def remove_all_but(self, paths: set[str]) -> None:
        if stale := [
            path for path in self.digests if path.startswith(f"{HOME}/") and path not in paths
        ]:
            self._repl.run(
                f"for p in {stale!r}:os.remove(p)\n"
                f"for p,is_folder in walk({HOME!r}):\n"
                " if is_folder and not os.listdir(p):os.rmdir(p)"
            )


def install(
    repl: Repl, bundle: Bundle, current: Launcher | None, progress: Callable[[int, int], None]
) -> Installed:
    require_imports(repl, bundle.user_code)
    store = _Store(repl)
    changed = {p: data for p, data in bundle.files.items() if store.digests.get(p) != _digest(data)}
    total = sum(len(data) for data in changed.values() if not store.has(_digest(data)))
    sent = 0
    for path, data in changed.items():
        progress(sent, total)
        if twin := store.has(_digest(data)):
            store.copy(twin, path)
        else:
            store.send(path, data)
            sent += len(data)
    progress(total, total)
    try:
        kernel, sensor_errors = repl.value(bundle.launcher.code("check"))
    except RemoteError as error:
        raise BoardError(
            f"the new program failed its start-up test ({printable(str(error))}), so the old one "
            "stays; correct that, and flash again"
        ) from error
    for row, text in enumerate(sensor_errors):
        if text:  # not a refusal: it may be wired up later
            message = sensor_failure(bundle.launcher.node, row, text)
            warnings.warn(message, FreshmoteWarning, stacklevel=2)
    kept = _keep_users_main(store) if current is None and "/main.py" in store.digests else None
    if current != bundle.launcher:
        store.send("/main.py", bundle.launcher.text())
    if bundle.takes_updates:
        _forget_updates(repl, store)
    store.remove_all_but(
        set(bundle.files) | ({formats.UPDATE_STATE} if bundle.takes_updates else set())
    )
    return Installed(sent, kernel, kept)


def _forget_updates(repl: Repl, store: _Store) -> None:
    """What was flashed runs, and no update from before now can replace it, as from a neighbour."""
    serials = [int(time.time())]
    if formats.UPDATE_STATE in store.digests:
        state = repl.value(f"print(repr(open({formats.UPDATE_STATE!r},'rb').read()))")
        serials += map(int, re.findall(rb'"(?:floor|serial)": *(\d+)', state))
    store.send(formats.UPDATE_STATE, json.dumps({"floor": max(serials)}).encode())


def _keep_users_main(store: _Store) -> str:
    names = (f"/main_before_freshmote{number if number > 1 else ''}.py" for number in count(1))
    digest = store.digests["/main.py"]
    name = next(name for name in names if store.digests.get(name, digest) == digest)
    store.copy("/main.py", name)
    return name[1:]
