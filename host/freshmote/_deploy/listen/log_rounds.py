"""Numbers a recording's rounds so that they keep pace with time, whatever the network's do."""

from dataclasses import dataclass

_PACE_ERROR = 0.02  # of the network's clock against the host's; sleeping motes may be 1% off
_LEAST_SLACK_SECONDS = 0.5


@dataclass
class LogRounds:
    """A recorded round is the network's plus `shift`, which changes when that count restarts."""

    period: float
    shift: int = 0
    latest: int | None = None  # as recorded
    began: float = 0.0  # the latest, in seconds

    def follows(self, number: int, began: float) -> bool:
        """Does the network's round `number` belong to the count that was last recorded?"""
        if self.latest is None:
            return True
        elapsed = began - self.began
        slack = max(self.period / 2, _LEAST_SLACK_SECONDS) + _PACE_ERROR * abs(elapsed)
        return abs((number + self.shift - self.latest) * self.period - elapsed) <= slack

    def place(self, number: int, began: float) -> int | None:
        """The round's number in the recording, or None if that has it already."""
        if self.latest is not None and not self.follows(number, began):
            self.shift = self.latest + max(1, round((began - self.began) / self.period)) - number
        if self.latest is not None and number + self.shift <= self.latest:
            return None
        self.latest, self.began = number + self.shift, began
        return self.latest
