"""Reads scenarios and the files that they name."""
