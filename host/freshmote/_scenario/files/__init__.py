"""Reads the file formats that a scenario can name."""
