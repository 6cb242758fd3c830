"""Holds the user's imports against the modules that a board has, before anything is stored."""

import warnings

from ..._errors import FreshmoteWarning
from ..._scenario.code.imports import Need
from ..._scenario.code.user_code import UserCode
from ..ports.repl import BoardError, Repl

# A file on the board is only looked for, since importing it would run it.
_HELPERS = """
import os,sys
def loads(n):
 try:return bool(__import__(n))
 except ImportError:return False
 except Exception:return True
def is_own(n):
 kept=sys.path[:];sys.path.clear()
 try:return n in sys.modules or loads(n)
 finally:sys.path.extend(kept)
def has(n):
 for p in sys.path:
  for s in('','.py','.mpy'):
   try:
    if os.stat((p and p+'/')+n.replace('.','/')+s)[0]&0x4000 or s:return True
   except OSError:pass
 return loads(n)
"""


def require_imports(repl: Repl, code: UserCode) -> None:
    if not code.modules:
        return
    names, wanted = code.top_names, sorted({one.module for one in code.wanted})
    taken, present = repl.value(
        f"{_HELPERS}print(([is_own(n) for n in {list(names)!a}],[has(n) for n in {wanted!a}]))"
    )
    for (name, module), is_taken in zip(names.items(), taken, strict=True):
        if is_taken:
            raise BoardError(
                f"{module.path}: the board has a module {name} of its own, built in or loaded by "
                "its boot.py; rename yours, and correct the import"
            )
    lacking = {name for name, is_there in zip(wanted, present, strict=True) if not is_there}
    lacking -= {"freshmote_fw", "freshmote_fw.estimate"}  # they come with the user's code
    lacking.add("main")  # the launcher takes that file
    failing = [one for one in code.wanted if one.module in lacking]
    said = {one: f"{one.where} imports {one.module}, which the board lacks" for one in failing}
    remedy = "put the module beside your file, or install it with `mpremote mip install`"
    if fatal := [text for one, text in said.items() if one.need == Need.AT_START]:
        raise BoardError(
            f"{'; '.join(fatal)}. The new program cannot start, so the old one stays; {remedy}"
        )
    for text in said.values():
        message = f"{repl.port}: {text}, so that function will fail if it is called; {remedy}"
        warnings.warn(message, FreshmoteWarning, stacklevel=2)
