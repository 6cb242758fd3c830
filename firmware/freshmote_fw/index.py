"""The freshness index of Mitra, Richards, Bagchi and Sundaram, section 4."""

from array import array

from micropython import const

OMEGA = const(0xFFFF)  # "never heard"; above every age, so cases 1 and 2 are one comparison
OLDEST = const(0xFFFE)
NOBODY = const(-1)  # sorts before every node, so an equal age never displaces the node's own


def older(age: int) -> int:
    """The age one round later. Omega stays omega, and a real age never reaches it."""
    if age >= OLDEST:
        return age
    return age + 1


class Freshness:
    """One node's ages, and whose copy of each substate it will use in this round."""

    def __init__(self, substates: int, own: int, max_age: int) -> None:
        self.own = own  # the substate that this node sources, or NOBODY
        self.ages = array("H", [OMEGA] * substates)
        self._donor_ages = array("H", [OMEGA] * substates)
        self._donors = array("h", [NOBODY] * substates)
        self._max_age = max_age
        self.restart(False)

    def restart(self, late: bool) -> None:
        """Forget everything. A late source is no authority: the network may know better."""
        self.rounds_up = 0  # saturates like an age
        for j in range(len(self.ages)):
            self.ages[j] = self._donor_ages[j] = OMEGA
        if self.own != NOBODY and not late:
            self.ages[self.own] = 0
        self.open_round()

    def open_round(self) -> None:
        for j in range(len(self.ages)):
            self._donor_ages[j] = self.ages[j]
            self._donors[j] = NOBODY

    def prefers(self, j: int, age: int, sender: int) -> bool:
        """Is this offer the argmin so far? Among equals the node listed first wins."""
        if j == self.own and self.ages[j] != OMEGA:
            return False
        if age < self._donor_ages[j]:
            return True
        return age == self._donor_ages[j] and sender < self._donors[j]

    def adopt(self, j: int, age: int, sender: int) -> None:
        self._donor_ages[j] = age
        self._donors[j] = sender

    def close_round(self, corrected: bool) -> None:
        """Age every copy; a source that corrected its substate with a reading is at 0."""
        self.rounds_up = older(self.rounds_up)
        for j in range(len(self.ages)):
            self.ages[j] = older(self._donor_ages[j])
        if corrected and (self.ages[self.own] != OMEGA or self.rounds_up >= self._max_age):
            self.ages[self.own] = 0

    def silence(self, j: int) -> int:
        """Rounds without news of substate j: its age, or the node's uptime if never heard."""
        return self.rounds_up if self.ages[j] == OMEGA else self.ages[j]
