"""Putting MicroPython, the firmware and a node's image on a board."""
