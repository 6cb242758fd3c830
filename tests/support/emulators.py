"""Fetches and builds what the emulators need, which the first test to want it would else wait for.

It needs no package, so `make test` runs it while pip is still installing.
"""

import os

from support import pico_image, qemu_build

if __name__ == "__main__":
    if "FRESHMOTE_PICO_UF2" not in os.environ:
        pico_image.fetch()
    for cpu in (qemu_build.XTENSA, qemu_build.RISCV, qemu_build.ARM):
        if not cpu.missing_packages():  # the tests name what is missing
            qemu_build.interpreter(cpu)
