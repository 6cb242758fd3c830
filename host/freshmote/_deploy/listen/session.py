"""Passes each round that is heard to the files, the table and the broker, and reports silences."""

from collections.abc import Sequence
from contextlib import closing
from typing import Protocol

from ..._design.candidate import Candidate
from ..._errors import warn
from ..._interrupts import stop_requests
from .recording import Recording
from .snapshot import HeardRound, Interpreter, Snapshot, Snapshots, now

_GRACE_SECONDS = 2.0
_OVERDUE_ROUNDS = 2
_JOINING_WINDOWS = 3  # that a follower may need for its first round


class Audience(Protocol):
    def show(self, heard: HeardRound) -> None: ...

    def go_stale(self) -> None: ...


def follow(
    way: Snapshots,
    candidate: Candidate,
    audiences: Sequence[Audience],
    recording: Recording | None,
    rounds: int | None,
) -> int:
    """Runs until `rounds` or Ctrl-C, and returns how many rounds were heard."""
    model, interpreter = candidate.model, Interpreter(candidate)
    fresh_for = _OVERDUE_ROUNDS * model.period + _GRACE_SECONDS
    stale_at = now() + fresh_for + _JOINING_WINDOWS * model.radio.every * model.period
    count, latest = 0, -1
    told: set[str] = set()  # the reasons given for this silence
    with stop_requests() as stop, closing(way):
        for news in way:
            if isinstance(news, Snapshot):
                heard = interpreter.of(news)
                if heard.round <= latest:
                    warn(f"round {heard.round} follows round {latest}: the count has restarted")
                count, latest = count + 1, heard.round
                if recording:
                    recording.add(news, heard)
                if now() < news.began + fresh_for:  # else this program has been held up
                    if told:
                        warn(f"hearing the network now, in round {heard.round}")
                    stale_at, told = news.began + fresh_for, set()
                    for audience in audiences:
                        audience.show(heard)
            elif now() > stale_at and news not in told:
                warn(f"hearing nothing, so every state is stale: {news}")
                told.add(news)
                for audience in audiences:
                    audience.go_stale()
            if recording:
                recording.sync_if_due()
            if stop.is_set() or count == rounds:
                break
    return count
