"""A 16 x 16 matrix times a vector on the emulated RP2040, in cycles per multiply-add."""

import numpy as np

from freshmote._design.target.image import encode_rows
from freshmote._design.target.quantise import integer_matrix
from freshmote_bridge.toolchain import compile_firmware
from freshmote_sim.rp2040 import CYCLES_PER_US, Pico

PROGRAM = """
import gc, machine, time
from array import array
from freshmote_fw.arithmetic import kernel, kernel_thumb

def float_lists(a, x, out, n):
    for i in range(n):
        row, total = a[i], 0.0
        for j in range(n):
            total += row[j] * x[j]
        out[i] = total

def microseconds(function, *arguments):
    gc.collect()
    interrupts = machine.disable_irq()
    start = time.ticks_us()
    function(*arguments)
    end = time.ticks_us()
    machine.enable_irq(interrupts)
    return time.ticks_diff(end, start)

table, work = open("table", "rb").read(), array("i", {counts} * 2)
print(microseconds(float_lists, {a}, {x}, [0.0] * 16, 16))
for module in kernel, kernel_thumb:
    print(microseconds(module.apply, 0, len(table), table, work))
"""


def measure():
    rng = np.random.default_rng(0)
    a, x = rng.uniform(-0.2, 0.2, (16, 16)).round(5), rng.uniform(-1, 1, 16).round(5)
    table = encode_rows(integer_matrix(a), 16, np.arange(16)).data
    program = PROGRAM.format(a=a.tolist(), x=x.tolist(), counts=(x * 2**30).astype(int).tolist())
    printed = Pico({**compile_firmware("armv6m"), "table": table}).run(program)
    floats, viper, thumb = (int(us) * CYCLES_PER_US / 256 for us in printed.split())
    yield f"float lists {floats:.0f}"
    yield f"viper {viper:.0f}: {floats / viper:.1f} times as fast (target 12)"
    yield f"assembly {thumb:.1f}: {floats / thumb:.1f} times as fast (target 50)"
