"""Imports run one way, as docs/layout.md has it."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter

import pytest

from support.shared import ROOT

OURS = {"freshmote", "freshmote_boards", "freshmote_bridge", "freshmote_fw", "freshmote_sim"}
MICROPYTHON = """array binascii cryptolib espnow gc hashlib json machine micropython network os
    select socket struct sys time"""
# Within a package, each part imports only those before it.
HOST = """_errors _choices _jsonable _interrupts _scenario _logs _design _engines _field _results
    _run _fit _deploy _sweep _cli __init__ __main__"""
FIRMWARE = """__init__ formats contracts arithmetic storage diagnosis rule radio mote estimate
    app sensors timing serial update launch"""
DESIGN = """__init__ maths analysis target candidate packing choice configuration presentation
    design public_gains"""


def imports(path, for_types=False, root=ROOT):
    """Whole dotted names. Those that only the type checker reads are left out, or `for_types`."""
    package = path.relative_to(root).parts[1:-1]
    tree = ast.parse(path.read_text("utf-8"))
    if not for_types:
        tests = [(n, ast.unparse(n.test) if isinstance(n, ast.If) else "") for n in tree.body]
        tree.body = [n for n, test in tests if test != "TYPE_CHECKING"]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [*package[: len(package) + 1 - node.level]] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


def packages_used(folder):
    paths = [path for path in (ROOT / folder).rglob("*.py") if path.name != "contracts.py"]
    return {name[0] for path in paths for name in imports(path)}


def import_cycle(root, folders):
    """Some modules that import each other, even if only in a function or for types; or None."""
    paths = {
        path.relative_to(root / folder).with_suffix("").parts: path
        for folder in folders
        for path in (root / folder).rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        needs = graph[".".join(module)] = set()
        for name in map(tuple, imports(path, True, root)):
            homes = (name, (*name, "__init__"), name[:-1], (*name[:-1], "__init__"))
            needs.update([".".join(home) for home in homes if home in paths][:1])
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_no_modules_import_each_other():
    assert import_cycle(ROOT, ["boards", "bridge", "firmware", "host", "sim"]) is None


@pytest.mark.parametrize(
    "back", ["if TYPE_CHECKING:\n    from ..a import A", "def f():\n    from .. import a"]
)
def test_a_hidden_cycle_is_found(tmp_path, back):
    (tmp_path / "src/top/inner").mkdir(parents=True)
    (tmp_path / "src/top/a.py").write_text("import top.inner.b")
    (tmp_path / "src/top/inner/b.py").write_text(back)
    assert set(import_cycle(tmp_path, ["src"])) == {"top.a", "top.inner.b"}


def test_the_firmware_imports_micropython_alone():
    assert packages_used("firmware") == {"freshmote_fw", *MICROPYTHON.split()}


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("boards", set()),
        ("bridge", {"freshmote_bridge", "freshmote_fw"}),
        ("sim", OURS - {"freshmote"}),
        ("host", OURS),
    ],
)
def test_a_package_imports_only_those_below_it(folder, allowed):
    assert packages_used(folder) & OURS == allowed


@pytest.mark.parametrize(
    ("folder", "package", "parts"),
    [
        ("host", "freshmote", HOST),
        ("host", "freshmote/_design", DESIGN),
        ("firmware", "freshmote_fw", FIRMWARE),
    ],
)
def test_the_parts_of_a_package_import_one_way(folder, package, parts):
    order, prefix = parts.split(), package.split("/")
    for path in (ROOT / folder / package).rglob("*.py"):
        part = path.relative_to(ROOT / folder / package).parts[0].removesuffix(".py")
        if part != "examples":
            used = {name[len(prefix)] for name in imports(path) if name[: len(prefix)] == prefix}
            assert used <= set(order[: order.index(part) + 1]), path


def test_talking_to_real_boards_needs_no_simulator():
    for path in (ROOT / "host/freshmote/_deploy").rglob("*.py"):
        if path.name != "drive.py":  # it imposes a simulated world on them
            assert "freshmote_sim" not in {name[0] for name in imports(path)}, path


def test_a_small_run_loads_no_optional_package(here):
    code = (
        "import sys; from freshmote._cli.main import main; main(['init']);"
        "main(['run', 'rooms.toml', '--out', '.']); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "scipy" in loaded
    assert not {"numba", "dask", "h5py", "serial", "mpremote", "rp2040py", "plotly"} & set(loaded)
