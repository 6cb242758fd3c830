"""Time and peak memory of design and run together, at the usual size and at ten times it."""

import tempfile
import tracemalloc

import freshmote
from bench.timing import best_seconds
from support.plants import chain_of_rooms, ring_of_motes
from support.shared import example


def cost(scenario, rounds, writes=False):
    def job():
        with tempfile.TemporaryDirectory() as folder:
            out = folder if writes else None
            freshmote.run(scenario, rounds=rounds, engine="fixed", keep=False, out=out)

    seconds = best_seconds(job, 2)
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def measure():
    rooms = example("rooms")
    cases = {
        "25 to 250 states": [(chain_of_rooms(n, 5), 5000) for n in (25, 250)],
        "100 to 1,000 nodes, 4 links each": [(ring_of_motes(n), 20_000) for n in (100, 1000)],
        "100,000 to 1,000,000 rounds": [(rooms, n) for n in (10**5, 10**6)],
        "20,000 to 200,000 rounds, with files": [(rooms, n, True) for n in (20_000, 200_000)],
    }
    for name, sizes in cases.items():
        (short, small), (long, large) = (cost(*size) for size in sizes)
        yield (
            f"{name}: time x {long / short:.1f} ({short:.2f} to {long:.2f} s), "
            f"memory x {large / small:.1f} ({small:.0f} to {large:.0f} MB)"
        )
