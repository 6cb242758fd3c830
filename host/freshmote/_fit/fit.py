"""The public `fit`: reads a log, identifies a model, tries it on motes, and writes it."""

import contextlib
import os
import tomllib
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from freshmote_sim.arrays import Floats

from .._errors import DesignError, FreshmoteWarning, InputError
from .._run import PathName
from .._scenario.scenario import Scenario
from .._scenario.section import Section, require_type
from . import files, report, trial
from .identify import identify
from .page import fit_page
from .recording import Recording, read_recording
from .request import Columns, log_ids_of, naming_flags, signals_of
from .scenario_text import scenario_text

_MOST_HIDDEN = 24
_MOST_SIGNALS = 32
# A fused split makes frames longer, so it must cut the error to this share of the default's.
_BETTER = 0.96


class Fit:
    """A model fitted to a log, made by `fit`. `print` it for the report.

    Attributes
    ----------
    scenario : Scenario
        The model and its motes, ready for `design` and `run`.
    text : str
        The same, as a scenario file.
    summary : dict
        The report's figures: `period` in seconds, `rounds`, `hidden`, `first_held_out`, `horizon`
        in rounds, `remarks`, and in `sensors` each one's prediction errors in its own unit.

    Examples
    --------
    >>> import math, pathlib, tempfile
    >>> from freshmote import fit
    >>> rows = [f"{60 * k},{20 + math.sin(k / 5):.2f}" for k in range(40)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     log = pathlib.Path(folder, "log.csv")
    ...     _ = log.write_text("\\n".join(["seconds,Hall (°C)", *rows, ""]), "utf-8")
    ...     fitted = fit(log, {"door": "Hall"}, hidden=0)
    >>> fitted.summary["rounds"], fitted.summary["period"]
    (40, 60.0)
    """

    def __init__(self, scenario: Scenario, text: str, findings: report.Findings) -> None:
        self.scenario = scenario
        self.text = text
        self.summary = findings.summary()
        self._findings = findings

    def __str__(self) -> str:
        return self._findings.as_text()


def fit(
    log: PathName,
    sensors: Columns,
    inputs: Columns | None = None,
    *,
    period: float | None = None,
    hidden: int | None = None,
    log_keys: Mapping[str, Any] | None = None,
    log_ids: Mapping[str, str | int] | None = None,
    out: PathName | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Fit:
    """Fit a model to a log, as `freshmote fit` does.

    Parameters
    ----------
    log : path
        A file that `run` can replay, or a folder with a file per mote.
    sensors, inputs : mapping, or sequence of pairs
        From a node's name to a column, or to a list of them. A column is a name, or a place from
        1; in a folder, it is "FILE" or "FILE:COLUMN". The first states are the sensors, in order.
    period : float, optional
        Seconds per round. By default the log's usual step.
    hidden : int, optional
        The number of hidden states. By default it is chosen on held-out rounds.
    log_keys : mapping, optional
        The scenario's [log] table, as in {"time": "Stamp", "missing": [-127]}.
    log_ids : mapping, optional
        What a long log calls each node, where that is not its name.
    out : path, optional
        Where to write the scenario. Its page goes beside it, ending in .fit.html.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If an argument or the log is wrong, the log is too short, a sensor is constant or a copy
        of another, or `out` holds anything but an untouched earlier fit. An input that never
        varies is left out, with a FreshmoteWarning.
    DesignError
        If motes can run no model of the log, even one with no hidden state.

    Examples
    --------
    >>> import math, pathlib, tempfile
    >>> from freshmote import fit
    >>> rows = [f"{60 * k},{20 + math.sin(k / 5):.2f}" for k in range(100)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     log = pathlib.Path(folder, "log.csv")
    ...     _ = log.write_text("\\n".join(["seconds,Hall (°C)", *rows, ""]), "utf-8")
    ...     fit(log, {"door": "Hall"}, hidden=1).scenario.states
    ['Hall', 'hidden 1']
    """
    require_type("log", log or 0, str | os.PathLike, "a file's or a folder's path")
    require_type("out", out, str | os.PathLike, "a file's path")
    require_type("log_keys", log_keys, Mapping, "the [log] table as a dictionary")
    require_type("progress", progress, Callable, "a function of the work done and its total")
    options = Section({"period": period, "hidden": hidden}, "--", ("period", "hidden"))
    if period is not None:
        period = options.period()
    if hidden is not None:
        hidden = options.integer("hidden", 0, _MOST_HIDDEN)
    target = None if out is None else Path(out)
    if target:
        files.require_replaceable(target)
    signals = signals_of(Path(log), sensors, inputs or ())
    if len(signals) > _MOST_SIGNALS:
        raise InputError(
            f"--sensor: with the inputs there are {len(signals)}, past the limit of "
            f"{_MOST_SIGNALS} for a fit; fit the plant in parts"
        )
    ids = log_ids_of(log_ids or {}, signals)
    with naming_flags():
        recording = read_recording(Path(log), signals, log_keys or {}, ids, period)
    for note in recording.notes:
        warnings.warn(f"{log}: {note}", FreshmoteWarning, stacklevel=2)

    def advance(share: float) -> None:
        if progress:
            progress(round(100 * share), 100)

    fitted = _largest_that_runs(recording, hidden, target or Path("fitted.toml"), advance)
    if target:
        files.write(target, fitted.text, fit_page(fitted._findings, target.name))
    return fitted


def _largest_that_runs(
    recording: Recording, hidden: int | None, target: Path, advance: Callable[[float], None]
) -> Fit:
    readings, sensors = recording.log.readings, len(recording.sensors)
    orders: dict[int, float] = {}
    notes: list[str] = []
    while True:
        model = identify(readings[:, :sensors], readings[:, sensors:], advance, hidden)
        orders = orders or model.orders
        try:
            return _tried_on_motes(report.Findings(recording, model, orders, notes), target)
        except InputError as error:
            problem = str(error).removeprefix(f"{target}: ")
            if not model.hidden:
                raise DesignError(
                    f"{recording.path}: motes cannot run even the smallest model of it, so nothing "
                    f"is written; try fewer sensors or a longer --period ({problem})"
                ) from error
            notes = [
                *notes,
                f"Motes cannot run the model with {report.hidden_states(model.hidden)} "
                f"({problem.partition(';')[0]}), so a smaller one was fitted.",
            ]
            hidden = model.hidden - 1 if model.hidden < 5 else model.hidden // 2


def _tried_on_motes(findings: report.Findings, target: Path) -> Fit:
    """Keeps the default observer, unless a fused split does better."""
    recording, model = findings.recording, findings.model

    def tried(is_fused: bool) -> tuple[Fit, str, Floats]:
        text = scenario_text(recording, model, findings.preamble(target), is_fused)
        scenario = Scenario(tomllib.loads(text), folder=target.parent, name=str(target))
        split = trial.split_of(scenario)
        errors = trial.errors_with_silences(scenario, recording, model.wild)
        return Fit(scenario, text, findings), split, errors

    usual, split, errors = tried(is_fused=False)
    has_several_sources = len({signal.node for signal in recording.sensors}) > 1
    if split != "fused" and has_several_sources and not model.is_random_walk.all():
        with contextlib.suppress(DesignError):
            fused, _, others = tried(is_fused=True)
            is_scored = errors > 0
            if is_scored.any() and np.mean(others[is_scored] / errors[is_scored]) < _BETTER:
                return fused
    return usual
