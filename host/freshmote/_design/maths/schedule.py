"""Gains that follow the start and the gaps."""

from dataclasses import dataclass

from freshmote_sim.arrays import Floats


@dataclass(frozen=True)
class Level:
    """How sure a source is of its substate. A copy carries its level's number."""

    covariance: Floats  # (size, size): of the substate's error at age 0, in units of range
    age: int  # at which copies are typically held, given the gaps that led here


@dataclass(frozen=True)
class Schedule:
    levels: list[Level]  # level 0 is the steady state with a reading in every round
    usual_levels: dict[int, float]  # once settled, under the stated gaps: each one's share
