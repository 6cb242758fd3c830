"""A node's own code: its sensors' files and its app, and what they import from beside them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..._errors import InputError
from .. import limits
from ..model import Model
from ..text import read_bytes, read_text
from .imports import Import, Need, imports_of


@dataclass(frozen=True)
class Module:
    path: Path
    key: str  # the scenario's key that leads to it
    content: str | bytes  # source, or a ready .mpy file


@dataclass(frozen=True)
class Wanted:
    """An import that is left to the board."""

    module: str
    where: str
    need: Need


@dataclass
class UserCode:
    entries: dict[Path, str] = field(default_factory=dict)  # each named file's module
    modules: dict[str, Module] = field(default_factory=dict)  # by path on the board, less ".mpy"
    wanted: list[Wanted] = field(default_factory=list)

    @property
    def top_names(self) -> dict[str, Module]:
        """The names that these files take on the board's import path."""
        return {place.partition("/")[0]: module for place, module in self.modules.items()}


def user_code(model: Model, node: int, with_sensors: bool = True) -> UserCode:
    spec = model.nodes[node]
    keys = {sensor.file: "sensor.file" for sensor in spec.sensors if with_sensors}
    keys[spec.app] = "app"
    walk, entries = _Walk(), {}
    for path, key in keys.items():
        try:
            if path:
                entries[path] = _read(path, key)
                walk.follow(entries[path], path.parent, [], Need.AT_START)
        except InputError as error:
            raise InputError(f"{model.where(node)}: {key}: {error}") from error
    code = walk.code
    for number, (path, module) in enumerate(entries.items()):
        # A file that another imports keeps its name, or the board would hold two of its state.
        namesake = code.modules.get(path.stem)
        is_imported = namesake is not None and namesake.path.samefile(path)
        code.entries[path] = path.stem if is_imported else f"freshmote_user{number}"
        code.modules[code.entries[path]] = module
    return code


def _read(path: Path, key: str) -> Module:
    if path.suffix != ".mpy":
        return Module(path, key, read_text(path, limits.SCENARIO_BYTES).content)
    content = read_bytes(path, limits.SCENARIO_BYTES)
    if not content.startswith(b"M\x06"):
        raise InputError(f"{path}: is not compiled for today's MicroPython; use its .py file")
    return Module(path, key, content)


def _file_of(folder: Path, parts: list[str]) -> Path | None:
    """In MicroPython's order."""
    base = folder.joinpath(*parts)
    stems = (base / "__init__", base)
    paths = (stem.with_name(stem.name + suffix) for stem in stems for suffix in (".py", ".mpy"))
    return next((path for path in paths if path.is_file()), None)


def _files_of(folder: Path, parts: list[str], names: tuple[str, ...]) -> Iterator[Path]:
    """All that one import runs: each package on the way, the module, and its submodules."""
    steps = [parts[:depth] for depth in range(1, len(parts) + 1)]
    steps += [[*parts, name] for name in names if name != "*"]
    return filter(None, (_file_of(folder, step) for step in steps))


class _Walk:
    def __init__(self) -> None:
        self.code = UserCode()
        self._needs: dict[str, Need] = {}
        self._folders: dict[str, Path] = {}  # where each top-level name was found

    def follow(self, module: Module, folder: Path, package: list[str], need: Need) -> None:
        for found in _imports(module):
            where, strength = f"{module.path}, line {found.line}", min(need, found.need)
            parts = _absolute(found, package)
            if parts is None:
                if strength > Need.OPTIONAL:
                    raise InputError(
                        f"{where}: a relative import leads out of its package; "
                        "import the module by its plain name"
                    )
                continue
            paths = list(_files_of(folder, parts, found.names))
            for path in paths:
                self._take(path, module.key, folder, strength)
            is_beside = _file_of(folder, parts) or (paths and folder.joinpath(*parts).is_dir())
            if not is_beside and strength > Need.OPTIONAL:
                self.code.wanted.append(Wanted(".".join(parts), where, strength))

    def _take(self, path: Path, key: str, folder: Path, need: Need) -> None:
        parts = path.relative_to(folder).with_suffix("").parts
        place, first = "/".join(parts), self._folders.setdefault(parts[0], folder)
        if not first.samefile(folder):
            raise InputError(
                f"{path}: a module {parts[0]} also comes from {first}, and a board has room for "
                "one of each name; rename one, or put the node's files in one folder"
            )
        if place not in self._needs or need > self._needs[place]:
            self._needs[place] = need
            self.code.modules[place] = module = _read(path, key)
            self.follow(module, folder, list(parts[:-1]), need)


def _imports(module: Module) -> list[Import]:
    if isinstance(module.content, bytes):
        return []
    try:
        return imports_of(module.content, module.path.name)
    except SyntaxError as error:
        raise InputError(f"{module.path}, line {error.lineno}: {error.msg}; correct it") from error
    except RecursionError as error:
        raise InputError(f"{module.path}: an expression is nested too deep; split it") from error


def _absolute(found: Import, package: list[str]) -> list[str] | None:
    if found.level > len(package):
        return None
    base = package[: len(package) + 1 - found.level] if found.level else []
    return (base + [part for part in found.module.split(".") if part]) or None
