"""The freshness index of Mitra, Richards, Bagchi and Sundaram, section 4.

A round is open_round(), then adopt() for each offer that the node prefers(), then close_round().
radio/pieces.py spells out those two for a frame's pieces, since a call per piece costs too much.
"""

from array import array

import micropython
from micropython import const

from ..arithmetic.buffers import bind_methods

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import ptr16, ptr32

OMEGA = const(0xFFFF)  # "never heard"; above every age, so cases 1 and 2 are one comparison
OLDEST = const(0xFFFE)
NOBODY = const(-1)
# An offer is age << 15 | rank, and the least wins. A sender's rank is its number plus one, so the
# node's own copy, of rank 0, wins a tie, and then the node listed first.
RANK_BITS = const(15)


class Freshness:
    """One node's ages, and whose copy of each substate it will use in this round."""

    def __init__(self, substates: int, own: int, max_age: int, first_age: int = 0) -> None:
        self.own = own  # the substate that this node sources, or NOBODY
        self.ages = array("H", [OMEGA] * substates)
        self._substates = substates
        self.best_offers = array("I", [0] * substates)  # so far in this round
        self._parts = self.ages, self.best_offers, own, substates
        self._max_age = max_age
        self._first_age = first_age  # of a source's own substate, before any reading
        bind_methods(self)
        self.restart(False)

    def restart(self, late: bool) -> None:
        """Forget everything. A late source is no authority: the network may know better."""
        self.rounds_up = 0  # saturates like an age
        self.patience = self._max_age  # rounds for which a late source waits for a copy
        for j in range(self._substates):
            self.ages[j] = OMEGA
        if self.own != NOBODY and not late:
            self.ages[self.own] = self._first_age
        self.open_round()

    @micropython.viper
    def open_round(self) -> int:
        held_ages, offers, source_of, substates = self._parts
        ages = ptr16(held_ages)
        best = ptr32(offers)
        for j in range(int(substates)):
            best[j] = ages[j] << RANK_BITS
        own = int(source_of)
        if own >= 0 and ages[own] != OMEGA:
            best[own] = 0  # a source takes no copy of its own substate
        return 0

    @micropython.viper
    def prefers(self, j: int, age: int, sender: int) -> bool:
        """Is this offer the argmin so far?"""
        return (age << RANK_BITS | 1 + sender) < ptr32(self.best_offers)[j]

    @micropython.viper
    def adopt(self, j: int, age: int, sender: int) -> int:
        ptr32(self.best_offers)[j] = age << RANK_BITS | 1 + sender
        return 0

    @micropython.viper
    def close_round(self, renews: bool) -> int:
        """Age every copy. Omega stays omega, and a real age never reaches it.

        In the paper's round, a source that has just used a reading `renews` its own.
        """
        held_ages, offers, source_of, substates = self._parts
        ages = ptr16(held_ages)
        best = ptr32(offers)
        own = int(source_of)
        rounds_up = int(self.rounds_up)
        if rounds_up < OLDEST:
            self.rounds_up = rounds_up + 1
        if own >= 0 and ages[own] != OMEGA:
            best[own] = ages[own] << RANK_BITS
        for j in range(int(substates)):
            age = best[j] >> RANK_BITS
            ages[j] = age + 1 if age < OLDEST else age
        if renews:
            if ages[own] == OMEGA:
                self.renew()
            else:
                ages[own] = 0
        return 0

    @micropython.viper
    def renew(self) -> int:
        """A source that has used a reading is at age 0, unless it still waits for a copy."""
        ages = ptr16(self.ages)
        own = int(self.own)
        if ages[own] != OMEGA or int(self.rounds_up) >= int(self.patience):
            ages[own] = 0
        return 0

    @micropython.viper
    def taken_back(self) -> int:
        """The age of the copy of its own substate that a late source has adopted, or OMEGA."""
        offer = ptr32(self.best_offers)[int(self.own)]
        return offer >> RANK_BITS if offer else OMEGA

    @micropython.viper
    def longest_silence(self) -> int:
        """A source that was never heard has been silent since the node started."""
        ages = ptr16(self.ages)
        longest = 0
        for j in range(int(self._substates)):
            silence = ages[j]
            if silence == OMEGA:
                silence = int(self.rounds_up)
            if silence > longest:
                longest = silence
        return longest
