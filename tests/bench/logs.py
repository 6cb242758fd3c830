"""A log of two sensors with ISO times, from 100,000 to 1,000,000 rows, beside pandas."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas

import freshmote
from bench.timing import best_seconds
from freshmote._logs.log import read_log

SCENARIO = freshmote.Scenario.from_arrays(
    0.999 * np.eye(2), {"a": [1, 0], "b": [0, 1]}, period=10, range=20, noise=0.05, sensor_noise=0.1
)


def with_pandas(path):
    frame = pandas.read_csv(path)
    times = pandas.to_datetime(frame.pop("time"), format="ISO8601")
    rounds = ((times - times.min()).dt.total_seconds() / 10).round().astype(int)
    return frame.groupby(rounds).last().reindex(range(rounds.max() + 1)).to_numpy()


def with_freshmote(path):
    model = SCENARIO._model
    return read_log(path, model.channels, model.log, model.period).readings


def replayed(path):
    freshmote.run(SCENARIO, readings=path, keep=False)


def cost(job, path):
    seconds = best_seconds(lambda: job(path), 2)
    tracemalloc.start()
    job(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def measure():
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{rows}.csv") for rows in (10**5, 10**6)]
        for path in paths:
            readings = freshmote.run(SCENARIO, rounds=int(path.stem)).readings.round(2)
            times = pandas.date_range("2031-01-01", periods=len(readings), freq="10s", name="time")
            pandas.DataFrame(readings, times, ["a", "b"]).to_csv(path)
        assert np.array_equal(with_pandas(paths[0]), with_freshmote(paths[0]))
        for name, job in (
            ("pandas", with_pandas),
            ("reading", with_freshmote),
            ("replay", replayed),
        ):
            (short, small), (long, large) = (cost(job, path) for path in paths)
            yield (
                f"{name}: time x {long / short:.1f} (to {long:.1f} s), "
                f"memory x {large / small:.1f} (to {large:.0f} MB)"
            )
