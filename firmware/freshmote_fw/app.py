"""Calls the user's on_round(), whose failures must not stop the rounds."""

import sys

import micropython

from .estimate import Estimate
from .mote import Mote


class App:
    def __init__(self, mote: Mote, config: dict) -> None:
        self._on_round = __import__(config["app"]).on_round
        self._estimate = Estimate(mote, config)
        self._has_failed = False

    @micropython.native  # as bytecode, its frame would come from the heap
    def call(self, health: int) -> None:
        self._estimate.health = health
        try:
            self._on_round(self._estimate)
        except Exception as error:
            if not self._has_failed:  # once only: printing to an unread port stalls the rounds
                sys.print_exception(error)
            self._has_failed = True
