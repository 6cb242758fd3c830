"""Runs the firmware's own files on CPython, with stand-ins for MicroPython's modules.

The stand-ins are visible to those files alone, so nothing leaks into the user's process and each
emulated board can have hardware of its own.
"""

import __future__

import builtins
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce
from importlib.util import resolve_name
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from .toolchain import FIRMWARE, firmware_sources


class _Aes:
    """cryptolib.aes, for encryption in ECB (1) or CBC (2) mode."""

    def __init__(self, key: bytes, mode: int, iv: bytes = b"") -> None:
        chaining = modes.ECB() if mode == 1 else modes.CBC(iv)
        self._context = Cipher(algorithms.AES(key), chaining).encryptor()

    def encrypt(self, source: bytes, dest: bytearray | None = None) -> bytes:
        result = self._context.update(source)
        if dest is not None:
            dest[: len(result)] = result
        return result


def _unchanged(value: Any) -> Any:
    return value


class _Address:
    """What viper's uint() makes of a pointer. Adding bytes to it gives a buffer again."""

    def __init__(self, pointer: memoryview) -> None:
        self._bytes = pointer.cast("B")

    def __add__(self, offset: int) -> memoryview:
        return self._bytes[offset:]


def _unsigned(value: int | memoryview) -> int | _Address:
    return _Address(value) if isinstance(value, memoryview) else value


def _half_words(buffer: Any) -> memoryview:
    view = memoryview(buffer).cast("B")
    return view[: len(view) & ~1].cast("H")


def _words(buffer: Any) -> memoryview:
    view = memoryview(buffer).cast("B")
    return view[: len(view) & ~3].cast("I")


def _no_assembler(function: Any) -> None:
    raise SyntaxError("invalid micropython decorator")  # as on a chip that is not an Arm


_STAND_INS = {
    "micropython": SimpleNamespace(
        const=_unchanged, native=_unchanged, viper=_unchanged, asm_thumb=_no_assembler
    ),
    "cryptolib": SimpleNamespace(aes=_Aes),
}


@cache
def _compiled(source: str, path: str) -> CodeType:
    # MicroPython does not evaluate annotations.
    return compile(source, path, "exec", flags=__future__.annotations.compiler_flag)


class Firmware:
    """One copy of the firmware: `Firmware().rule.index.Freshness` is that copy's class.

    `hardware` adds modules such as `machine`. `board_builtins` replaces the likes of `open`.
    `edit(name, source)` lets a test plant a fault in a module, named like "rule.index".
    """

    def __init__(
        self,
        hardware: Mapping[str, Any] | None = None,
        edit: Callable[[str, str], str] = lambda name, source: source,
        board_builtins: Mapping[str, Any] | None = None,
    ) -> None:
        self._stand_ins = {**_STAND_INS, **(hardware or {})}
        self._edit = edit
        self._builtins = {
            **vars(builtins),
            "__import__": self._import,
            "ptr8": _unchanged,
            "ptr16": _half_words,
            "ptr32": _words,
            "uint": _unsigned,
            **(board_builtins or {}),
        }
        self._user_sources: dict[str, tuple[str, str]] = {}
        self._user_modules: dict[str, ModuleType] = {}
        self._package = self._load("")

    def add_user_module(self, name: str, source: str, file_name: str) -> None:
        """It is run when it is first imported, and sees the same stand-ins."""
        self._user_sources[name] = source, file_name

    def _is_users(self, name: str) -> bool:
        return any(f"{known}.".startswith(f"{name}.") for known in self._user_sources)

    def _user_module(self, name: str) -> ModuleType:
        if not self._is_users(name):
            raise ImportError(f"no module named {name!r}")
        parent, _, last = name.rpartition(".")
        package = self._user_module(parent) if parent else None
        if name not in self._user_modules:
            source, file_name = self._user_sources.get(name, ("", "__init__.py"))
            self._user_modules[name] = module = ModuleType(name)
            module.__package__ = name if file_name == "__init__.py" else parent
            self._run(module, source, file_name)
            if package:
                setattr(package, last, module)
        return self._user_modules[name]

    def _run(self, module: ModuleType, source: str, path: str) -> ModuleType:
        vars(module)["__builtins__"] = self._builtins
        exec(_compiled(source, path), vars(module))
        return module

    def __getattr__(self, name: str) -> Any:
        return getattr(self._package, name)

    def _load(self, name: str) -> ModuleType:
        """A module or folder of the firmware. A folder loads its members on demand."""
        module = ModuleType(f"{FIRMWARE.name}.{name}".rstrip("."))
        if path := firmware_sources().get(name):
            module.__package__ = module.__name__.rpartition(".")[0]
            return self._run(module, self._edit(name, path.read_text("utf-8")), str(path))
        vars(module)["__getattr__"] = partial(self._member, module, name)
        return module

    def _member(self, folder: ModuleType, folder_name: str, member: str) -> ModuleType:
        name = f"{folder_name}.{member}".lstrip(".")
        if not {name, f"{name}.__init__"} & firmware_sources().keys():
            raise AttributeError(f"the firmware has no module {name}")
        setattr(folder, member, module := self._load(name))
        return module

    def _import(
        self,
        name: str,
        scope: Any = None,
        local: Any = None,
        names: Sequence[str] = (),
        level: int = 0,
    ) -> Any:
        if level:
            name = resolve_name("." * level + name, scope["__package__"])
        top, *below = name.split(".")
        if top == FIRMWARE.name:
            try:
                module = reduce(getattr, below, self._package)
            except AttributeError as error:
                raise ImportError(f"no module named {name!r}") from error
            return module if names else self._package
        if top not in self._stand_ins and self._is_users(top):
            module = self._user_module(name)
            for member in names or ():
                if self._is_users(f"{name}.{member}"):
                    self._user_module(f"{name}.{member}")
            return module if names else self._user_module(top)
        if name in self._stand_ins:
            return self._stand_ins[name]
        return builtins.__import__(name, scope, local, names)


@cache
def stock_firmware() -> Firmware:
    """A shared copy, for the parts that touch no hardware."""
    return Firmware()
