"""Tries a fitted scenario on motes: whether it runs, and how it copes with a silent sensor."""

import warnings

import numpy as np

from freshmote_sim.arrays import Floats, Mask

from .._design.design import design
from .._errors import DesignError, FreshmoteWarning
from .._run import run
from .._scenario.scenario import Scenario, model_of
from .recording import Recording

_ROUNDS = 2000
_SILENCE = 12  # rounds
_SETTLING = 48


def split_of(scenario: Scenario) -> str:
    """Raises DesignError where `design` does."""
    with warnings.catch_warnings(action="ignore", category=FreshmoteWarning):
        return design(scenario).split


def errors_with_silences(scenario: Scenario, recording: Recording, is_wild: Mask) -> Floats:
    """Replays the end of the log, blanking each mote's sensors in turn.

    Returns the RMS innovation of each sensor at its own mote, of shape (2, sensors): first over the
    rounds in which it is blanked, and then over the others.
    Raises DesignError if a 32-bit value saturates.
    """
    readings = recording.log.readings[-_ROUNDS:]
    nodes = np.array([recording.nodes.index(signal.node) for signal in recording.sensors])
    sensors, turns = np.arange(len(nodes)), np.unique(nodes, return_inverse=True)[1]
    block = np.arange(len(readings))[:, None] // _SILENCE
    given = readings.copy()
    is_silent = (block % 2 == 1) & (block // 2 % (turns.max() + 1) == turns)
    given[:, sensors] = np.where(is_silent, np.nan, readings[:, sensors])
    by_node = [*np.argsort(nodes, kind="stable"), *range(len(nodes), len(recording.signals))]
    with warnings.catch_warnings(action="ignore", category=FreshmoteWarning):
        result = run(scenario, readings=given[:, by_node], engine="fixed")
    if result.summary["saturated"]:
        raise DesignError("its values overflow 32 bits in a replay of the log")
    model, predictions = model_of(scenario), result.estimates
    if model.settings.is_current:  # an estimate then holds its own round's readings
        predictions = np.roll(model.plant.predicted(predictions), 1, axis=0)
        predictions[0] = np.nan
    innovations = predictions[:, nodes, sensors] - readings[:, sensors]
    is_scored = np.isfinite(innovations) & ~is_wild[-_ROUNDS:]
    is_scored[: min(_SETTLING, len(readings) // 4)] = False
    rows = is_scored & np.stack([is_silent, ~is_silent])
    squares = np.where(rows, innovations, 0) ** 2
    return np.asarray(np.sqrt(squares.sum(axis=1) / np.maximum(rows.sum(axis=1), 1)))
