"""Follows a network that runs on its own: through a mote, a spare board, or UDP."""
