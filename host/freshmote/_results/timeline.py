"""Rounds in the user's own time."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from .._design.presentation.describe import counted


@dataclass(frozen=True)
class Timeline:
    period: float
    start: datetime | None = None  # of round 0, if a log dates it

    def moment(self, k: int, separator: str = "T") -> str:
        assert self.start
        return (self.start + timedelta(seconds=k * self.period)).isoformat(separator)

    def seconds(self, rounds: int) -> str:
        value = rounds * self.period
        return f"{value:,.0f} s" if value >= 1000 else f"{value:.4g} s"

    def duration(self, rounds: int) -> str:
        return f"{counted(rounds, 'round')} ({self.seconds(rounds)})"

    def lasting(self, rounds: int, last: int) -> str:
        return f"for {self.duration(rounds)}, {self.during(last - rounds + 1, last)}"

    def at(self, k: int) -> str:
        date = f", {self.moment(int(k), ' ')}" if self.start else ""
        return f"round {k} ({self.seconds(k)}{date})"

    def during(self, first: int, last: int) -> str:
        return (
            f"in {self.at(first)}" if first == last else f"from {self.at(first)} to {self.at(last)}"
        )
