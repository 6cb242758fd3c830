"""Drivers that lie beside a sensor's file or an app."""

import pytest

from freshmote._errors import InputError
from freshmote_bridge.toolchain import compile_module
from support.command import cli, rows_of
from support.desk import bundle_of, heard_on, write_scenario

FUNCTION = 'sensor = {kind = "function", file = "own/probe.py"}'
READ = "def read():\n    return 1\n"


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())


def test_drivers_and_their_packages_are_uploaded_and_run(desk, here):
    probe = (
        "import gauge\nfrom loose.table import TENTH\nimport installed\n"
        "try:\n    import typing_aid\nexcept ImportError:\n    pass\n"
        "if __name__ == '__main__':\n    import matplotlib\n"
        "def read():\n    import ready\n"
        "    return gauge.level() + TENTH + ready.HALF + installed.TWO\n"
    )
    files = {
        "probe.py": probe,
        "gauge/__init__.py": "from .bus.wire import level\n",
        "gauge/bus/__init__.py": "",
        "gauge/bus/wire.py": "from .. import units\ndef level():\n    return units.THREE\n",
        "gauge/units.py": "import gauge, struct\nTHREE = 3\n",
        "gauge/unused.py": "not even Python",
        "loose/table.py": "TENTH = 0.1\n",
        "ready.mpy": compile_module(b"HALF = 0.5", "ready.py", "x64"),
    }
    write(here / "own", files)
    write(here / "a", {"lib/installed.py": "TWO = 2\n", "lib/gauge.py": "raise OSError"})
    write_scenario(here, a=FUNCTION)
    assert 'node "a"' not in desk.flashed(a="pico", b="pico").err
    assert cli("drive", "s.toml", *desk.ports, "--rounds", 1, "--out", "driven").status == 0
    assert float(rows_of(here / "driven/readings.csv")[1][1]) == pytest.approx(5.6, abs=1e-5)
    assert (here / "a/lib/gauge.py").read_text() == "raise OSError"


def test_an_app_that_imports_the_sensors_file_shares_its_state(desk, here):
    probe = "calls = []\ndef read():\n    calls.append(1)\n    return 1\n"
    app = "import probe\ndef on_round(estimate):\n    print('calls', len(probe.calls))\n"
    write(here / "own", {"probe.py": probe, "app.py": app})
    write_scenario(here, a=f'{FUNCTION}\napp = "own/app.py"')
    desk.flashed(a="pico")
    heard = heard_on(desk.boards["a"].port, lambda text: text.count("calls") > 3)
    assert int(heard.split()[-1]) > 0


def test_what_the_board_lacks_or_already_has_is_named_before_a_byte_is_stored(desk, here):
    write(here / "a", {"boot.py": "import settings\n", "settings.py": ""})
    desk.plug_in("a")
    write_scenario(here, a=FUNCTION)
    for files, words in [
        ({"driver.py": "\nimport smbus"}, ["driver.py, line 2 imports smbus", "board lacks"]),
        ({"driver.py": "import main"}, ["imports main"]),
        ({"driver.py": "import math", "math.py": ""}, ["math.py", "of its own", "rename"]),
        ({"driver.py": "import settings", "settings.py": ""}, ["settings.py", "boot.py"]),
    ]:
        write(here / "own", {"probe.py": f"import driver\n{READ}", **files})
        assert desk.flash().refused('node "a"', *words, status=1)
        assert not (here / "a/freshmote").exists()
    write(here / "own", {"driver.py": "def plot():\n    import matplotlib\n"})
    outcome = desk.flash()
    assert outcome.status == 0
    assert "driver.py, line 2 imports matplotlib, which the board lacks" in outcome.err


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"own/driver.py": "\ndef f(:"}, r"sensor.file: .*driver.py, line 2"),
        ({"own/driver.py": "import json", "own/json.py": ""}, r"json.py would take the place"),
        ({"own/driver.py": "from . import other"}, "relative import"),
        ({"own/driver.mpy": b"M\x05old"}, r"use its .py file"),
        ({"own/driver.py": "", "driver.py": "", "app.py": "import driver"}, "also comes from"),
    ],
)
def test_what_no_board_could_import_is_refused_on_the_host(here, files, message):
    write(here, {"own/probe.py": f"import driver\n{READ}", "app.py": "", **files})
    write_scenario(here, a=f'{FUNCTION}\napp = "app.py"')
    with pytest.raises(InputError, match=message):
        bundle_of("s.toml", 0, "pico", "x64")
