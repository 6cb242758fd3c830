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
def firmware_sources() -> dict[str, Path]:
    """The firmware's files, by names like "launch", "rule.index" and "rule.__init__"."""
    paths = sorted(FIRMWARE.rglob("*.py"))
    return {".".join(path.relative_to(FIRMWARE).with_suffix("").parts): path for path in paths}


def path_on_board(module: str) -> str:
    return f"{FIRMWARE.name}/{module.replace('.', '/')}.mpy"


@cache
def compile_firmware(march: str) -> dict[str, bytes]:
    """The files that a board of this architecture runs, by their path on the board."""
    sources = dict(firmware_sources())
    del sources["contracts"]
    if not march.startswith("arm"):
        del sources["arithmetic.kernel_thumb"]
    with ThreadPoolExecutor(4) as pool:
        codes = pool.map(lambda p: compile_module(p.read_bytes(), p.name, march), sources.values())
    return dict(zip(map(path_on_board, sources), codes, strict=True))
