"""The freshness index of Mitra, Richards, Bagchi and Sundaram, section 4."""

from array import array

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import ptr16

OMEGA = const(0xFFFF)  # "never heard"; above every age, so cases 1 and 2 are one comparison
OLDEST = const(0xFFFE)
NOBODY = const(-1)
_ITSELF = const(0)  # a rank before every sender's, so an equal age never displaces the node's own


@micropython.viper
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
        self._substates = substates
        self._donor_ages = array("H", [OMEGA] * substates)
        self._donor_ranks = array("H", [_ITSELF] * substates)
        self._max_age = max_age
        self.restart(False)

    def restart(self, late: bool) -> None:
        """Forget everything. A late source is no authority: the network may know better."""
        self.rounds_up = 0  # saturates like an age
        self.patience = self._max_age  # rounds for which a late source waits for a copy
        for j in range(self._substates):
            self.ages[j] = OMEGA
        if self.own != NOBODY and not late:
            self.ages[self.own] = 0
        self.open_round()

    @micropython.viper
    def open_round(self) -> int:
        ages = ptr16(self.ages)
        donor_ages = ptr16(self._donor_ages)
        donor_ranks = ptr16(self._donor_ranks)
        for j in range(int(self._substates)):
            donor_ages[j] = ages[j]
            donor_ranks[j] = _ITSELF
        return 0

    @micropython.viper
    def prefers(self, j: int, age: int, sender: int) -> bool:
        """Is this offer the argmin so far? Among equals the node listed first wins."""
        if j == int(self.own) and ptr16(self.ages)[j] != OMEGA:
            return False
        youngest = ptr16(self._donor_ages)[j]
        if age < youngest:
            return True
        return age == youngest and 1 + sender < ptr16(self._donor_ranks)[j]

    @micropython.viper
    def adopt(self, j: int, age: int, sender: int) -> int:
        ptr16(self._donor_ages)[j] = age
        ptr16(self._donor_ranks)[j] = 1 + sender
        return 0

    def close_round(self, corrected: bool) -> None:
        """Age every copy; a source that corrected its substate with a reading is at 0."""
        self.rounds_up = older(self.rounds_up)
        self._age_copies()
        if corrected and (self.ages[self.own] != OMEGA or self.rounds_up >= self.patience):
            self.ages[self.own] = 0

    @micropython.viper
    def _age_copies(self) -> int:
        ages = ptr16(self.ages)
        donor_ages = ptr16(self._donor_ages)
        for j in range(int(self._substates)):
            ages[j] = int(older(donor_ages[j]))
        return 0

    def taken_back(self) -> int:
        """The age of the copy of its own substate that a late source has adopted, or OMEGA."""
        return self._donor_ages[self.own] if self.ages[self.own] == OMEGA else OMEGA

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

    @micropython.viper
    def best_fallback(self, fallbacks: object) -> int:
        """Which sets aside the most silence and the fewest live sources, counted from 1; or 0.

        Each fallback is a count, and then that many substates. A count of 0 ends the list.
        """
        max_age = int(self._max_age)
        if int(self.longest_silence()) <= max_age:
            return 0
        ages = ptr16(self.ages)
        f = ptr16(fallbacks)
        best = 0
        best_score = 0
        number = 0
        at = 0
        while f[at]:
            score = 0
            number += 1
            last = at + f[at]
            while at < last:
                at += 1
                silence = ages[f[at]]
                if silence == OMEGA:
                    silence = int(self.rounds_up)
                if silence > max_age:
                    score += silence + 2 * int(self._substates)  # outweighs all that are live
                elif f[at] == int(self.own):
                    score -= 2
                else:
                    score -= 1
            if score > best_score:
                best = number
                best_score = score
            at += 1
        return best
