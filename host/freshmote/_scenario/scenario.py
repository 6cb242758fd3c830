"""The public Scenario: from a file, from dictionaries, from arrays or from a state-space system."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import FreshmoteWarning, InputError
from .files.document import read_document
from .model import Model
from .tables.parse import parse

Settings = Mapping[str, Any]
PerNode = ArrayLike | Mapping[str, ArrayLike] | None


class Scenario:
    """A plant, the motes that observe it, and their links, checked and ready to use.

    Parameters
    ----------
    settings : mapping
        What a scenario file holds, as nested dictionaries. A matrix may be an array.
    folder : path
        The folder that file names in `settings` are relative to.
    name : str
        What messages call this scenario.

    Raises
    ------
    InputError
        If a key, or a file that it names, is wrong. The message names the key.

    Examples
    --------
    >>> from freshmote import Scenario
    >>> plant = {"time": "discrete", "A": [[0.9]], "range": 5}
    >>> Scenario({"period": 60, "plant": plant, "node": [{"name": "a", "C": [1]}]}, name="tank")
    <Scenario tank: 1 states, 1 nodes>
    """

    def __init__(
        self, settings: Settings, *, folder: str | os.PathLike[str] = ".", name: str = "scenario"
    ) -> None:
        self._model = parse(settings, Path(folder), name)
        self._file: Path | None = None

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Scenario":
        """Read a scenario file.

        Parameters
        ----------
        path : path
            A TOML file. File names in it are relative to its folder.

        Returns
        -------
        Scenario

        Raises
        ------
        InputError
            If the file cannot be read, or a key is wrong. The message names the file and the key.

        Examples
        --------
        >>> from pathlib import Path
        >>> import freshmote
        >>> examples = Path(freshmote.__file__).with_name("examples")
        >>> len(freshmote.Scenario.load(examples / "four_tank.toml").states)
        4
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"scenario: is a {type(path).__name__}; give a Scenario, or its file")
        file = Path(path)
        scenario = cls(read_document(file), folder=file.parent, name=str(file))
        scenario._file = file
        return scenario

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
        sensor_noise: float | Mapping[str, ArrayLike] | None = None,
        links: Settings | None = None,
        observer: Settings | None = None,
        faults: Sequence[Settings] | None = None,
        units: str | Sequence[str] | None = None,
        Q: ArrayLike | None = None,
        Qc: ArrayLike | None = None,
        constant: ArrayLike | None = None,
        inputs: Sequence[Settings] | None = None,
        truth: Settings | None = None,
        R: PerNode = None,
        D: PerNode = None,
        intercept: PerNode = None,
        every: PerNode = None,
        missing: PerNode = None,
        valid: PerNode = None,
        field: Settings | None = None,
        position: Mapping[str, ArrayLike] | None = None,
        waypoints: Mapping[str, ArrayLike] | None = None,
        speed: Mapping[str, float] | None = None,
        board: str | Mapping[str, str] | None = None,
        app: Mapping[str, str] | None = None,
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
        time : {"discrete", "continuous"}
            Whether `A` describes one round, or a rate of change that is to be sampled.
        range, offset, x0, noise : float or array_like, shape (n,)
            In the states' units: how far each can be from `offset`; the operating point; where a
            simulation starts; the standard deviation of one round's disturbance.
        sensor_noise : float or mapping
            One standard deviation for all readings, or an entry per node's name.
        R, D, intercept, every, missing, valid : array_like or mapping
            The node keys of the same names: one value for all nodes that have sensors, or an
            entry per node's name.
        position, waypoints, speed, app : mapping
            The node keys of the same names, with an entry per node's name.
        board : str or mapping
            One profile for all nodes, or an entry per node's name.
        inputs : sequence of mappings
            An [[input]] table each, as in {"name": "u", "node": "a", "B": [0, 1], "range": 2}.
        states, units : sequence of str
            Each state's name, and the label of its unit. One label serves for all states.
        Q, Qc : array_like, shape (n, n)
            In place of `noise`: the covariance of one round's disturbance, in the states' units
            squared; or, for a continuous plant, its intensity per second.
        constant : float or array_like, shape (n,)
            Added to the state in each round; for a continuous plant, per second.
        truth, links, observer, field : mapping
            The scenario file's tables of the same names.
        faults : sequence of mappings
            A [[fault]] table each, as in {"kind": "reboot", "node": "a", "round": 50}.

        Returns
        -------
        Scenario

        Raises
        ------
        InputError
            If a shape or a value is wrong. The message names the key.

        Examples
        --------
        >>> from freshmote import Scenario
        >>> Scenario.from_arrays([[1, 1], [0, 1]], {"gps": [1, 0]}, period=1, range=[100, 5])
        <Scenario scenario: 2 states, 1 nodes>
        """
        nodes: dict[str, dict[str, Any]] = {
            name: {"name": name, "C": c} for name, c in sensors.items()
        }
        per_node: dict[str, Any] = {
            "sensor_noise": sensor_noise,
            "R": R,
            "D": D,
            "intercept": intercept,
        }
        per_node |= {"every": every, "missing": missing, "valid": valid}
        per_node |= {"position": position, "waypoints": waypoints, "speed": speed, "app": app}
        per_node["board"] = board if isinstance(board, Mapping) else dict.fromkeys(nodes, board)
        for argument, given in per_node.items():
            if not isinstance(given, Mapping):
                given = {name: given for name, c in sensors.items() if c is not None}
            for name, value in given.items():
                if name not in nodes:
                    raise InputError(
                        f"scenario: {argument}: no node is named {name!r}; use sensors' names"
                    )
                nodes[name][argument.removeprefix("sensor_")] = value
        plant = {"time": time, "A": A, "states": states, "units": units, "range": range}
        plant |= {"offset": offset, "x0": x0, "constant": constant}
        return cls(
            {
                "period": period,
                "plant": {**plant, "noise": noise, "Q": Q, "Qc": Qc},
                "node": list(nodes.values()),
                "input": inputs,
                "truth": truth,
                "links": links,
                "observer": observer,
                "fault": faults,
                "field": field,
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
        inputs: Sequence[Settings] | None = None,
        **more: Any,
    ) -> "Scenario":
        """A scenario for a python-control or SciPy state-space system.

        Parameters
        ----------
        system : StateSpace
            Continuous or discrete, with n states.
        outputs : mapping
            From each node's name to its rows of C, counted from 0. An empty list makes a relay.
        range : float or array_like, shape (n,)
            How far each state can be from the operating point, in its own units.
        period : float, optional
            Seconds per round. By default a discrete system's own.
        inputs : sequence of mappings, optional
            An [[input]] table for each column of B, as in {"node": "a", "range": 2}. Without
            it, B and D are dropped, with a FreshmoteWarning unless they are zero.
        **more
            Further arguments of `from_arrays`.

        Returns
        -------
        Scenario

        Raises
        ------
        InputError
            If the system is not in state-space form, the period is missing or contradicts the
            system's, or an argument does not fit the system's shapes.

        Examples
        --------
        >>> from scipy.signal import StateSpace
        >>> from freshmote import Scenario
        >>> lag = StateSpace(-1.0, 0.0, 1.0, 0.0)
        >>> Scenario.from_system(lag, {"a": [0]}, range=5, period=1).A.round(3).tolist()
        [[0.368]]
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
        if inputs is not None:
            more["inputs"] = _with_columns(system, inputs)
            if np.any(system.D):
                d = np.atleast_2d(system.D)
                more["D"] = {n: d[rows] for n, rows in outputs.items() if np.size(rows)}
        elif dropped := [name for name in "BD" if np.any(getattr(system, name, 0))]:
            warnings.warn(
                f"scenario: dropped the system's {' and '.join(dropped)}, so estimates are right "
                "only while its inputs are 0; say which mote knows each, as in "
                'inputs=[{"node": "north", "range": 2}]',
                FreshmoteWarning,
                stacklevel=2,
            )
        more.setdefault("states", getattr(system, "state_labels", None))
        time = "discrete" if system.dt else "continuous"
        return cls.from_arrays(system.A, sensors, period=period, range=range, time=time, **more)

    @property
    def states(self) -> list[str]:
        """The states' names, in the order of the arrays in a `Result`.

        Examples
        --------
        >>> from freshmote import Scenario
        >>> Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5).states
        ['x1']
        """
        return self._model.states[: self._model.state_count]

    @property
    def inputs(self) -> list[str]:
        """The inputs' names. In a `Result`, they follow the states and the sensors.

        Examples
        --------
        >>> from freshmote import Scenario
        >>> heat = {"name": "heat", "node": "a", "B": [0.1], "range": 2}
        >>> Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5, inputs=[heat]).inputs
        ['heat']
        """
        return self._model.states[self._model.state_count :]

    @property
    def nodes(self) -> list[str]:
        """The nodes' names, in the order of the arrays in a `Result`.

        Examples
        --------
        >>> from freshmote import Scenario
        >>> Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5).nodes
        ['a']
        """
        return self._model.node_names

    @property
    def period(self) -> float:
        """Seconds per round.

        Examples
        --------
        >>> from freshmote import Scenario
        >>> Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5).period
        1.0
        """
        return self._model.period

    @property
    def A(self) -> NDArray[np.float64]:
        """The plant's matrix for one round, of shape (n, n). A continuous plant is sampled.

        Examples
        --------
        >>> from freshmote import Scenario
        >>> Scenario.from_arrays([[0.9]], {"a": [1]}, period=1, range=5).A.tolist()
        [[0.9]]
        """
        states = self._model.state_count
        return self._model.plant.a[:states, :states].copy()

    def __repr__(self) -> str:
        return f"<Scenario {self._model.label}: {len(self.states)} states, {len(self.nodes)} nodes>"


def _with_columns(system: Any, inputs: Sequence[Settings]) -> list[Settings]:
    columns = np.atleast_2d(system.B).T
    is_list = isinstance(inputs, Sequence) and all(isinstance(u, Mapping) for u in inputs)
    if not is_list or len(inputs) != len(columns):
        raise InputError(
            f"scenario: inputs: give a list with an entry for each of the system's {len(columns)} "
            'inputs, as in [{"node": "north", "range": 2}]'
        )
    names = getattr(system, "input_labels", [f"u{at + 1}" for at in range(len(columns))])
    return [{"name": name, "B": b, **u} for name, b, u in zip(names, columns, inputs, strict=True)]


def model_of(scenario: Scenario | str | os.PathLike[str]) -> Model:
    return (scenario if isinstance(scenario, Scenario) else Scenario.load(scenario))._model
