"""Adds up the charge that a board draws, from the state that its firmware has put it in."""

from dataclasses import dataclass

from freshmote_boards import Board


@dataclass(frozen=True)
class MeterReading:
    millicoulombs: float
    radio_seconds: float


class Meter:
    def __init__(self, board: Board, floor_ma: float) -> None:
        self._board, self._floor_ma = board, floor_ma
        self._since = self._charge = self._radio_seconds = 0.0
        self._state = self._earlier_state = "off"

    def _milliamps(self, state: str) -> float:
        board = self._board
        chip = {"asleep": board.sleep_ma, "awake": board.cpu_ma, "listening": board.listen_ma}
        return 0.0 if state == "off" else chip[state] + self._floor_ma

    def enter(self, state: str, when: float) -> None:
        """The state is off, asleep, awake or listening."""
        reading = self.read(when)
        self._charge, self._radio_seconds = reading.millicoulombs, reading.radio_seconds
        self._earlier_state, self._state, self._since = self._state, state, when

    def send(self, seconds: float) -> None:
        self._charge += (self._board.send_ma - self._board.listen_ma) * seconds

    def read(self, when: float) -> MeterReading:
        """A board that sleeps has run ahead of `when`, and is then wound back."""
        state = self._state if when >= self._since else self._earlier_state
        seconds = when - self._since
        return MeterReading(
            self._charge + self._milliamps(state) * seconds,
            self._radio_seconds + (state == "listening") * seconds,
        )


def drain(
    first: MeterReading, last: MeterReading, seconds: float, battery_mah: float | None
) -> dict[str, float | None]:
    average = max(0.0, last.millicoulombs - first.millicoulombs) / seconds
    return {
        "average_ma": average,
        "radio_share": (last.radio_seconds - first.radio_seconds) / seconds,
        "battery_days": battery_mah / average / 24 if battery_mah and average else None,
    }
