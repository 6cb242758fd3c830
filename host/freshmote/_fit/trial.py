"""Tries a fitted scenario on motes: whether it runs, and how it rides out a silent sensor."""

import warnings

import numpy as np

from freshmote_sim.arrays import Floats, Mask

from .._design.design import design
from .._errors import DesignError, FreshmoteWarning
from .._run import run
from .._scenario.scenario import Scenario
from .recording import Recording

_ROUNDS = 2000
_SILENCE = 12  # rounds
_SETTLING = 48


def split_of(scenario: Scenario) -> str:
    """Raises DesignError where `design` does."""
    with warnings.catch_warnings(action="ignore", category=FreshmoteWarning):
        return design(scenario).split


def errors_with_silences(scenario: Scenario, recording: Recording, is_wild: Mask) -> Floats:
    """Each sensor's RMS error at its own mote over the log's end, as the motes fall silent in turn.

    Raises DesignError if a 32-bit value saturates.
    """
    readings = recording.log.readings[-_ROUNDS:]
    nodes = np.array([recording.nodes.index(signal.node) for signal in recording.sensors])
    sensors, turns = np.arange(len(nodes)), np.unique(nodes, return_inverse=True)[1]
    block = np.arange(len(readings))[:, None] // _SILENCE
    given = readings.copy()
    given[:, sensors] = np.where(
        (block % 2 == 1) & (block // 2 % (turns.max() + 1) == turns), np.nan, readings[:, sensors]
    )
    by_node = [*np.argsort(nodes, kind="stable"), *range(len(nodes), len(recording.signals))]
    with warnings.catch_warnings(action="ignore", category=FreshmoteWarning):
        result = run(scenario, readings=given[:, by_node], engine="fixed")
    if result.summary["saturated"]:
        raise DesignError("its values overflow 32 bits in a replay of the log")
    misses = result.estimates[:, nodes, sensors] - readings[:, sensors]
    is_scored = np.isfinite(misses) & ~is_wild[-_ROUNDS:]
    is_scored[: min(_SETTLING, len(readings) // 4)] = False
    squares = np.where(is_scored, misses, 0) ** 2
    return np.asarray(np.sqrt(squares.sum(axis=0) / np.maximum(is_scored.sum(axis=0), 1)))
