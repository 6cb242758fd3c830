"""Large jobs work, larger ones are refused at once, and results are never lost."""

import gzip
import resource
import signal
import subprocess
import time
import tracemalloc
from functools import partial

import numpy as np
import pytest

import freshmote
from support.command import COMMAND, cli
from support.plants import chain_of_rooms, ring_of_motes
from support.shared import example

HEAD = 'period = 1\n[[node]]\nname = "a"\nC = [1]\n[plant]\ntime = "discrete"\nrange = 1\n'


def capped(limit, size, *arguments):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        preexec_fn=lambda: resource.setrlimit(limit, (size, size)),
        capture_output=True,
        text=True,
    )


@pytest.mark.thorough
def test_256_states_run_on_the_firmware():
    scenario = chain_of_rooms(256, nodes=8)
    firmware, fixed = (freshmote.run(scenario, rounds=4, engine=e) for e in ("firmware", "fixed"))
    assert np.array_equal(firmware.estimates, fixed.estimates)
    assert freshmote.run(scenario, rounds=200, keep=False).summary["rms_error"] < 0.02


def test_news_crosses_a_thousand_nodes():
    result = freshmote.run(ring_of_motes(1000), rounds=200)
    assert np.isfinite(result.ages[-1]).all()
    assert result.summary["rms_error"] < 0.05


def too_many_nodes(folder):
    return HEAD + "A = [[1]]\n" + "".join(f'[[node]]\nname = "n{i}"\n' for i in range(2001))


def too_many_states(folder):
    np.savez_compressed(folder / "a.npz", A=np.eye(513))
    return HEAD + 'A = "a.npz"'


def a_header_that_promises_terabytes(folder):
    with (folder / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    return HEAD + 'A = "a.npy"'


def a_trace_that_unpacks_to_gigabytes(folder):
    (folder / "t.k7.gz").write_bytes(gzip.compress(b"0" * (8 << 20)) * 1000)
    return HEAD + 'A = [[1]]\n[links]\nfile = "t.k7.gz"\nmotes = [1]'


def deep_brackets(folder):
    return HEAD + "A = " + "[" * 100_000


def a_deep_key(folder):
    return HEAD + "a." * 100_000 + "a = 1"


@pytest.mark.parametrize(
    "make",
    [
        too_many_nodes,
        too_many_states,
        a_header_that_promises_terabytes,
        a_trace_that_unpacks_to_gigabytes,
        deep_brackets,
        a_deep_key,
    ],
)
def test_past_a_limit_the_refusal_fits_in_4_gb(here, make):
    (here / "s.toml").write_text(make(here))
    done = capped(resource.RLIMIT_AS, 4 << 30, "design", "s.toml")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "limit" in done.stderr


def test_memory_does_not_grow_with_rounds(fresh_designs):
    def peak(rounds):
        tracemalloc.start()
        freshmote.run(example("rooms"), rounds=rounds, engine="fixed", keep=False)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    freshmote.run(example("rooms"), rounds=20_000, engine="fixed", keep=False)  # loads Numba
    assert peak(1_000_000) < 1.2 * peak(100_000)


@pytest.fixture
def earlier(here):
    """Says whether the results in out/ are still the first run's, with nothing left beside them."""
    cli("init")
    cli("run", "rooms.toml", "--rounds", 10, "--out", "out")

    def files():
        return {path: path.is_file() and path.read_bytes() for path in here.glob("out/*")}

    before = files()
    return lambda: files() == before


def test_a_full_disk_leaves_earlier_results(earlier):
    done = capped(resource.RLIMIT_FSIZE, 50_000, "run", "rooms.toml", "--out", "out")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "earlier ones are untouched" in done.stderr
    assert earlier()


def test_ctrl_c_leaves_earlier_results(here, earlier):
    command = [*COMMAND, "run", "rooms.toml", "--rounds", "1000000", "--out", "out"]
    ignore = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)  # as in a script's `... &`
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=ignore) as process:
        while process.poll() is None and not any(
            path.stat().st_size for path in here.glob("out/.partial*/*")
        ):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1].endswith("earlier results are untouched\n")
    assert earlier()


def test_a_file_that_is_not_ours_is_never_overwritten(here, earlier):
    (here / "out/notes.txt").write_text("mine")
    assert cli("run", "rooms.toml", "--rounds", 5, "--out", "out").status == 0
    (here / "out/truth.csv").write_text("mine too")
    assert cli("run", "rooms.toml", "--out", "out").refused("truth.csv", "not written by freshmote")
    assert (here / "out/notes.txt").read_text() == "mine"
    assert (here / "out/truth.csv").read_text() == "mine too"
