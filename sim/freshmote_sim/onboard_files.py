"""Where the stand-in hardware lies. It runs under MicroPython, so it is copied or mounted."""

from pathlib import Path

ONBOARD = Path(__file__).parent / "onboard"
