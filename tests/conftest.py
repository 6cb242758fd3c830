import os

import pytest
from hypothesis import HealthCheck, settings

from support import pico_image

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_COMMON)
settings.register_profile("thorough", max_examples=1000, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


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
