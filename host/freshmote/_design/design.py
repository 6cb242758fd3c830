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
from .choice import Choice, choose
from .presentation import describe
from .presentation.design_json import design_json, frames_lost_apart


def one_thread() -> Any:
    """Threads slow small matrices down, and would make the last bits depend on the machine."""
    return threadpool_limits(1, "blas")


class Design:
    """An observer for a scenario, made by `design`. `print` it for the summary."""

    def __init__(self, choice: Choice) -> None:
        self._choice = choice

    @cached_property
    def _json(self) -> dict[str, Any]:
        with one_thread():
            return design_json(self._choice)

    def to_dict(self) -> dict[str, Any]:
        """What `freshmote design --json` prints."""
        return copy.deepcopy(self._json)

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
        return np.array(self._json["A"])

    @property
    def W(self) -> NDArray[np.float64]:
        """z = W (x - offset)."""
        return np.array(self._json["W"])

    @property
    def T(self) -> NDArray[np.float64]:
        """x = T z + offset."""
        return np.array(self._json["T"])

    def __str__(self) -> str:
        return describe.as_text(describe.topics(self._json, self._choice.chosen.model.label))


def design(scenario: Scenario | str | os.PathLike[str]) -> Design:
    """Split the state among the motes and compute their gains, as `freshmote design` does.

    In z = W (x - offset), each source corrects its own substate with its readings,
    z_j[k + 1] = A_j z[k] + L_j (y_j[k] - C_j z[k]), and every other mote predicts from the
    freshest copy of z_j that it hears.

    Parameters
    ----------
    scenario : Scenario or path

    Raises
    ------
    InputError
        If the scenario file is wrong.
    DesignError
        If the plant is not detectable, a source cannot reach some mote, or 32-bit integers cannot
        hold the gains.

    Examples
    --------
    >>> from freshmote import Scenario
    >>> design(Scenario.from_arrays([[0.9]], {"a": [1], "b": None}, period=1, range=5)).sources
    ['a']
    """
    with one_thread():
        choice = choose(model_of(scenario))
        _ = choice.chosen.build, choice.chosen.power.window  # each may refuse
        model = choice.chosen.model
        asked = model.settings.gains, choice.chosen.layout.kind, model.settings.max_frames
        if cost := describe.cost_warning(choice.chosen.times_limit, *asked):
            warnings.warn(f"{model.label}: observer: {cost}", FreshmoteWarning, stacklevel=2)
        if frames := describe.frames_warning(frames_lost_apart(choice.chosen)):
            warnings.warn(f"{model.label}: links: {frames}", FreshmoteWarning, stacklevel=2)
    return Design(choice)
