"""The field engine beside `firmware`: CPU time per round, with the design's time left out."""

import time

import freshmote
from support.plants import ring_of_motes
from support.shared import scenario_of, settings_of

PERIODS = (0.1, 10, 600)


def rooms8(period):
    """Its rates are scaled, so that every period has the same design."""
    settings = settings_of("rooms8")
    speed = settings["period"] / period
    settings["plant"]["A"] = [[rate * speed for rate in row] for row in settings["plant"]["A"]]
    return scenario_of("rooms8", settings, period=period)


def cpu_seconds(scenario, engine, rounds):
    start = time.process_time()
    freshmote.run(scenario, rounds=rounds, engine=engine, keep=False)
    return time.process_time() - start


def per_round(scenario, short, long, turns=3):
    """A long run less a short one, each the best of its turns. The engines take turns."""
    runs = [(engine, rounds) for rounds in (short, long) for engine in ("firmware", "field")]
    times = [[cpu_seconds(scenario, *run) for run in runs] for _ in range(turns)]
    best = [min(column) for column in zip(*times, strict=True)]
    return [(best[2 + at] - best[at]) / (long - short) for at in (0, 1)]


def measure():
    cases = {f"rooms8 at {period} s": (rooms8(period), 100, 600) for period in PERIODS}
    cases["100 motes at 1 s"] = ring_of_motes(100), 20, 120
    for name, case in cases.items():
        firmware, field = per_round(*case)
        yield (
            f"{name}: {field * 1e3:.1f} ms a round, and firmware {firmware * 1e3:.1f} ms: "
            f"{field / firmware:.1f} times (target 5)"
        )
