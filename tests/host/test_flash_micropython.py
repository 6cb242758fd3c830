"""`flash` on boards with no MicroPython, through the real esptool and stand-in bootloaders."""

import io
import sys
from pathlib import Path

import pytest

from freshmote._deploy.flash import boot_drive as drives
from freshmote._deploy.flash import micropython
from freshmote._deploy.flash.stock_image import read_image
from freshmote._deploy.ports import repl
from support.bootloaders import (
    BANNER,
    RP2040,
    RP2350_ARM,
    RP2350_RISCV,
    EspBootloader,
    boot_drive,
    esp_image,
    esp_program,
    uf2_image,
)
from support.command import cli
from support.desk import port_served_by, write_scenario


class Terminal(io.StringIO):
    def isatty(self):
        return True


def install(image, place, *more):
    Path("image").write_bytes(image)
    return cli("flash", "s.toml", "--micropython", "image", "--port", f"a={place}", *more)


def held_by(drive):
    return [path.read_bytes() for path in drive.glob("*.uf2")]


@pytest.mark.parametrize(
    ("kind", "offset"), [("esp32", 0x1000), ("esp32-s3", 0), ("esp32-c3", 0)], ids=str
)
def test_an_esp32_is_erased_written_at_its_offset_and_flashed(desk, here, kind, offset):
    chip = kind.replace("-", "")
    image, board = esp_image(chip), EspBootloader(chip, desk.plug_in("a", kind).port)
    outcome = install(image, desk.enter_context(board.plugged_in()), "--yes")
    assert outcome.status == 0, outcome.err
    assert board.flash == (b"\xff" * offset + image).ljust(4 << 20, b"\xff")
    assert "self-test passed" in outcome.out
    assert (here / "a/main.py").exists()


def test_an_image_for_another_chip_erases_nothing(desk, here):
    board = EspBootloader("esp32c3")
    outcome = install(esp_image("esp32s3"), desk.enter_context(board.plugged_in()), "--yes")
    assert outcome.refused("ESP32-C3", "nothing was erased", "/ESP32_GENERIC_C3/", status=1)
    assert not board.was_changed
    assert not (here / "s.key").exists()


def test_a_write_that_fails_is_not_called_installed(desk, here):
    board = EspBootloader("esp32")
    board.has_bad_cell = True
    outcome = install(esp_image("esp32"), desk.enter_context(board.plugged_in()), "--yes")
    assert outcome.refused("MD5", "may be left blank", status=1)
    assert "installed" not in outcome.out
    outcome = install(esp_image("esp32"), here / "absent", "--yes")
    assert outcome.refused("Could not open", "nothing was erased", status=1)


def test_nothing_is_erased_without_a_yes(desk, here, monkeypatch):
    board = EspBootloader("esp32")
    port = desk.enter_context(board.plugged_in())
    drive = desk.enter_context(boot_drive(here / "RPI-RP2", "RPI-RP2"))
    for image, place in ((esp_image("esp32"), port), (uf2_image(RP2040), drive)):
        monkeypatch.setattr(sys, "stdin", io.StringIO("y\n"))
        assert install(image, place).refused("erases", str(place), "--yes")
        for answer in ("\n", "yesterday\n"):
            monkeypatch.setattr(sys, "stdin", Terminal(answer))
            assert install(image, place).refused("[y/N]", "nothing was erased", status=1)
        for ports in ([], ["--port", place]):
            outcome = cli("flash", "s.toml", "--micropython", "image", "--yes", *ports)
            assert outcome.refused("NODE=PORT")
    assert (board.was_changed, held_by(drive)) == (False, [])


def test_a_pico_gets_its_uf2_and_is_flashed_on_the_port_that_appears(desk, here, monkeypatch):
    bystander, board = desk.plug_in("b"), desk.plug_in("a", "pico2")
    monkeypatch.setenv("FRESHMOTE_PORTS", f"{bystander.port} {here / 'tty'}")
    monkeypatch.setattr(sys, "stdin", Terminal("y\n"))
    image, appear = uf2_image(RP2350_ARM), lambda: (here / "tty").symlink_to(board.port)
    with boot_drive(here / "RP2350", "RP2350", RP2350_ARM, appear) as drive:
        outcome = install(image, drive)
    assert f"a on {here / 'tty'}: pico2" in outcome.out, outcome.err
    assert held_by(drive) == [image]
    assert [(here / node / "main.py").exists() for node in "ab"] == [True, False]


@pytest.mark.parametrize(
    ("family", "new_ports", "words"),
    [(None, 0, "did not restart"), (RP2040, 0, "no new port"), (RP2040, 2, "could be any of")],
)
def test_a_pico_that_is_not_seen_again_is_reported(
    desk, here, monkeypatch, family, new_ports, words
):
    monkeypatch.setattr(drives, "_RESTART_SECONDS", 5 if family else 0.2)
    monkeypatch.setattr(micropython, "_RETURN_SECONDS", 0.5)
    monkeypatch.setenv("FRESHMOTE_PORTS", " ".join(f"{here}/dev/{n}" for n in range(new_ports)))
    (here / "soon").mkdir()
    for number in range(new_ports):
        (here / f"soon/{number}").touch()
    with boot_drive(here / "d", "RPI-RP2", family, lambda: (here / "soon").rename(here / "dev")):
        assert install(uf2_image(RP2040), here / "d", "--yes").refused(words, status=1)


@pytest.mark.parametrize(
    ("image", "board", "words"),
    [
        (uf2_image(RP2350_ARM), "", ["RP2040's boot drive", "RPI_PICO_W"]),
        (uf2_image(RP2350_RISCV), "", ["RP2040's boot drive", "pico2"]),
        (uf2_image(0xC47E5767), "", ["no supported Pico"]),  # an ESP32-S3's
        (uf2_image(RP2040, BANNER + b"Raspberry Pi Pico with RP2040"), "pico-w", ["/RPI_PICO_W/"]),
        (uf2_image(RP2040)[:-512], "", ["cut short"]),
        (uf2_image(RP2040)[:-1], "", ["cut short"]),
        (uf2_image(RP2040, b"blink"), "", ["not MicroPython"]),
        (uf2_image(RP2040, b"MicroPython v1.22.2"), "", ["v1.22", "too old"]),
        (esp_image("esp32"), "", ["RP2040's boot drive", "is for esp32"]),
        (esp_image("esp32"), "esp32-c3", ["node.board", "/ESP32_GENERIC_C3/"]),
        (esp_image("esp32c6"), "", ["not supported"]),
        (esp_image("esp32")[:-1], "", ["cut short"]),
        (esp_image("esp32")[:0x9000], "", ["cut short"]),
        (esp_image("esp32").replace(b"2025", b"2024"), "", ["damaged"]),
        (esp_program("esp32", BANNER * 2000), "", [".app-bin", "/ESP32_GENERIC/"]),
        (b"<!DOCTYPE html>MicroPython", "", ["neither"]),
        (b"", "", ["neither"]),
    ],
    ids=lambda value: "image" if isinstance(value, bytes) else None,
)
def test_a_wrong_file_is_refused_before_a_board_is_touched(desk, here, image, board, words):
    write_scenario(here, a=f'board = "{board}"' if board else "")
    with boot_drive(here / "RPI-RP2", "RPI-RP2") as drive:
        assert install(image, drive, "--yes").refused("image", *words)
    assert held_by(drive) == []


def test_a_uf2_goes_only_to_a_boot_drive(desk, here, monkeypatch):
    drive = desk.enter_context(boot_drive(here / "RPI-RP2", "RPI-RP2"))
    monkeypatch.setenv("FRESHMOTE_PORTS", str(drive))
    assert install(uf2_image(RP2040), here, "--yes").refused("BOOTSEL", f"give {drive}")
    assert held_by(here) == held_by(drive) == []
    assert cli("flash", "s.toml", "--micropython", "absent").refused("absent", "cannot be read")


def test_a_missing_esptool_names_its_extra(desk, monkeypatch):
    image = esp_image("esp32")
    monkeypatch.setitem(sys.modules, "esptool.targets", None)
    assert install(image, "absent", "--yes").refused(".[esptool]", status=1)


def test_the_stock_image_of_a_pico_is_known_for_what_it_is(uf2):
    assert [board.name for board in read_image(Path(uf2)).boards] == ["pico"]


def test_a_blank_board_is_told_its_download(desk, here, monkeypatch):
    monkeypatch.setattr(repl, "_BREAK_IN_SECONDS", 0.1)
    board = EspBootloader("esp32s3")
    port = desk.enter_context(board.plugged_in())
    write_scenario(here, a='board = "pico-w"')
    words = ("install MicroPython", "download/ESP32_GENERIC_S3/", "--micropython FILE")
    assert cli("flash", "s.toml", "--port", f"a={port}").refused(*words, status=1)
    assert cli("flash", "s.toml", "--port", port).refused(*words)
    assert not board.was_changed
    with port_served_by(lambda data: b"") as silent:
        outcome = cli("flash", "s.toml", "--port", f"a={silent}")
    assert outcome.refused("download/RPI_PICO_W/", "BOOTSEL", status=1)
    drive = desk.enter_context(boot_drive(here / "RPI-RP2", "RPI-RP2"))
    outcome = cli("flash", "s.toml", "--port", f"a={drive}")
    assert outcome.refused("no MicroPython", "download/RPI_PICO_W/", status=1)
    monkeypatch.setenv("FRESHMOTE_PORTS", str(drive))
    assert cli("flash", "s.toml").refused("RPI_PICO (pico)", "RPI_PICO_W (pico-w)", f"={drive}")
