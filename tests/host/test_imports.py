"""flash reads imports in one thread per board."""

import gc
import time
from concurrent.futures import ThreadPoolExecutor

from freshmote._scenario.code.imports import imports_of


def test_imports_are_read_in_threads_that_a_collection_switches_between():
    source = "import machine\n" + "x = [[1, 2], [3, [4, 5]]]\n" * 300

    def yield_to_others(phase, info):
        time.sleep(1e-4)

    def read(depth):
        return read(depth - 1) if depth else len(imports_of(source, "app.py"))

    gc.callbacks.append(yield_to_others)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(read, range(12))) == [1] * 12
    finally:
        gc.callbacks.remove(yield_to_others)
