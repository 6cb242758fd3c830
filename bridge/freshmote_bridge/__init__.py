"""How a computer compiles, loads and talks to the firmware, on real boards or emulated."""
