import os
import time
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, Phase, settings
from threadpoolctl import threadpool_limits

from freshmote._deploy.drive import tethered
from freshmote._design import choice
from support import pico_image
from support.designs import SharedDesigns
from support.desk import Desk, write_scenario

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
# Most cases are seeds, which shrinking makes no simpler.
_UNSHRUNK = (Phase.explicit, Phase.generate)
settings.register_profile("quick", max_examples=16, derandomize=True, phases=_UNSHRUNK, **_COMMON)
settings.register_profile("thorough", max_examples=1000, **_COMMON)
_PROFILE = os.environ.get("HYPOTHESIS_PROFILE", "quick")
settings.load_profile(_PROFILE)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Tests of boards and brokers mostly wait, so one more worker keeps the cores busy."""
    return (os.cpu_count() or 1) + 1


def _is_thorough(item):
    """With words, the mark is for the cases whose ids have one of them."""
    mark = item.get_closest_marker("thorough")
    return mark and (not mark.args or any(word in item.callspec.id for word in mark.args))


def pytest_collection_modifyitems(config, items):
    """The emulated Pico is slow, so its tests start first and the rest fill in beside them."""
    if _PROFILE != "thorough":
        config.hook.pytest_deselected(items=list(filter(_is_thorough, items)))
        items[:] = [item for item in items if not _is_thorough(item)]
    items.sort(key=lambda item: "uf2" not in item.fixturenames)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The other cores have workers of their own."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session", autouse=True)
def shared_designs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "_choose", designs := SharedDesigns(choice._choose))
        yield designs


@pytest.fixture
def fresh_designs(shared_designs, monkeypatch):
    """Every design in this test is made anew, and is kept for no other."""
    monkeypatch.setattr(choice, "_choose", shared_designs.choose)


@pytest.fixture(scope="session")
def uf2():
    if "FRESHMOTE_PICO_UF2" not in os.environ:
        os.environ["FRESHMOTE_PICO_UF2"] = str(pico_image.fetch())
    return os.environ["FRESHMOTE_PICO_UF2"]


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty folder, which is also the current one."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def desk(here, monkeypatch):
    """A place for emulated boards, with a two-node scenario in s.toml."""
    monkeypatch.setenv("FRESHMOTE_PORTS", "")  # so that no real port is ever asked
    # mpremote pauses so as not to overrun a board's input, and an emulated board loses none.
    hurried = SimpleNamespace(monotonic=time.monotonic, sleep=lambda pause: time.sleep(pause / 10))
    monkeypatch.setattr("mpremote.transport_serial.time", hurried)
    write_scenario(here)
    with Desk(here) as desk:
        yield desk


@pytest.fixture
def patient_air(monkeypatch):
    """`drive` waits for every frame that is due, however late a busy machine delivers it."""
    monkeypatch.setattr(tethered, "_AIR_SECONDS", dict.fromkeys(tethered._AIR_SECONDS, 10))
