"""Recorded readings and deliveries, as loggers and people write them, for a replay."""
