"""Stand-ins for hardware, and harnesses, written to run on MicroPython too."""
