"""The public `fit`: reads a log, identifies a model, tries it on motes, and writes it."""

import contextlib
import os
import tomllib
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from freshmote_sim.arrays import Floats

from .._errors import DesignError, FreshmoteWarning, InputError
from .._run import PathName
from .._scenario.scenario import Scenario
from .._scenario.section import Section, require_type
from . import files, given, report
from .gain import Gain
from .identify import Identified, identify
from .page import fit_page
from .recording import Recording, read_recording
from .request import LOG_FLAGS, Columns, Signal, log_ids_of, naming_flags, signals_of
from .scenario_text import scenario_text
from .trial import Trial

_MOST_HIDDEN = 24
_MOST_SIGNALS = 32
# A fused split makes frames longer, so it must cut the error to this share of the default's.
_BETTER = 0.96
# A scenario's text, from a model, the paragraphs of its comment, and whether it asks to be fused.
Writer = Callable[[Recording, Identified, list[str], bool], str]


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
        Given a scenario, `gain` compares the two; keep the old one unless its `is_better` is true.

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
    sensors: Columns | None = None,
    inputs: Columns | None = None,
    *,
    scenario: Scenario | PathName | None = None,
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
    scenario : path, or a Scenario that was loaded from one, optional
        It gives the sensors, inputs, columns and period, in place of those arguments. The result
        is that file with a fitted model, and the report says what the model gains over it.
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
    file = Path("fitted.toml") if scenario is None else given.file_of(scenario, target)
    if target:
        files.require_replaceable(target)
    place = target or file.parent / "fitted.toml"
    write: Writer = scenario_text
    old = None
    if scenario is None:
        signals = signals_of(Path(log), sensors or (), inputs or ())
        _require_few("--sensor", signals)
        ids = log_ids_of(log_ids or {}, signals)
        with naming_flags():
            recording = read_recording(Path(log), signals, log_keys or {}, ids, period)
    else:
        from .refitted_text import Refitter  # it loads tomlkit

        flags = {"--sensor": sensors, "--input": inputs, "--period": period, "--log-id": log_ids}
        flags |= {LOG_FLAGS.get(key, "log_keys"): True for key in log_keys or ()}
        for flag in (flag for flag, value in flags.items() if value):
            raise InputError(f"{flag}: comes from the scenario; set it in that file instead")
        old = Scenario.load(file)
        write = Refitter(file, old._model, place).text
        signals = given.signals_in(old._model)
        _require_few(f"{file}: node.sensor", signals)
        recording = given.read_as(old._model, Path(log), signals)
    for note in recording.notes:
        warnings.warn(f"{log}: {note}", FreshmoteWarning, stacklevel=2)

    def advance(share: float) -> None:
        if progress:
            progress(round(100 * share), 100)

    fitted = _Job(recording, place, write, old).largest_that_runs(hidden, advance)
    if target:
        files.write(target, fitted.text, fit_page(fitted._findings, target.name))
    return fitted


def _require_few(key: str, signals: list[Signal]) -> None:
    if len(signals) > _MOST_SIGNALS:
        raise InputError(
            f"{key}: with the inputs there are {len(signals)}, past the limit of "
            f"{_MOST_SIGNALS} for a fit; fit the plant in parts"
        )


class _Job:
    def __init__(
        self, recording: Recording, target: Path, write: Writer, old: Scenario | None
    ) -> None:
        self._recording, self._target, self._write, self._old = recording, target, write, old

    @cached_property
    def _old_trial(self) -> Trial | DesignError | None:
        try:
            return Trial(self._old) if self._old else None
        except DesignError as error:  # a fit may be just what it needs
            return error

    def largest_that_runs(self, hidden: int | None, advance: Callable[[float], None]) -> Fit:
        recording = self._recording
        sensors, inputs = np.hsplit(recording.log.readings, [len(recording.sensors)])
        orders: dict[int, float] = {}
        notes: list[str] = []
        while True:
            model = identify(sensors, inputs, advance, hidden, self._old is not None)
            orders = orders or model.orders
            try:
                is_fused = self._prefers_fused(model)
                break
            except InputError as error:
                problem = str(error).removeprefix(f"{self._target}: ")
                if not model.hidden:
                    period = "period" if self._old else "--period"
                    raise DesignError(
                        f"{recording.path}: motes cannot run even the smallest model of it, so "
                        f"nothing is written; try fewer sensors or a longer {period} ({problem})"
                    ) from error
                notes.append(
                    f"Motes cannot run the model with {report.hidden_states(model.hidden)} "
                    f"({problem.partition(';')[0]}), so a smaller one was fitted."
                )
                hidden = model.hidden - 1 if model.hidden < 5 else model.hidden // 2
        findings = report.Findings(recording, model, orders, notes, self._gain(model, is_fused))
        return Fit(*self._written(model, is_fused, findings.preamble(self._target)), findings)

    def _written(
        self, model: Identified, is_fused: bool, summary: list[str]
    ) -> tuple[Scenario, str]:
        text, target = self._write(self._recording, model, summary, is_fused), self._target
        return Scenario(tomllib.loads(text), folder=target.parent, name=str(target)), text

    def _prefers_fused(self, model: Identified) -> bool:
        """Keeps the default observer, unless a fused split does better."""

        def tried(is_fused: bool) -> tuple[str, Floats]:
            trial, old = Trial(self._written(model, is_fused, [])[0]), self._old_trial
            if trial.misfit and isinstance(old, Trial) and not old.misfit:
                raise DesignError(trial.misfit)
            return trial.split, trial.errors_with_silences(self._recording, model.wild)

        split, errors = tried(is_fused=False)
        has_several_sources = len({signal.node for signal in self._recording.sensors}) > 1
        if split != "fused" and has_several_sources and not model.is_random_walk.all():
            with contextlib.suppress(DesignError):
                others, is_scored = tried(is_fused=True)[1], errors > 0
                return bool(
                    is_scored.any() and np.mean(others[is_scored] / errors[is_scored]) < _BETTER
                )
        return False

    def _gain(self, model: Identified, is_fused: bool) -> Gain | None:
        if not (self._old and model.early):
            return None
        rival = Path(self._old._model.label).name
        try:
            if not isinstance(self._old_trial, Trial):
                raise DesignError(str(self._old_trial))
            early = Trial(self._written(model.early, is_fused, [])[0])
            return Gain.measured(rival, self._old_trial, early, self._recording, model)
        except InputError as error:
            return Gain(rival, self._recording, 0, {}, f"Motes cannot run one of the two: {error}.")
