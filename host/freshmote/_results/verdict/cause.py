"""One reason to doubt a run."""

from typing import NamedTuple

GOOD, MIXED, BAD = GRADES = ("good", "mixed", "bad")


class Cause(NamedTuple):
    grade: str  # the best verdict that it leaves
    sentence: str


def worst_grade(causes: list[Cause]) -> str:
    return max((cause.grade for cause in causes), key=GRADES.index, default=GOOD)
