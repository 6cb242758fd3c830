"""Sizes past which input is refused before any work is done on it."""

STATES = 512
NODES = 2000
READINGS = 4096  # all nodes' sensors together
NESTING = 32
NAME_LENGTH = 200
SCHEDULE_CELLS = 1 << 27  # graphs times distinct links
SCENARIO_BYTES = 16 << 20
MATRIX_BYTES = 32 << 20  # unpacked
LOG_BYTES = 256 << 20  # traces, readings and links, unpacked
LOG_CELLS = 1 << 26  # rounds times sensors in a replay
SWEEP_POINTS = 10_000
SWEEP_RUNS = 1_000_000
PASSES = 16
PERIOD_SECONDS = 86400
UPDATED_NODES = 96  # each has a status in one frame
