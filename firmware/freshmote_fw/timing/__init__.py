"""Rounds with no host: the clock, its synchronisation, the slots and sleep."""
