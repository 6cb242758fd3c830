"""The serial framing survives any payload, lost bytes and boot banners."""

from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from freshmote_bridge.cpython_port import stock_firmware
from support.fuzz import fuzz_serial, spelt

packets = stock_firmware().serial.packets


def found_in(stream):
    decoder = packets.Decoder(300)
    return [bytes(decoder.packet[:size]) for byte in stream if (size := decoder.feed(byte))]


def test_all_256_byte_values_travel_as_printable_text():
    packet = bytes(range(256))
    assert all(32 < character < 127 for character in spelt(packet))
    assert found_in(spelt(packet)) == [packet]


def test_the_checksum_is_rfc_4880s():
    assert packets._crc24(b"123456789", 9) == 0x21CF02


def test_the_longest_packet_to_a_board_fits_an_esp32s_input_ring():
    assert len(spelt(bytes(packets.HEADER + packets.MOST_TO_BOARD))) <= 259


@given(st.binary(min_size=2, max_size=200), st.binary(), st.data())
def test_noise_and_a_packet_with_bytes_missing_cost_only_that_packet(packet, noise, data):
    text = spelt(packet)
    start = data.draw(st.integers(0, len(text) - 1))
    stop = data.draw(st.integers(start + 1, len(text)))
    stream = b"ets Jul 29 2019 {rst:0x1\r\n" + noise + b"\n" + text[:start] + text[stop:] + text
    assert found_in(stream)[-1:] == [packet]
    assert set(found_in(stream)) == {packet}


def test_a_repeated_packet_is_answered_again_but_carried_out_once():
    handled, written = [], []
    tether = SimpleNamespace(request=bytearray(250), reply=bytearray(b"ok"))
    tether.handle = lambda length: handled.append(bytes(tether.request[:length])) or 2
    halves = spelt(b"\x01\x01ab"), spelt(b"\x02\x00cd")
    stream = bytearray(2 * halves[0] + 2 * halves[1])
    console = SimpleNamespace(
        read=lambda wait: stream.pop(0), write=lambda text, size: written.append(text[:size])
    )
    link = stock_firmware().serial.link.SerialLink(tether, console)
    while stream:
        link.poll()
    assert handled == [b"abcd"]
    assert found_in(b"".join(written)) == [b"\x01\x00"] * 2 + [b"\x02\x00ok"] * 2


def test_mutated_commands_and_text_raise_nothing():
    outcomes = fuzz_serial(3000, seed=0)
    assert min(outcomes["answered"], outcomes["ignored"]) > 500
