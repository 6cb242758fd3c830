"""A lost, damaged or replaced network key."""

import json

import pytest

from freshmote._deploy import keys
from support.command import cli

WAY_OUT = ("--new-key", "every board needs flashing again")


def key_on(folder):
    (path,) = folder.glob("freshmote/*.json")
    return json.loads(path.read_text())["key"]


@pytest.fixture
def network(desk, monkeypatch):
    desk.flashed(a="pico", b="pico")
    monkeypatch.setenv("FRESHMOTE_PORTS", " ".join(board.port for board in desk.boards.values()))
    return desk


def test_one_command_gets_out_of_a_lost_key(network, here):
    lost = key_on(here / "a")
    (here / "s.key").unlink()
    assert cli("flash", "s.toml").refused("s.key: is missing", *WAY_OUT)
    assert not (here / "s.key").exists()
    outcome = cli("flash", "s.toml", "--new-key")
    assert "Every board needs flashing again" in outcome.out
    assert outcome.out.count("its key has changed") == 2
    assert key_on(here / "a") == key_on(here / "b") == (here / "s.key").read_text().split()[1]
    assert key_on(here / "a") != lost
    assert cli("drive", "s.toml", "--simulate", "--rounds", 2).status == 0


def test_a_board_that_missed_the_new_key_gets_it_without_yet_another(network, here):
    a, b = (f"{node}={board.port}" for node, board in network.boards.items())
    assert "without --new-key" in cli("flash", "s.toml", "--new-key", "--port", a).out
    key = key_on(here / "a")
    assert key_on(here / "b") in (here / "s.old1.key").read_text()
    assert cli("drive", "s.toml").refused(f"--port {b};", *WAY_OUT)
    assert cli("drive", "s.toml", *network.ports).refused("different", *WAY_OUT, status=1)
    warned = cli("flash", "s.toml").err
    assert all(words in warned for words in (f"--port {b};", *WAY_OUT))
    assert cli("flash", "s.toml", "--port", b).status == 0
    assert key_on(here / "b") == key


def test_every_old_key_file_is_kept_even_a_damaged_one(desk, here):
    desk.plug_in("a")
    (here / "s.key").write_text("damaged")
    for command in ("flash", "drive"):
        assert cli(command, "s.toml").refused("s.key", *WAY_OUT)
    assert cli("flash", "s.toml", "--new-key").refused("no boards found", status=1)
    assert desk.flash("--new-key", "--key", here / "a").refused("is a folder")
    assert [path.name for path in here.glob("*.key")] == ["s.key"]
    assert "kept as s.old1.key" in desk.flash("--new-key").out
    second = (here / "s.key").read_text()
    assert "kept as s.old2.key" in desk.flash("--new-key").out
    assert [(here / f"s.old{n}.key").read_text() for n in (1, 2)] == ["damaged", second]
    assert (here / "s.old2.key").stat().st_mode & 0o777 == 0o600
    assert key_on(here / "a") not in second


@pytest.mark.parametrize(
    ("has_modes", "readers"), [(True, "only by you"), (False, "by whoever can read its folder")]
)
def test_the_key_is_called_private_only_where_it_is(desk, here, monkeypatch, has_modes, readers):
    monkeypatch.setattr(keys, "_HAS_MODES", has_modes)  # Windows has none
    assert f"readable {readers}." in cli("flash", "s.toml", "--port", "a=absent").out
    (here / "s.key").chmod(0o666)  # as Windows reports every file
    assert ("chmod" in cli("flash", "s.toml", "--port", "a=absent").err) == has_modes
