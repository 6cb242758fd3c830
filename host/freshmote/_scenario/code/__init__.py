"""Finds a node's own MicroPython code, and what it imports."""
