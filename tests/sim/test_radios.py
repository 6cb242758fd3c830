"""The emulated radios have the limits that MicroPython's source gives the real ones."""

from types import SimpleNamespace

import pytest

from freshmote_sim.onboard.radios import EspNow, Lwip, Wlan

EVERYONE = b"\xff" * 6


@pytest.fixture
def wlan():
    """An interface that hears itself."""
    air = []
    wlan = Wlan(
        SimpleNamespace(send=air.append, receive=lambda: air.pop(0) if air else None), b"m" * 6
    )
    wlan.active(True)
    return wlan


@pytest.fixture
def espnow(wlan):
    link = EspNow(wlan)
    link.active(True)
    link.add_peer(EVERYONE)
    return link


@pytest.mark.parametrize("size", [0, 251])
def test_esp_now_refuses_an_empty_or_long_frame(espnow, size):
    with pytest.raises(OSError, match=r"-12390.*ESP_ERR_ESPNOW_ARG"):
        espnow.send(EVERYONE, bytes(size))


def test_esp_nows_default_ring_holds_one_full_frame(espnow):
    for _ in range(2):
        assert espnow.send(EVERYONE, bytes(250))
    assert [espnow.recvinto([None, bytearray(250)], 0) for _ in range(2)] == [250, 0]


def test_a_pico_ws_socket_queues_four_datagrams_and_joins_them(wlan):
    socket, buffer = Lwip(wlan), bytearray(8)
    socket.bind(("", 1))
    for letter in b"abcde":
        socket.sendto(bytes([letter]) * 3, ("", 1))
    assert (socket.readinto(buffer), buffer) == (8, b"aaabbbcc")
    assert [socket.readinto(buffer) for _ in range(2)] == [3, None]


def test_esp_nows_table_of_peers_is_read_only(espnow):
    with pytest.raises(TypeError):
        espnow.peers_table.clear()
