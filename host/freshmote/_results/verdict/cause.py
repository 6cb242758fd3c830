"""The grades of a verdict, and the causes that lower it."""

from typing import Any, NamedTuple

Summary = dict[str, Any]
GOOD, MIXED, BAD = GRADES = ("good", "mixed", "bad")


class Cause(NamedTuple):
    grade: str  # the best verdict that it leaves
    sentence: str


def worst_first(causes: list[Cause]) -> list[Cause]:
    return sorted(causes, key=lambda cause: -GRADES.index(cause.grade))


def is_replay(summary: Summary) -> bool:
    """A replay has no truth, so its motes are scored on how well they predict the readings."""
    return "prediction_error" in summary
