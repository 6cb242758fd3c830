"""What the user's own code on a mote sees. This class is public (docs/reference/python.md)."""

from . import formats
from .mote import Mote
from .rule.index import OMEGA


class Estimate:
    """Passed to the app's on_round(). States and sources are given by name or by number."""

    SATURATED = formats.SATURATED
    PAST_CERTIFIED_AGE = formats.PAST_CERTIFIED_AGE
    PAST_SAFE_GAP = formats.PAST_SAFE_GAP
    REJOINING = formats.REJOINING
    NO_READING = formats.NO_READING
    RADIO_DOWN = formats.RADIO_DOWN
    READING_SET_ASIDE = formats.READING_SET_ASIDE
    GAVE_UP = formats.GAVE_UP
    CLOCK_IN_DOUBT = formats.UNSYNCHRONISED

    def __init__(self, mote: Mote, config: dict) -> None:
        self.states: list[str] = config["states"]
        self.sources: list[str] = config["sources"]
        self.health = 0  # the flags above, as of the readings that the estimate holds
        self._mote = mote
        self._units = config["units"]
        self._offsets = config["offsets"]
        self._error_bars = config.get("error_bars")
        self._inputs = config.get("inputs", {})

    @property
    def round(self) -> int:
        return self._mote.round

    def value(self, state: str | int) -> float:
        """In the state's own units. A float, so this allocates, unlike the round itself."""
        i = self._place(state)
        counts = self._mote.observer.work[self._mote.image.x_at // 4 + i]
        return counts * self._units[i] + self._offsets[i]

    def deviation(self, state: str | int) -> float:
        """The standard deviation of value(state), at the copies' present ages. It reads flash."""
        i = self._place(state)
        if not self._error_bars:
            raise ValueError("this board has no error bars; run `freshmote flash` again")
        from .rule import error_bars  # an app that never asks pays no RAM for it

        observer, sources = self._mote.observer, range(len(self.sources))
        return error_bars.deviation(
            self._error_bars,
            (observer.fusion.chosen[i] if observer.fusion else 0) * len(self.states) + i,
            [observer.freshness.ages[j] for j in sources],
            [observer.uncertainty_index(j) for j in sources],
        )

    def set_input(self, name: str, value: float) -> None:
        """Give an input that this mote knows, in its own units. It holds until it is set again."""
        if name not in self._inputs:
            known = ", ".join(self._inputs) or "none"
            raise ValueError(
                "this mote does not set the input " + repr(name) + "; it sets " + known
            )
        if value != value:
            raise ValueError("the input " + repr(name) + " must be a number, not nan")
        row, unit, zero = self._inputs[name]
        counts = round(max(-4e9, min(4e9, (value - zero) / unit)))
        # Clamped again as an int: a board's float cannot hold 2**31 - 1.
        self._mote.observer.readings.hold(row, min(formats.FULL_SCALE, counts))

    def _place(self, state: str | int) -> int:
        if isinstance(state, str):
            return self.states.index(state)
        return range(len(self.states))[state]

    def age(self, source: str | int) -> int | None:
        """How many rounds old the news of that source is; None if it was never heard."""
        j = self.sources.index(source) if isinstance(source, str) else source
        age = self._mote.observer.freshness.ages[j]
        return None if age == OMEGA else age
