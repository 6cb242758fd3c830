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
        ("Raspberry Pi Pico 2 W with RP2350", True, "pico2-w", "armv7m"),
        ("Raspberry Pi Pico 2 W with RP2350-RISCV", True, "pico2-w", "armv7m"),
    ],
)
def test_a_board_is_known_by_its_chip_and_radio(machine, has_wlan, name, march):
    board = identify(machine, has_wlan)
    assert (board.name, board.march) == (name, march)


# Every MICROPY_HW_MCU_NAME of the esp32 port from 1.23 to 1.29, and last in each row some of
# Espressif's other part numbers.
CHIPS = {
    "esp32": "ESP32 ESP32-D2WD ESP32-UNICORE ESP32-PICO-D4 ESP32-PICO-V3-02 "
    "ESP32-D0WDQ6-V3 ESP32-S0WD ESP32-U4WDH",
    "esp32-c3": "ESP32C3 ESP32-C3 ESP32-C3FH4 ESP32-C3-MINI-1",
    "esp32-s3": "ESP32S3 ESP32-S3 ESP32-S3-FN8 ESP32-S3-PICO-1-N8R2 ESP32-S3R8",
    None: "ESP32C2 ESP32-C2 ESP32C5 ESP32-C5 ESP32C6 ESP32-C6 ESP32-H2 ESP32P4 ESP32-P4 ESP32S2 "
    "ESP32-S2 ESP32-S2FN4R2 ESP32-C61 ESP32-S31 STM32F405RG ESP8266",
}


@pytest.mark.parametrize(
    ("chip", "name"), [(chip, name) for name, chips in CHIPS.items() for chip in chips.split()]
)
def test_a_chip_is_known_in_any_package_and_never_taken_for_another(chip, name):
    assert identify(f"Some ESP32 board with {chip}", True) is profiles().get(name)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        # MicroPython's ports/*/boards/NAME/board.json, and the pico-sdk's boot/uf2.h
        ("esp32", ("ESP32_GENERIC", "esp32", 4096, None)),
        ("esp32-c3", ("ESP32_GENERIC_C3", "esp32c3", 0, None)),
        ("esp32-s3", ("ESP32_GENERIC_S3", "esp32s3", 0, None)),
        ("pico", ("RPI_PICO", None, 0, 0xE48BFF56)),
        ("pico-w", ("RPI_PICO_W", None, 0, 0xE48BFF56)),
        ("pico2", ("RPI_PICO2", None, 0, 0xE48BFF59)),
        ("pico2-w", ("RPI_PICO2_W", None, 0, 0xE48BFF59)),
    ],
)
def test_a_profile_says_how_micropython_is_installed(name, expected):
    board = profiles()[name]
    assert (board.download, board.esptool_chip, board.image_offset, board.uf2_family) == expected


def test_each_profile_recognises_its_own_stock_build():
    assert all(identify(b.machine, bool(b.radios)) is b for b in profiles().values())
