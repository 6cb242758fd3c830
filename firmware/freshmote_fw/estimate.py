"""What the user's own code on a mote sees. This class is public; docs/boards.md describes it."""

from . import formats
from .index import OMEGA
from .mote import Mote


class Estimate:
    """Passed to the app's on_round(). States and sources are given by name or by number."""

    SATURATED = formats.SATURATED
    PAST_CERTIFIED_AGE = formats.PAST_CERTIFIED_AGE
    PAST_SAFE_GAP = formats.PAST_SAFE_GAP
    REJOINING = formats.REJOINING
    NO_READING = formats.NO_READING
    RADIO_DOWN = formats.RADIO_DOWN

    def __init__(self, mote: Mote, config: dict) -> None:
        self.states: list[str] = config["states"]
        self.sources: list[str] = config["sources"]
        self.health = 0  # the flags above, for the round just ended
        self._mote = mote
        self._units = config["units"]
        self._offsets = config["offsets"]

    @property
    def round(self) -> int:
        return self._mote.round

    def value(self, state: str | int) -> float:
        """In the state's own units. A float, so this allocates, unlike the round itself."""
        i = self.states.index(state) if isinstance(state, str) else range(len(self.states))[state]
        counts = self._mote.observer.work[self._mote.image.x_at // 4 + i]
        return counts * self._units[i] + self._offsets[i]

    def age(self, source: str | int) -> int | None:
        """How many rounds old the news of that source is; None if it was never heard."""
        j = self.sources.index(source) if isinstance(source, str) else source
        age = self._mote.observer.freshness.ages[j]
        return None if age == OMEGA else age
