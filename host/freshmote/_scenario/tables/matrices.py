"""A scenario's matrices: inline or in files, in the states' order, and as covariances."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.linalg

from freshmote_sim.arrays import Floats

from ..files.matrix_files import read_matrix
from ..files.matrix_text import Labelled
from ..section import Section
from ..text import quoted

_ROUNDING = 2e-3  # of a correlation, in a matrix typed to three digits


class Matrices:
    """Reads each file once, however many nodes name it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[tuple[str, str], Labelled] = {}

    def get(self, section: Section, key: str) -> Labelled:
        value = section.get(key, example="[[1.0, 0.0], [0.0, 1.0]]")
        if not isinstance(value, str):
            return self._checked(section, key, Labelled(value))
        if (value, key) not in self._files:
            with section.prefixing_errors(key):
                matrix = read_matrix(value, self._folder, key)
            self._files[value, key] = self._checked(section, f"{key}: {value}", matrix)
        return self._files[value, key]

    @staticmethod
    def _checked(section: Section, key: str, matrix: Labelled) -> Labelled:
        values = np.atleast_2d(section.numbers(key, matrix.values))
        if not values.size:
            raise section.error(key, "is empty; give at least one row, or leave the key out")
        return Labelled(values, matrix.row_labels, matrix.column_labels)


def in_state_order(
    section: Section, key: str, labels: list[str] | None, states: list[str]
) -> list[int]:
    """The order that sorts entries by their labels, if those are the states' names."""
    labels = labels or states
    if sorted(labels) != sorted(states):
        labels, states = ([name.casefold() for name in names] for names in (labels, states))
    if sorted(labels) == sorted(states) and len(set(states)) == len(states):
        return [labels.index(state) for state in states]
    for label, state in zip(labels, states, strict=False):
        if label != state and label in states:
            raise section.error(
                key,
                f"the label {quoted(label)} is out of place, and others are not states' names; "
                "make the labels match plant.states",
            )
    return list(range(len(states)))


class Spread(NamedTuple):
    """A covariance, in a form that keeps its digits whatever the units."""

    deviations: Floats
    correlation: Floats | None = None  # None: independent

    @classmethod
    def of(cls, covariance: Floats) -> "Spread":
        deviations = np.sqrt(np.diag(covariance).clip(0))
        scale = np.where(deviations > 0, deviations, np.inf)
        correlation = (covariance + covariance.T) / 2 / scale / scale[:, None]
        np.fill_diagonal(correlation, 0)
        return cls(deviations, correlation + np.eye(len(scale)) if correlation.any() else None)

    @classmethod
    def joined(cls, parts: list["Spread"]) -> "Spread":
        """Of parts that are independent of each other."""
        deviations = np.concatenate([part.deviations for part in parts])
        if all(part.correlation is None for part in parts):
            return cls(deviations)
        blocks = [np.eye(len(own)) if block is None else block for own, block in parts if len(own)]
        return cls(deviations, scipy.linalg.block_diag(*blocks))


def covariance(section: Section, key: str, matrix: Floats, size: int, per: str) -> Floats:
    """Checks a covariance. Slightly negative eigenvalues, from rounded entries, become zero."""
    if matrix.shape != (size, size):
        raise section.error(
            key,
            f"is {' x '.join(map(str, matrix.shape))} but needs a row and a column per {per}, "
            f"{size} x {size}; write the whole covariance matrix",
        )
    if (np.diag(matrix) < 0).any() or abs(matrix).max() > 1e200:
        raise section.error(key, "has a negative or a huge variance; check its diagonal")
    deviations = np.sqrt(np.diag(matrix))
    largest = np.outer(deviations, deviations)
    if (is_skew := abs(matrix - matrix.T) > _ROUNDING * np.maximum(largest, abs(matrix))).any():
        row, column = np.argwhere(is_skew)[0] + 1
        raise section.error(
            key, f"is not symmetric; make row {row}, column {column} equal its mirror image"
        )
    is_possible = (abs(matrix) <= (1 + _ROUNDING) * largest).all()
    if is_possible and (correlation := Spread.of(matrix).correlation) is not None:
        values, vectors = np.linalg.eigh(correlation)
        is_possible = values[0] > -_ROUNDING
        if values[0] < -1e-12:
            matrix = vectors * values.clip(0) @ vectors.T * largest
    if not is_possible:
        raise section.error(
            key,
            "is not positive semidefinite, so no noise has this covariance; "
            "check the entries off its diagonal, and that those on it are variances",
        )
    return matrix
