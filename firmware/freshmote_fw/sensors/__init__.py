"""Readings from the board, and a driver for each sensor chip."""
