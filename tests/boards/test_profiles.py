import pytest

from freshmote_boards import identify, profiles


@pytest.mark.parametrize(
    ("machine", "has_wlan", "name", "march"),
    [
        ("Generic ESP32 module with ESP32", True, "esp32", "xtensawin"),
        ("Generic ESP32 module with SPIRAM with ESP32", True, "esp32", "xtensawin"),
        ("Generic ESP32S3 module with ESP32S3", True, "esp32-s3", "xtensawin"),
        ("Arduino Nano ESP32 with ESP32-S3", True, "esp32-s3", "xtensawin"),
        ("ESP32C3 module with ESP32C3", True, "esp32-c3", "rv32imc"),
        ("Raspberry Pi Pico with RP2040", False, "pico", "armv6m"),
        ("Raspberry Pi Pico W with RP2040", True, "pico-w", "armv6m"),
        ("Raspberry Pi Pico2 with RP2350", False, "pico2", "armv7m"),
    ],
)
def test_a_board_is_known_by_its_chip_and_radio(machine, has_wlan, name, march):
    board = identify(machine, has_wlan)
    assert (board.name, board.march) == (name, march)


def test_an_unknown_chip_has_no_profile():
    assert identify("PYBv1.1 with STM32F405RG", False) is None


def test_each_profile_recognises_its_own_stock_build():
    assert all(identify(b.machine, bool(b.radios)) is b for b in profiles().values())
