"""Each sensor's health over a run, and which sensors that puts the blame on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from freshmote_fw import formats
from freshmote_sim.arrays import Indices, Mask

from ..._design.maths.diagnosis import peers_of
from ..._scenario.model import Model
from .tallies import Tally

LEFT_OUT = ("stuck", "outvoted")
_LASTING = 50  # readings; a real step or a stroke of chance leaves a sensor suspect for fewer
_UNNOTICED = 128  # readings that a fault may have spoilt before it was found


class Spell(NamedTuple):
    """Rounds in which a sensor had one health, other than ok."""

    row: int  # of the plant's c
    health: str
    first: int
    last: int

    @property
    def rounds(self) -> int:
        return self.last - self.first + 1

    def overlaps(self, other: "Spell") -> bool:
        return self.first <= other.last and other.first <= self.last


class Findings(NamedTuple):
    """The spells that count against a run, each list in the order of time."""

    left_out: list[Spell]
    disputed: list[Spell]  # suspect, along with another sensor of the same thing
    doubted: list[Spell]  # suspect alone, so the model may be what is wrong

    @property
    def failures(self) -> list[Spell]:
        """Those in which some sensor, and not the model, was wrong."""
        return self.left_out + self.disputed


def changes(before: Indices, health: Indices) -> Iterator[tuple[int, int, str]]:
    """The round, the sensor and its new health, in (rounds, sensors) that follow `before`."""
    for k, at in np.argwhere(np.diff(health, axis=0, prepend=before[None])).tolist():
        yield k, at, formats.HEALTHS[health[k, at]]


class HealthRecord:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._latest = np.full(len(model.sensor_rows), formats.OK)
        self.rounds = 0
        self.changes: list[tuple[int, int, str]] = []  # the round, the row of c, and the health

    def add(self, health: Indices) -> None:
        rows = self._model.sensor_rows
        self.changes += [
            (self.rounds + k, rows[at], word) for k, at, word in changes(self._latest, health)
        ]
        self._latest, self.rounds = health[-1], self.rounds + len(health)

    def _spells(self) -> list[Spell]:
        ends, spells = dict.fromkeys(self._model.sensor_rows, self.rounds), []
        for k, row, health in reversed(self.changes):
            if health != "ok":
                spells.append(Spell(row, health, k, ends[row] - 1))
            ends[row] = k
        return spells[::-1]

    def summary(self) -> dict[str, dict[str, Tally]]:
        """By sensor, the rounds of each health other than ok."""
        found: dict[int, dict[str, Tally]] = {row: {} for row in self._model.sensor_rows}
        for row, health, first, last in self._spells():
            tally = found[row].setdefault(health, {"count": 0, "first_round": first})
            tally |= {"count": tally["count"] + last - first + 1, "last_round": last}
        return {self._model.channels[row].name: tallies for row, tallies in found.items()}

    def findings(self) -> Findings:
        spells = self._spells()
        found = Findings([spell for spell in spells if spell.health in LEFT_OUT], [], [])
        onsets = np.array([spell.first for spell in found.left_out])
        long = _LASTING / self._model.plant.shares
        # A failed sensor casts doubt on sound ones until it is left out, which then clears them.
        lasting = [
            spell
            for spell in spells
            if spell.health == "suspect" and spell.rounds > long[spell.row]
            if spell.last == self.rounds - 1
            or not (abs(onsets - spell.last) <= long[spell.row]).any()
        ]
        peers = peers_of(self._model) if lasting else []
        for spell in lasting:
            others = (other for other in lasting if other.row in peers[spell.row])
            (found.disputed if any(map(spell.overlaps, others)) else found.doubted).append(spell)
        return found

    def distrusted(self, findings: Findings) -> Mask:
        """(rounds, readings): those that a failure may have spoilt. The slower a drift, the longer
        it goes unnoticed, so a long spell also reaches far back."""
        mask = np.zeros((self.rounds, len(self._model.channels)), bool)
        for spell in findings.failures:
            reach = max(spell.rounds, int(_UNNOTICED / self._model.plant.shares[spell.row]))
            mask[max(0, spell.first - reach) : spell.last + 1, spell.row] = True
        return mask
