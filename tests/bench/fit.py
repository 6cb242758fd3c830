"""Models fitted to a log's first two thirds and scored on the last, and the time to fit."""

import time
from importlib.util import find_spec

import numpy as np

from freshmote._fit.identify import identify
from support import fit_scoring as scoring
from support.fit_scoring import rms


def fitted(readings, inputs, hidden=None):
    first = len(readings) * 2 // 3
    return identify(readings[:first], inputs[:first], lambda *_: None, hidden), first


def random_logs(count, rounds=600):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        plant = scoring.random_plant(rng, rng.integers(1, 5), rng.integers(4), rng.integers(3))
        yield plant, *scoring.simulate(plant, rng, rounds)


def real_logs():
    for name, (read, blank) in scoring.REAL_LOGS.items():
        readings, inputs = read()
        model, first = fitted(readings, inputs)
        ours, last = scoring.blanked_errors(model, readings, inputs, first, blank)
        yield (
            f"{name}, blanked: {rms(ours) / rms(last):.2f} of the last reading's error "
            f"(target 0.65), worst sensor {max(rms(ours, 0) / rms(last, 0)):.2f}, "
            f"{model.hidden} hidden, {model.is_random_walk.sum()} random walks"
        )


def building_at_all_hours():
    """Its stretches are half a day, so each start scores other hours."""
    read, blank = scoring.REAL_LOGS["building"]
    readings, inputs = read()
    for hidden in 0, 1, 2:
        model, first = fitted(readings, inputs, hidden)
        starts = range(first, first + 2 * blank)
        errors = [scoring.blanked_errors(model, readings, inputs, at, blank) for at in starts]
        ours, last = (rms(np.vstack(each)) for each in zip(*errors, strict=True))
        yield f"building, blanked from each hour in turn, {hidden} hidden: {ours / last:.2f}"


def worst_ratio(readings, inputs):
    """Over the sensors, one round ahead, twenty ahead and blanked."""
    model, first = fitted(readings, inputs)
    ours, last = scoring.blanked_errors(model, readings, inputs, first, 12)
    ahead = [scoring.ratios_ahead(model, readings, inputs, first, lead) for lead in (1, 20)]
    return np.max([*ahead, rms(ours, 0) / rms(last, 0)])


def unpredictable_logs():
    for name, column in ("humidity", 3), ("temperature", 4):
        yield f"TelosB {name}: at worst {worst_ratio(*scoring.telosb(column)):.3f} (target 1.05)"
    rng = np.random.default_rng(0)
    shapes = [(rounds, sensors) for rounds in (150, 300, 600, 2000) for sensors in (1, 2, 3)]
    walks = [rng.normal(size=shape).cumsum(axis=0) for shape in shapes]
    worst = max(worst_ratio(walk, walk[:, :0]) for walk in walks)
    yield f"{len(walks)} logs of random walks: at worst {worst:.3f} (target 1.05)"


def random_plants():
    ratios = []
    for plant, readings, inputs in random_logs(20):
        model, first = fitted(readings, inputs)
        ours, true = (
            rms((scoring.predictions(each, readings, inputs) - readings)[first:], 0)
            for each in (model, plant)
        )
        ratios.append(np.mean(ours / true))
    yield (
        f"20 random plants, one-round error over the true model's: median {np.median(ratios):.3f}"
        f" (target 1.05), worst {max(ratios):.3f}"
    )


def nfoursid_errors(readings, inputs, first, order, block_rows):
    """One round ahead, by nfoursid's own filter, on centred and scaled columns."""
    import pandas as pd
    from nfoursid.kalman import Kalman
    from nfoursid.nfoursid import NFourSID

    table, sensors = np.hstack([readings, inputs]), readings.shape[1]
    spread = table[:first].std(axis=0)
    table = (table - table[:first].mean(axis=0)) / spread
    names = [f"c{i}" for i in range(table.shape[1])]
    frame = pd.DataFrame(table[:first], columns=names)
    method = NFourSID(frame, names[:sensors], names[sensors:] or None, block_rows)
    method.subspace_identification()
    system, covariance = method.system_identification(order)
    kalman, state, errors = Kalman(system, covariance), np.zeros((order, 1)), []
    for row in table[:, :, None]:
        reading, known = row[:sensors], row[sensors:]
        errors.append(system.c @ state + system.d @ known - reading)
        kalman.step(reading, known)
        state = kalman.x_predicteds[-1]
    return rms(np.array(errors)[first:, :, 0], 0) * spread[:sensors]


def against_nfoursid():
    if not find_spec("nfoursid"):
        yield "nfoursid: not installed; it is in the bench extra"
        return
    real = [read() for read, _ in scoring.REAL_LOGS.values()]
    groups = {
        "real logs without gaps": [log for log in real if np.isfinite(log[0]).all()],
        "random plants": [log[1:] for log in random_logs(10)],
    }
    for name, logs in groups.items():
        ratios = []
        for readings, inputs in logs:
            model, first = fitted(readings, inputs)
            ours = rms((scoring.predictions(model, readings, inputs) - readings)[first:], 0)
            theirs = [
                nfoursid_errors(readings, inputs, first, len(model.a), rows) for rows in (6, 10, 15)
            ]
            # Its block rows are chosen with hindsight, on the scored rounds.
            ratios.append(max(np.exp(np.log(ours / each).mean()) for each in theirs))
        yield (
            f"{len(logs)} {name}, one-round error over nfoursid's at its best: geometric mean "
            f"{np.exp(np.log(ratios).mean()):.3f} (target 1), worst {max(ratios):.3f}"
        )


def scaling():
    rng = np.random.default_rng(0)
    readings, inputs = scoring.simulate(scoring.random_plant(rng, 6, 6, 3), rng, 100_000)
    gapped = np.where(rng.random(readings.shape) < 0.2, np.nan, readings)
    for name, log, lengths in (
        ("no gaps", readings, (1000, 10_000, 100_000)),
        ("one reading in five missing", gapped, (1000, 10_000)),
    ):
        for rounds in lengths:
            start = time.process_time()
            identify(log[:rounds], inputs[:rounds], lambda *_: None)
            seconds = time.process_time() - start
            yield f"six sensors, three inputs, {rounds} rounds, {name}: {seconds:.0f} s of CPU"


def measure():
    yield from real_logs()
    for part in building_at_all_hours, unpredictable_logs, random_plants, against_nfoursid, scaling:
        yield from part()
