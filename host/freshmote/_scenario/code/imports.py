"""What a MicroPython source file imports, read without running it."""

import ast
import gc
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

_CATCHES_IMPORT_ERROR = {"ImportError", "Exception", "BaseException"}


class Need(IntEnum):
    OPTIONAL = 0  # under an `if`, or in a `try` that catches ImportError
    WHEN_CALLED = 1
    AT_START = 2


@dataclass(frozen=True)
class Import:
    module: str  # empty in `from .. import x`
    names: tuple[str, ...]  # after `from .... import`; any of them may be a submodule
    level: int  # leading dots
    line: int
    need: Need


_PARSING = threading.Lock()


def _parsed(source: str | bytes, file_name: str) -> ast.Module:
    """Python 3.11 raises SystemError if garbage collection lets another thread parse meanwhile."""
    with _PARSING:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return ast.parse(source, file_name)
        finally:
            if was_collecting:
                gc.enable()


def imports_of(source: str, file_name: str) -> list[Import]:
    """Raises SyntaxError. Of calls to __import__, only those with a literal name are seen."""
    return list(_within(_parsed(source, file_name), Need.AT_START))


def _within(node: ast.AST, need: Need) -> Iterator[Import]:
    children = list(ast.iter_child_nodes(node))
    match node:
        case ast.Import(names):
            yield from (Import(alias.name, (), 0, node.lineno, need) for alias in names)
        case ast.ImportFrom(module, names, level):
            yield Import(module or "", tuple(a.name for a in names), level, node.lineno, need)
        case ast.Call(ast.Name("__import__"), [ast.Constant(str(module))]):
            yield Import(module, (), 0, node.lineno, need)
        case ast.If(test) if _is_never_true(test):
            children = list(node.orelse)
        case ast.If() | ast.IfExp():
            need = Need.OPTIONAL
        case ast.Try(handlers=handlers) if any(map(_catches_import_error, handlers)):
            need = Need.OPTIONAL
        case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.Lambda():
            need = min(need, Need.WHEN_CALLED)
    for child in children:
        yield from _within(child, need)


def _is_never_true(test: ast.expr) -> bool:
    """Whether this condition is always false in a module that a board imports."""
    match test:
        case ast.Name("TYPE_CHECKING") | ast.Attribute(attr="TYPE_CHECKING") | ast.Constant(False):
            return True
        case ast.Compare(ast.Name("__name__"), [ast.Eq()], [ast.Constant("__main__")]):
            return True
    return False


def _catches_import_error(handler: ast.ExceptHandler) -> bool:
    return handler.type is None or any(
        isinstance(part, ast.Name) and part.id in _CATCHES_IMPORT_ERROR
        for part in ast.walk(handler.type)
    )
