"""The public Design."""

import copy
import os
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from .._errors import FreshmoteWarning
from .._scenario.scenario import Scenario, model_of
from . import describe
from .choice import Choice, choose
from .facts import facts


def one_thread() -> Any:
    """Threads slow small matrices down, and would make the last bits depend on the machine."""
    return threadpool_limits(1, "blas")


class Design:
    """An observer for a scenario, made by `design`. `print` it for the summary."""

    def __init__(self, choice: Choice) -> None:
        self._choice = choice

    @cached_property
    def _facts(self) -> dict[str, Any]:
        with one_thread():
            return facts(self._choice)

    def to_dict(self) -> dict[str, Any]:
        """What `freshmote design --json` prints."""
        return copy.deepcopy(self._facts)

    @property
    def split(self) -> str:
        return self._choice.chosen.layout.kind

    @property
    def sources(self) -> list[str]:
        """The node that sources each substate, in order. The unseen substate has none."""
        chosen = self._choice.chosen
        return [chosen.model.nodes[source].name for source in chosen.layout.sources]

    @property
    def gains(self) -> list[NDArray[np.float64]]:
        """Each source's L, (its substate's size, its readings)."""
        return [gain.copy() for gain in self._choice.chosen.observer.gains]

    @property
    def A(self) -> NDArray[np.float64]:
        """The plant in the split's coordinates: z[k + 1] = A z[k]."""
        return np.array(self._facts["A"])

    @property
    def W(self) -> NDArray[np.float64]:
        """z = W (x - offset)."""
        return np.array(self._facts["W"])

    @property
    def T(self) -> NDArray[np.float64]:
        """x = T z + offset."""
        return np.array(self._facts["T"])

    def __str__(self) -> str:
        return describe.as_text(describe.topics(self._facts, self._choice.chosen.model.label))


def design(scenario: Scenario | str | os.PathLike[str]) -> Design:
    """Split the state and compute the gains. Raises DesignError if motes could not run them."""
    with one_thread():
        choice = choose(model_of(scenario))
        _ = choice.chosen.build
        model = choice.chosen.model
        if cost := describe.cost_warning(choice.chosen.times_limit, model.wishes.gains):
            warnings.warn(f"{model.label}: observer: {cost}", FreshmoteWarning, stacklevel=2)
    return Design(choice)
