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
    """An observer for a scenario, made by `design`. `print` it for the summary.

    The observer works in the coordinates z = W (x - offset), where x has the states and then the
    inputs. z is split into substates, and one mote, its source, corrects each with its readings.

    Examples
    --------
    >>> from freshmote import Scenario, design
    >>> made = design(Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5))
    >>> made.split, made.sources
    ('cascade', ['a'])
    """

    def __init__(self, choice: Choice) -> None:
        self._choice = choice

    @cached_property
    def _json(self) -> dict[str, Any]:
        with one_thread():
            return design_json(self._choice)

    def to_dict(self) -> dict[str, Any]:
        """The whole design as plain data, which is what `freshmote design --json` prints.

        Returns
        -------
        dict
            A copy, with matrices as nested lists.

        Examples
        --------
        >>> from freshmote import Scenario, design
        >>> made = design(Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5))
        >>> made.to_dict()["A"]
        [[0.9]]
        """
        return copy.deepcopy(self._json)

    @property
    def split(self) -> str:
        """How the state is divided among the motes: "cascade", "fused" or "shared".

        Examples
        --------
        >>> from freshmote import Scenario, design
        >>> made = design(Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5))
        >>> made.split
        'cascade'
        """
        return self._choice.chosen.layout.kind

    @property
    def sources(self) -> list[str]:
        """The name of each substate's source, in order. A substate that no sensor sees has none.

        Examples
        --------
        >>> from freshmote import Scenario, design
        >>> made = design(Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5))
        >>> made.sources
        ['a']
        """
        chosen = self._choice.chosen
        return [chosen.model.nodes[source].name for source in chosen.layout.sources]

    @property
    def gains(self) -> list[NDArray[np.float64]]:
        """Each source's steady-state gain L, of shape (its substate's size, its readings).

        L is in units of z per unit of reading. It is in predictor form, or in filter form with
        timing = "current".

        Examples
        --------
        >>> from freshmote import Scenario, design
        >>> made = design(Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5))
        >>> [gain.shape for gain in made.gains]
        [(1, 1)]
        """
        return [gain.copy() for gain in self._choice.chosen.observer.gains]

    @property
    def A(self) -> NDArray[np.float64]:
        """The plant in z[k + 1] = A z[k], of shape (size of z, size of z).

        Examples
        --------
        >>> from freshmote import Scenario, design
        >>> made = design(Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5))
        >>> made.A.tolist()
        [[0.9]]
        """
        return np.array(self._json["A"])

    @property
    def W(self) -> NDArray[np.float64]:
        """The matrix in z = W (x - offset), of shape (size of z, size of x). z has no unit.

        Examples
        --------
        >>> from freshmote import Scenario, design
        >>> made = design(Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5))
        >>> abs(made.W).tolist()
        [[0.2]]
        """
        return np.array(self._json["W"])

    @property
    def T(self) -> NDArray[np.float64]:
        """The matrix in x = T z + offset, of shape (size of x, size of z), in the states' units.

        Examples
        --------
        >>> from freshmote import Scenario, design
        >>> made = design(Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5))
        >>> (made.T @ made.W).tolist()
        [[1.0]]
        """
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
        The plant and its motes, or their scenario file.

    Returns
    -------
    Design

    Raises
    ------
    InputError
        If the scenario file is wrong.
    DesignError
        If the plant is not detectable, a source cannot reach some mote, or 32-bit integers cannot
        hold the gains.

    Examples
    --------
    >>> from freshmote import Scenario, design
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
