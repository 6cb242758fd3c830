"""Imports run one way, as docs/layout.md has it."""

import ast
import subprocess
import sys

import pytest

from support.shared import ROOT

OURS = {"freshmote", "freshmote_boards", "freshmote_fw", "freshmote_sim"}
MICROPYTHON = """array binascii cryptolib espnow gc json machine micropython network os select
    socket struct sys time"""
# Within a package, each part imports only those before it.
HOST = """_errors _choices _plain _interrupts _scenario _logs _design _engines _results _run _deploy
    _sweep _cli __init__ __main__"""


def imports(path):
    """Whole dotted names, but for those that only the type checker reads."""
    package = path.relative_to(ROOT).parts[1:-1]
    tree = ast.parse(path.read_text("utf-8"))
    tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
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


def test_the_firmware_imports_micropython_alone():
    assert packages_used("firmware") == {"freshmote_fw", *MICROPYTHON.split()}


@pytest.mark.parametrize(
    ("folder", "allowed"), [("boards", set()), ("sim", OURS - {"freshmote"}), ("host", OURS)]
)
def test_a_package_imports_only_those_below_it(folder, allowed):
    assert packages_used(folder) & OURS == allowed


def test_the_hosts_parts_import_one_way():
    order = HOST.split()
    for path in (ROOT / "host/freshmote").rglob("_*.py"):
        part = path.relative_to(ROOT / "host/freshmote").parts[0].removesuffix(".py")
        files = path.parent.glob("*.py") if path.parent.name == part else [path]
        used = {name[1] for file in files for name in imports(file) if name[0] == "freshmote"}
        assert used <= set(order[: order.index(part) + 1]), part


def test_a_small_run_loads_no_optional_package(here):
    code = (
        "import sys; from freshmote._cli.main import main; main(['init']);"
        "main(['run', 'rooms.toml', '--out', '.']); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "scipy" in loaded
    assert not {"numba", "dask", "h5py", "serial", "mpremote", "rp2040py", "plotly"} & set(loaded)
