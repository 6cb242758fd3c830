import os
import sys
import warnings
from importlib import import_module

from support import pico_image
from support.shared import SHARED

NAMES = (
    "emulator",
    "commands",
    "scaling",
    "logs",
    "verdict",
    "accuracy",
    "start",
    "diagnosis",
    "bars",
    "kernels",
    "rounds",
    "field",
    "sleep",
    "updates",
    "fit",
)

if not SHARED.exists():
    sys.exit(f"The benchmarks' plants are not in {SHARED}.")
os.environ.setdefault("FRESHMOTE_PICO_UF2", str(pico_image.fetch()))
warnings.simplefilter("ignore")
for name in sys.argv[1:] or NAMES:
    module = import_module(f"bench.{name}")
    print(f"\n{module.__doc__.splitlines()[0]}")
    for line in module.measure():
        print(f"  {line}", flush=True)
