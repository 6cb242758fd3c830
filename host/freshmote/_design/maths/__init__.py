"""The split and its gains, in floating point."""
