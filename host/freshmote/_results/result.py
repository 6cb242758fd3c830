"""What `run` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Result:
    """Row k of each array is round k, before its update. Without `keep`, they have no rows."""

    summary: dict[str, Any]
    """What `freshmote run --json` prints."""
    estimates: NDArray[np.float64]
    """(rounds, nodes, states and then inputs). NaN while a node is off."""
    ages: NDArray[np.float64]
    """(rounds, nodes, sources). Infinite for "never heard", and NaN while a node is off."""
    truth: NDArray[np.float64] | None
    """(rounds, states and then inputs). None in a replay."""
    readings: NDArray[np.float64]
    """(rounds, all nodes' sensors and then inputs). NaN where missing."""
    sources: list[str]
    uncertainty: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 0, 0)))
    """Each estimate's standard deviation, if the model and its noises are right."""
