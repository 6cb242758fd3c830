"""What an emulated board's sensors measure: a still room, or one that moves with the clock."""

import math
import random
import time

# Per quantity: its usual value, and the size of its swings.
_ROOM = {"temperature": (21.5, 1.0), "humidity": (45.0, 4.0), "pressure": (1013.25, 0.6)}
# Each swing's length in rounds, its size, and by how many rounds each board lags the one before.
_SWINGS = ((900, 1.2, 40), (170, 0.4, 9), (47, 0.1, 5))
_NOISE = 0.02  # of a swing, at most


class Surroundings:
    """`motion` has the scenario's `period`, the board's `place`, and `volts`: for some pins, their
    usual value and swing. Time counts in rounds, so that a short log shows as much as a long one.
    """

    motion: "dict | None" = None

    def sense(self, quantity: str, when: float) -> float:
        usual, size = _ROOM[quantity]
        return usual + size * self._swing(when, len(quantity))

    def processor(self) -> float:
        """In °C."""
        return 27 + 3 * self._swing(time.time_ns() / 1e9, 0)

    def volts(self, pin: object) -> float:
        usual, size = (self.motion["volts"] if self.motion else {}).get(str(pin), (1.65, 0.2))
        return usual + size * self._swing(time.time_ns() / 1e9, pin if isinstance(pin, int) else 0)

    def _swing(self, when: float, phase: int) -> float:
        """Within ±2."""
        if not self.motion:
            return 0.0
        k, place = when / self.motion["period"], self.motion["place"]
        total = random.uniform(-_NOISE, _NOISE)
        for rounds, size, lag in _SWINGS:
            total += size * math.sin(2 * math.pi * ((k - lag * place) / rounds % 1) + phase)
        return total
