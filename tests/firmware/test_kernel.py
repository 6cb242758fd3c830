"""The kernels against exact fractions, on CPython, on 64-bit MicroPython and on the Pico."""

import ast
import math
import random
import struct
import subprocess
from fractions import Fraction
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshmote_bridge.cpython_port import Firmware, stock_firmware
from freshmote_bridge.toolchain import FIRMWARE, compile_firmware, find_tool
from freshmote_sim.rp2040 import Pico

LOW, HIGH = -(2**31), 2**31 - 1
EDGES = [LOW, LOW + 1, -65536, -32769, -32768, -1, 0, 1, 32767, 32768, 65535, HIGH]


def row(dest, shift, coefficients):
    run = struct.pack(f"<HH{len(coefficients)}i", 0, len(coefficients), *coefficients)
    return struct.pack("<HH", dest, shift) + run + bytes(4)


def exact(shift, coefficients, operands):
    total = sum(Fraction(c, 2**shift) * z for c, z in zip(coefficients, operands, strict=False))
    nearest = math.floor(total + Fraction(1, 2))
    return max(LOW, min(HIGH, nearest)), not LOW <= nearest <= HIGH


def within_row_limit(coefficients):
    total = sum(map(abs, coefficients))
    return (
        [int(Fraction(c * 2**30, total)) for c in coefficients] if total > 2**30 else coefficients
    )


int32 = st.one_of(st.integers(LOW, HIGH), st.sampled_from(EDGES))


@given(st.integers(17, 32), st.lists(st.tuples(int32, int32), min_size=1, max_size=40))
def test_a_row_rounds_to_nearest_and_saturates(shift, pairs):
    coefficients, operands = within_row_limit([c for c, _ in pairs]), [z for _, z in pairs]
    work = bytearray(struct.pack(f"<{len(pairs) + 1}i", *operands, 0))
    table = row(len(pairs), shift, coefficients)
    count = stock_firmware().arithmetic.kernel.apply(0, len(table), table, work)
    assert (struct.unpack("<i", work[-4:])[0], count) == exact(shift, coefficients, operands)


def many_rows():
    rng = random.Random(5)
    operands = EDGES + [rng.randint(LOW, HIGH) >> rng.randrange(20) for _ in range(28)]
    table, results = b"", []
    for dest in range(40, 440):
        values = [rng.choice([rng.randint(LOW, HIGH), *EDGES]) for _ in range(rng.randint(1, 40))]
        values = within_row_limit([value >> rng.choice([0, 0, 9]) for value in values])
        shift = rng.randint(17, 32)
        table += row(dest, shift, values)
        results.append(exact(shift, values, operands))
    files = {"table": table, "work": struct.pack("<40i", *operands) + bytes(1600)}
    return files, ([value for value, _ in results], sum(over for _, over in results))


PROGRAM = """
import struct
from freshmote_fw.arithmetic.%s import apply
table, work = open('table', 'rb').read(), bytearray(open('work', 'rb').read())
count = apply(0, len(table), table, work)
print((list(struct.unpack_from('<400i', work, 160)), count))
"""


def test_viper_is_exact_on_64_bit_words(tmp_path):
    files, expected = many_rows()
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    command = [find_tool("micropython"), "-c", PROGRAM % "kernel"]
    printed = subprocess.check_output(command, cwd=tmp_path, env={"MICROPYPATH": FIRMWARE.parent})
    assert ast.literal_eval(printed.decode()) == expected
    assert 40 < expected[1] < 360


def test_viper_and_thumb_are_exact_on_the_pico(uf2):
    files, expected = many_rows()
    pico = Pico({**compile_firmware("armv6m"), **files})
    for module in ("kernel", "kernel_thumb"):
        assert ast.literal_eval(pico.run(PROGRAM % module + "del table")) == expected
    choose = "from freshmote_fw.arithmetic import selftest, kernel_thumb\n"
    choose += "print(selftest.choose_kernel()[0])\n"
    spoil = "kernel_thumb.apply = lambda *given: 0\nprint(selftest.choose_kernel()[0])"
    assert pico.run(choose + spoil).split() == ["thumb", "viper"]


@pytest.mark.parametrize("march", ["armv6m", "armv7m", "xtensawin", "rv32imc"])
def test_the_firmware_compiles_for(march):
    files = compile_firmware(march)
    assert files["freshmote_fw/arithmetic/kernel.mpy"][:2] == b"M\x06"
    assert ("freshmote_fw/arithmetic/kernel_thumb.mpy" in files) == march.startswith("arm")


def test_viper_code_avoids_what_micropython_miscompiles():
    """Unary - and ~ can overwrite their operand, and a very long function hangs an RP2350."""
    functions = [
        node
        for path in FIRMWARE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if "micropython.viper" in map(ast.unparse, getattr(node, "decorator_list", ()))
    ]
    assert len(functions) > 5
    for function in functions:
        parts = list(ast.walk(function))
        assert not any(isinstance(part, ast.USub | ast.Invert) for part in parts), function.name
        assert sum(isinstance(part, ast.stmt) for part in parts) < 100, function.name


@pytest.mark.parametrize(
    ("module", "right", "wrong"),
    [
        ("kernel", "w[dest + 1] = c & 0xFFFF", "pass"),  # a store that does not land
        ("kernel", "middle = 1 << (shift - 1)", "middle = 0"),
        ("kernel", " + (low & 0xFFFF)\n", "\n"),
        ("cmac", "return difference == 0", "return True"),
    ],
)
def test_the_start_up_test_refuses_wrong_arithmetic(module, right, wrong):
    firmware = Firmware(
        edit=lambda name, text: text.replace(right, wrong) if name.endswith(module) else text
    )
    with pytest.raises(RuntimeError, match="self-test"):
        firmware.arithmetic.selftest.choose_kernel()


def test_the_self_test_notices_a_cipher_that_does_not_chain_between_calls():
    class Forgetful:
        def __init__(self, *settings):
            self._settings = settings

        def encrypt(self, *buffers):
            return Firmware().arithmetic.cmac.aes(*self._settings).encrypt(*buffers)

    with pytest.raises(RuntimeError, match="AES-CMAC is wrong"):
        Firmware({"cryptolib": SimpleNamespace(aes=Forgetful)}).arithmetic.selftest.choose_kernel()
