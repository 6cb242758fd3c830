"""The public Scenario: from a file, from dictionaries, from arrays or from a state-space system."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError
from .document import read_document
from .model import Model
from .parse import parse

Settings = Mapping[str, Any]


class Scenario:
    """A plant, its motes and their links. Every way of making one raises InputError if it is wrong.

    `Scenario(settings)` takes what a scenario file holds, as nested dictionaries, with arrays
    allowed for matrices. Paths in it are relative to `folder`, and messages call it `name`.
    """

    def __init__(
        self, settings: Settings, *, folder: str | os.PathLike[str] = ".", name: str = "scenario"
    ) -> None:
        self._model = parse(settings, Path(folder), name)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Scenario":
        """Read a scenario file."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"scenario: is a {type(path).__name__}; give a Scenario, or its file")
        file = Path(path)
        return cls(read_document(file), folder=file.parent, name=str(file))

    @classmethod
    def from_arrays(
        cls,
        A: ArrayLike,
        sensors: Mapping[str, ArrayLike | None],
        *,
        period: float,
        range: ArrayLike,
        time: str = "discrete",
        states: Sequence[str] | None = None,
        offset: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        sensor_noise: float | Mapping[str, ArrayLike] = 0.0,
        links: Settings | None = None,
        observer: Settings | None = None,
        faults: Sequence[Settings] | None = None,
        units: str | Sequence[str] | None = None,
    ) -> "Scenario":
        """A scenario for x[k + 1] - offset = A (x[k] - offset) + noise, and y = C x + noise.

        Parameters
        ----------
        A : array_like, shape (n, n)
            Per round; or per second, in dx/dt = A (x - offset), with `time="continuous"`.
        sensors : mapping
            From each node's name to its C, of shape (rows, n), or to None for a relay.
        period : float
            Seconds per round.
        range, offset, x0, noise : float or array_like, shape (n,)
            In the states' units: how far each can be from `offset`; the operating point; where a
            simulation starts; the standard deviation of one round's disturbance.
        sensor_noise : float or mapping
            One standard deviation for all readings, or an entry per node's name.
        states, units, links, observer, faults
            The scenario keys and tables of the same names, as in docs/scenario.md.

        Raises
        ------
        InputError
            If a shape or a value is wrong. The message names the key.

        Examples
        --------
        >>> Scenario.from_arrays([[1, 1], [0, 1]], {"gps": [1, 0]}, period=1, range=[100, 5])
        <Scenario scenario: 2 states, 1 nodes>
        """
        noises = sensor_noise
        if not isinstance(noises, Mapping):
            noises = {name: noises for name, c in sensors.items() if c is not None}
        for name in noises.keys() - sensors.keys():
            raise InputError(
                f"scenario: sensor_noise: no node is named {name!r}; use sensors' names"
            )
        plant = {"time": time, "A": A, "states": states, "units": units, "range": range}
        return cls(
            {
                "period": period,
                "plant": {**plant, "offset": offset, "x0": x0, "noise": noise},
                "node": [{"name": n, "C": c, "noise": noises.get(n)} for n, c in sensors.items()],
                "links": links,
                "observer": observer,
                "fault": faults,
            }
        )

    @classmethod
    def from_system(
        cls,
        system: Any,
        outputs: Mapping[str, Sequence[int]],
        *,
        range: ArrayLike,
        period: float | None = None,
        **more: Any,
    ) -> "Scenario":
        """From a python-control or SciPy state-space system. Its B and D are not used.

        `outputs` maps each node's name to its rows of C, counted from 0; [] makes a relay.
        `period` defaults to a discrete system's own. `more` goes to `from_arrays`.
        """
        if not all(hasattr(system, name) for name in ("A", "C", "dt")):
            raise InputError("scenario: the system is not in state-space form; convert it first")
        if system.dt and system.dt is not True:
            if period is not None and not np.isclose(period, system.dt, rtol=1e-9, atol=0):
                raise InputError(
                    f"scenario: period: is {period} but the system's is {system.dt}; leave it out"
                )
            period = system.dt
        if period is None:
            raise InputError("scenario: period: the system has none; give the seconds per round")
        c = np.atleast_2d(system.C)
        try:
            sensors = {n: c[rows] if np.size(rows) else None for n, rows in outputs.items()}
        except IndexError as error:
            raise InputError(
                f"scenario: outputs: give lists of rows from 0 to {len(c) - 1}"
            ) from error
        more.setdefault("states", getattr(system, "state_labels", None))
        time = "discrete" if system.dt else "continuous"
        return cls.from_arrays(system.A, sensors, period=period, range=range, time=time, **more)

    @property
    def states(self) -> list[str]:
        return list(self._model.states)

    @property
    def nodes(self) -> list[str]:
        return self._model.node_names

    @property
    def period(self) -> float:
        return self._model.period

    @property
    def A(self) -> NDArray[np.float64]:
        """The plant's matrix for one round, after any sampling."""
        return self._model.plant.a.copy()

    def __repr__(self) -> str:
        return f"<Scenario {self._model.label}: {len(self.states)} states, {len(self.nodes)} nodes>"


def model_of(scenario: Scenario | str | os.PathLike[str]) -> Model:
    return (scenario if isinstance(scenario, Scenario) else Scenario.load(scenario))._model
