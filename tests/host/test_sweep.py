"""`sweep`, on a local cluster and on one that is started separately."""

import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import psutil
import pytest
from distributed import Client

from freshmote._sweep import cluster, journal
from freshmote._sweep.grid import points_of
from support import browser
from support.command import COMMAND, cli, rows_of
from support.desk import write_scenario

LONG = ["sweep", "s.toml", "--seeds", "12", "--vary", "links.loss=0.1,0.5", "--rounds", "40000"]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """The folder of the LONG sweep, run undisturbed on one local worker."""
    folder = tmp_path_factory.mktemp("sweep")
    write_scenario(folder)
    subprocess.run([*COMMAND, *LONG, "--workers", "1", "--out", "."], cwd=folder, check=True)
    return folder


def finished(folder):
    return len(journal.Journal(folder).rows)


def wait_for_rows(folder, sweep):
    while finished(folder) < 3:
        assert sweep.poll() is None
        time.sleep(0.02)


def test_each_row_is_the_single_run_and_a_refused_design_says_why(here):
    cli("init")
    varied = ["--vary", "links.loss=0,.3", "--vary", "observer.gains=kalman,rate"]
    text = (here / "rooms.toml").read_text("utf-8").replace('"current"', '"predicted"')
    (here / "rooms.toml").write_text(text, "utf-8")  # rate gains need the paper's round
    (here / "s.toml").write_text(text.replace('gains = "kalman"', "rate = 0.001"), "utf-8")
    outcome = cli("sweep", "s.toml", "--seeds", 2, *varied, "--rounds", 60, "--out", "out")
    assert outcome.status == 0, outcome.err
    header, *rows = rows_of(here / "out/sweep.csv")
    assert header[:4] == ["seed", "links.loss", "observer.gains", "rms_error"]
    assert [row[:3] for row in rows[4:]] == [
        [s, "0.3", g] for g in ("kalman", "rate") for s in "01"
    ]
    for seed in (0, 1):
        single = cli("run", "rooms.toml", "--rounds", 60, "--seed", seed, "--json").json
        assert float(rows[4 + seed][3]) == single["rms_error"]
        assert (
            float(rows[4 + seed][header.index("over_forwarded")])
            == single["baselines"]["forwarded"]
        )
    assert (
        rows[7][3],
        "observer.gains" in rows[7][header.index("refused")],
        "refused" in outcome.out,
    ) == (
        "",
        True,
        True,
    )
    with browser.opened(here / "out/sweep.html") as page:
        assert page.locator("#errors .yerror").count() == 2


def test_timing_and_passes_are_varied_and_each_row_is_the_single_run(here):
    write_scenario(here, more='[observer]\ntiming = "current"\npasses = 3')
    varied = ["observer.timing=predicted,current", "observer.passes=1,2"]
    options = ["--seeds", 1, "--rounds", 40, "--workers", 1, "--out", "out"]
    outcome = cli("sweep", "s.toml", "--vary", varied[0], "--vary", varied[1], *options)
    assert "whatever observer.passes is" in outcome.out
    by_gains = points_of(here / "s.toml", ["observer.gains=kalman,deadbeat"], 1)
    assert [point.model.settings.passes for point in by_gains] == [3, 1]
    rows = rows_of(here / "out/sweep.csv")[1:]
    assert len({row[3] for row in rows}) == 3
    for _, timing, passes, error, *_ in rows:
        keys = f'[observer]\ntiming = "current"\npasses = {passes}'
        write_scenario(here, more=keys if timing == "current" else "")
        assert float(error) == cli("run", "s.toml", "--rounds", 40, "--json").json["rms_error"]


@pytest.mark.thorough
def test_a_separate_cluster_that_loses_a_worker_gives_the_same_file(here, local):
    write_scenario(here)
    with ExitStack() as stack:

        def started(*command):
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        common += ["--scheduler-file", "at.json"]
        dask = [sys.executable, "-m", "dask"]
        started(*dask, "scheduler", *common, "--port", "0")
        workers = [started(*dask, "worker", *common, "--no-nanny", "--nthreads", "2") for _ in "ab"]
        with Client(scheduler_file="at.json") as client:
            client.wait_for_workers(2)
            address = client.scheduler.address
        sweep = started(*COMMAND, *LONG, "--scheduler", address, "--out", ".")
        wait_for_rows(here, sweep)
        workers[0].kill()
        assert finished(here) < 24
        assert sweep.wait() == 0
    assert (here / "sweep.csv").read_bytes() == (local / "sweep.csv").read_bytes()


def test_an_interrupted_sweep_resumes_and_listens_on_loopback_alone(here, local):
    write_scenario(here)
    command = [*COMMAND, *LONG, "--workers", "2", "--out", "."]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as sweep:
        wait_for_rows(here, sweep)
        family = [sweep, *sweep.children(recursive=True)]
        listening = {
            c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"
        }
        for process in family:  # as a terminal does
            process.send_signal(signal.SIGINT)
        assert "Traceback" not in sweep.communicate()[1]
    assert listening == {"127.0.0.1"}
    assert (sweep.returncode, (here / "sweep.csv").exists()) == (130, False)
    assert finished(here) < 24
    with (here / journal.NAME).open("a") as file:
        file.write('\n["cut sho')
    subprocess.run(command, check=True)
    assert (here / "sweep.csv").read_bytes() == (local / "sweep.csv").read_bytes()
    assert (here / journal.NAME).read_text().count("\n") == 24 + 1  # no run was made twice


def test_an_edited_scenario_is_not_taken_for_one_that_has_run(here):
    def name(**settings):
        write_scenario(here, **settings)
        return journal.fingerprint(points_of(here / "s.toml", [], 1)[0].model)

    assert name() == name(more="# a remark") != name(more="burst = 3")


def test_keys_reach_every_node_or_one(here):
    write_scenario(here)
    varied = ["node.noise=0.5", "NODE.b.Noise=2", "plant.x0=[1,2,3],[4,5,6]"]
    plants = [point.model.plant for point in points_of(here / "s.toml", varied, 1)]
    assert [plant.x0.tolist() for plant in plants] == [[1, 2, 3], [4, 5, 6]]
    assert plants[0].reading_noise.tolist() == [0.5, 2]


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("links.los=0.1", ["links.los", 'did you mean "loss"']),
        ("links.loss=0.1,lots", ["links.loss", '"lots"']),
        ("links.loss=0,1,0,3", ["twice", "decimal points"]),
        ("links.loss", ["no values"]),
        ("node.c.noise=1", ['"c"', '"a", "b"']),
        ("period.x=1", ["not a key"]),
    ],
)
def test_a_wrong_variation_is_refused_before_anything_runs(here, vary, words):
    write_scenario(here)
    assert cli("sweep", "s.toml", "--seeds", 1, "--vary", vary, "--out", "out").refused(*words)
    assert not (here / "out").exists()


def test_a_scheduler_that_is_not_there_is_named(here, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    write_scenario(here)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        outcome = cli("sweep", "s.toml", "--seeds", 1, "--scheduler", address, "--out", "out")
    assert outcome.refused(address, "dask scheduler", status=1)


def test_the_rule_is_swept_against_its_baselines(here):
    write_scenario(here)
    common = ["s.toml", "--rounds", 60]
    sweep = ["sweep", *common, "--seeds", 1, "--workers", 1, "--out", "out", "--vary"]
    assert cli(*sweep, "rule=freshest,Uniform,tree").status == 0
    _, *rows = rows_of(here / "out/sweep.csv")
    assert [row[1] for row in rows] == ["freshest", "uniform", "tree"]
    for _, rule, error, *_ in rows:
        assert float(error) == cli("run", *common, "--rule", rule, "--json").json["rms_error"]
    assert cli(*sweep, "rule=freshest,three").refused("--vary: rule", "tree")
    write_scenario(here, more='[[fault]]\nkind = "stall"\nnode = "a"\nround = 3')
    assert cli(*sweep, "rule=tree").refused("fault 1", "--engine field")
