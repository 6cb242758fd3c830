"""Finds the external tools and compiles the firmware with mpy-cross."""

import importlib
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from types import ModuleType

import freshmote_fw

from .errors import ToolError

FIRMWARE = Path(freshmote_fw.__file__).parent
_EXTRA_OF_TOOL = {"micropython": "micropython"}


def _missing(what: str, extra: str) -> ToolError:
    return ToolError(
        f'{what} is not installed; in the freshmote folder, run: pip install ".[{extra}]"'
    )


def optional_module(name: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise _missing(name.partition(".")[0], extra) from error


def find_tool(name: str) -> str:
    """Look beside the running Python first: its environment may not be activated."""
    folders = [str(Path(sys.executable).parent), sysconfig.get_path("scripts")]
    found = shutil.which(name, path=os.pathsep.join(folders)) or shutil.which(name)
    if found is None:
        raise _missing(name, _EXTRA_OF_TOOL[name])
    return found


@cache
def _mpy_cross() -> str:
    """The program itself: its command would start a Python for every file."""
    package = optional_module("mpy_cross", "boards")
    package.fix_perms()
    return str(package.mpy_cross)


def compile_module(source: bytes, name: str, march: str) -> bytes:
    """One .mpy file. Raises SyntaxError with the compiler's words."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.py").write_bytes(source)
        command = [_mpy_cross(), f"-march={march}", "-s", name, "-o", "out.mpy", "in.py"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            words = done.stderr.partition("\n")[2].split()  # what follows "Traceback"
            raise SyntaxError(" ".join(words).replace('"in.py"', f'"{name}"'))
        return Path(folder, "out.mpy").read_bytes()


@cache
def compile_firmware(march: str) -> dict[str, bytes]:
    """The files that a board of this architecture runs, by their path on the board."""
    left_out = {"contracts"} if march.startswith("arm") else {"contracts", "kernel_thumb"}
    sources = [path for path in sorted(FIRMWARE.glob("*.py")) if path.stem not in left_out]
    with ThreadPoolExecutor(4) as pool:
        compiled = pool.map(lambda p: compile_module(p.read_bytes(), p.name, march), sources)
    names = [f"freshmote_fw/{path.stem}.mpy" for path in sources]
    return dict(zip(names, compiled, strict=True))
