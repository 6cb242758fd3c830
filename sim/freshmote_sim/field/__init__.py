"""Motes with no host, in simulated time."""
