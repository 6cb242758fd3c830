"""Fills Numba's cache, which each of the tests' workers would otherwise do for itself."""

import freshmote

if __name__ == "__main__":
    pair = freshmote.Scenario.from_arrays([[0.9]], {"a": [1], "b": None}, period=1, range=5)
    for engine in ("fixed", "float"):
        freshmote.run(pair, rounds=100_000, engine=engine, keep=False)
