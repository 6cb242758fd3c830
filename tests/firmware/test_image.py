import pytest

from freshmote_bridge.cpython_port import stock_firmware
from support.fuzz import fuzz_images
from support.network import build_of
from support.shared import example

image = stock_firmware().storage.image


@pytest.fixture(scope="module")
def data():
    return build_of(example("four_tank")).images.image(2)


def test_an_image_says_what_the_scenario_does(data):
    read = image.Image(data)
    assert (read.node, read.nodes, read.states, read.readings, read.own) == (2, 3, 4, 1, 1)
    assert (read.period_ticks, read.tick_us, read.bounds) == (1_000_000, 1, [0, 2, 4])


def test_any_changed_or_missing_byte_is_refused(data):
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]):
            with pytest.raises(image.ImageError, match="flash the board again"):
                image.Image(damaged)


def test_a_later_version_is_named_as_such(data):
    with pytest.raises(image.ImageError, match="newer"):
        image.Image(data[:4] + b"\4" + data[5:])


def test_a_mutated_image_with_a_good_checksum_stays_in_bounds():
    outcomes = fuzz_images(1500, seed=0)
    assert min(outcomes["refused"], outcomes["ran"]) > 50
