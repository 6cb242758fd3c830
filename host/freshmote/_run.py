"""Runs a scenario's network in the emulator."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from freshmote_bridge.errors import ToolError
from freshmote_fw import formats
from freshmote_sim.ages import OMEGA
from freshmote_sim.arrays import Floats
from freshmote_sim.engines.base import Engine, EngineInputs
from freshmote_sim.field.engine import FieldEngine
from freshmote_sim.links.model import Links
from freshmote_sim.links.radio_rounds import gated
from freshmote_sim.tables import Tables
from freshmote_sim.world import Fault, RoundInputs, world_rounds

from ._choices import DEFAULT_ROUNDS, ENGINES, RULES
from ._design.choice import Choice, choose
from ._design.design import one_thread
from ._design.maths.schedule import keys_that_change_gains
from ._engines import default_engine, start_engine
from ._errors import FreshmoteError, FreshmoteWarning, InputError
from ._field import deployment
from ._logs import deliveries
from ._logs.log import Log, read_log
from ._logs.long_form import LongForm, overridden
from ._results.faults import faults_in_log
from ._results.files.folder import OutputFolder
from ._results.recorder import FILES, Recorder
from ._results.result import Result
from ._results.round_results import RoundResults
from ._scenario.model import Model
from ._scenario.scenario import Scenario, model_of
from ._scenario.section import Section, require_type
from ._scenario.tables.field import require_lock_step

PathName = str | os.PathLike[str]


@dataclass(frozen=True)
class Job:
    rounds: int
    seed: int
    engine: str | None
    rule: str = "freshest"
    log: Log | None = None  # in place of the simulated plant
    links: Links | None = None  # in place of the scenario's
    outages: Sequence[Fault] = ()
    in_log: Sequence[Fault] = ()  # the scenario's faults that the log's readings already have
    advises: bool = False  # say whether timing = "current" would help, which takes time


def run(
    scenario: Scenario | PathName,
    *,
    rounds: int | None = None,
    seed: int = 0,
    engine: str | None = None,
    rule: str = "freshest",
    readings: PathName | ArrayLike | None = None,
    long_form: LongForm | None = None,
    links: PathName | ArrayLike | None = None,
    out: PathName | None = None,
    keep: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Design the observer and run the network, as `freshmote run` does.

    Parameters
    ----------
    scenario : Scenario or path
        The plant and its motes, or their scenario file.
    rounds : int, optional
        How many rounds to run. By default 500, or all of `readings`.
    seed : int
        Seeds the noises and the links. The same seed gives the same run.
    engine : {"firmware", "micropython", "pico", "fixed", "float", "field"}, optional
        What computes the motes' rounds. By default "firmware", or for a long run "fixed", which
        gives the same bits faster.
    rule : {"freshest", "uniform", "tree"}
        The paper's rule, or one of its two baselines, which keep the paper's round.
    readings : path or array_like, shape (rounds, sensors and then inputs), optional
        A log to replay in place of the simulated plant. In the sensors' units; NaN is missing.
    long_form : LongForm, optional
        The log's columns, in place of the scenario's [log] keys.
    links : path or array_like, shape (rounds, nodes, nodes), optional
        A file like links.csv, or true at [round, sender, receiver], in place of the scenario's.
        That is each round's first pass; the shape (rounds, passes, nodes, nodes) gives them all.
    out : path, optional
        A folder for the result files.
    keep : bool
        If false, only the summary is kept, in constant memory.
    progress : callable, optional
        Called with the rounds done and the rounds in all.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If an argument or a file is wrong.
    DesignError
        As `design` does.
    FreshmoteError
        If an engine fails, or the result files cannot be written.

    Examples
    --------
    >>> from freshmote import Scenario, run
    >>> pair = Scenario.from_arrays([[0.9]], {"a": [1], "b": None}, period=1, range=5, noise=0.1)
    >>> run(pair, rounds=50).estimates.shape
    (50, 2, 1)
    """
    model = model_of(scenario)
    given = {"rounds": rounds, "seed": seed, "engine": engine, "rule": rule}
    options = Section(given, "", list(given))
    job = Job(
        rounds=options.integer("rounds", 1, 10**15, DEFAULT_ROUNDS),
        seed=options.integer("seed", 0, 2**64 - 1, 0),
        engine=options.keyword("engine", ENGINES) if engine else None,
        rule=options.keyword("rule", RULES, "freshest"),
        advises=True,
    )
    require_type("long_form", long_form, LongForm, "a LongForm")
    require_type("out", out, str | os.PathLike, "a folder's path")
    require_type("progress", progress, Callable, "a function of the rounds done and their total")
    if job.rule != "freshest":
        if job.engine not in (None, "float"):
            raise InputError(f"rule: {job.rule} is a baseline with no firmware; use --engine float")
        job = replace(job, engine="float")
        for handicap in baseline_handicaps(model):
            warnings.warn(handicap, FreshmoteWarning, stacklevel=2)
    if readings is not None:
        log = _recorded(model, readings, long_form)
        if model.plant.inputs:
            log = replace(log, readings=log.readings[:, np.argsort(model.public_rows)])
        if rounds and rounds > len(log.readings):
            raise InputError(f"rounds: the readings have only {len(log.readings)}; ask for no more")
        job = replace(job, log=log, rounds=job.rounds if rounds else len(log.readings))
        job = replace(job, in_log=faults_in_log(model, readings))
    elif long_form:
        raise InputError("readings: columns are named but no log is; give the log with --readings")
    if links is not None:
        job = _with_links(job, model, links)
    kept: list[RoundResults] = []

    def observe(results: RoundResults) -> None:
        if keep:
            kept.append(results)
        if progress:
            progress(results.world.first + len(results.world), job.rounds)

    with one_thread():
        choice = choose(model_for(job.rule, model))
        summary = execute(choice, job, None if out is None else Path(out), observe)
        return _result(choice, summary, kept, has_truth=readings is None)


def model_for(rule: str, model: Model) -> Model:
    """The paper's baselines are defined on the paper's round, and judge no sensors."""
    if rule == "freshest":
        return model
    settings = replace(model.settings, timing="predicted", passes=1, diagnose=False)
    return replace(model, settings=settings)


def baseline_handicaps(model: Model) -> Iterator[str]:
    """Warnings about settings that a baseline ignores, and that so bias a comparison."""
    if model.settings.is_current:
        yield (
            f"{model.label}: observer.timing: a baseline runs the paper's round, with one pass, in "
            'place of "current"; to compare the rules alone, set timing = "predicted"'
        )
    if keys := keys_that_change_gains(model):
        yield (
            f"{model.label}: {', '.join(keys)}: a baseline's sources judge nothing, and correct by "
            "the steady gain in rounds with all their readings; to compare the rules alone, remove "
            + ("that key" if len(keys) == 1 else "those keys")
        )


def _recorded(model: Model, readings: PathName | ArrayLike, form: LongForm | None) -> Log:
    if isinstance(readings, str | os.PathLike):
        keys = overridden(model.log, form) if form else model.log
        channels = [model.channels[row] for row in model.public_rows]
        return read_log(Path(readings), channels, keys, model.period)
    sensors = len(model.plant.c)
    complaint = f"readings: give a file, or real numbers with the shape (rounds, {sensors})"
    complaint += ": the sensors, then the inputs" if model.plant.inputs else ""
    try:
        if np.asarray(readings).dtype.kind in "cMm":
            raise TypeError
        values: Floats = np.ma.filled(np.ma.array(readings, float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(complaint) from error
    if values.ndim == 1 and sensors == 1:
        values = values[:, None]
    if values.shape[1:] != (sensors,) or not len(values):
        raise InputError(complaint)
    return Log(np.array(values), model.period)


def _with_links(job: Job, model: Model, given: PathName | ArrayLike) -> Job:
    outages = []
    if isinstance(given, str | os.PathLike):
        name, links = str(given), deliveries.read_links(Path(given), model)
        if (beside := Path(given).with_name(deliveries.OUTAGES)).is_file():
            outages = deliveries.read_outages(beside, model)
    else:
        name, links = "links", deliveries.links_of_array(given, model)
    last = int(links.rounds.max(initial=-1))
    every = model.radio.every
    if between := np.count_nonzero(links.rounds % every):
        message = (
            f"{name}: {between:,} of its {len(links.rounds):,} deliveries are in rounds in which "
            f"radio.every = {every} has the radios off; to replay those too, remove that key"
        )
        warnings.warn(message, FreshmoteWarning, stacklevel=3)
    if last + 20 * every < job.rounds and len(model.nodes) > 1:
        message = f"{name}: has no delivery after round {last}, so the motes then hear nothing"
        warnings.warn(message, FreshmoteWarning, stacklevel=3)
    return replace(job, links=links, outages=outages)


def execute(
    choice: Choice,
    job: Job,
    out: Path | None = None,
    observe: Callable[[RoundResults], None] = lambda results: None,
) -> dict[str, Any]:
    """Run a design that is already made, and return the summary."""
    candidate = choice.chosen
    model = candidate.model
    links = job.links or model.links
    name = job.engine or default_engine(candidate, links.edges, job.rounds)
    if name != "field":  # there the firmware keeps to radio.every, by its own round numbers
        links = gated(links, model.radio.every)
    faults = [*(fault for fault in model.faults if fault not in job.in_log), *job.outages]
    world = model.truth, links, faults, job.seed, job.rounds, job.log.readings if job.log else None
    try:
        with ExitStack() as stack:
            engine: Engine | FieldEngine
            if name == "field":
                tables = candidate.build.quantised.tables
                engine = FieldEngine(deployment(candidate), tables, *world)
                batches = _in_the_field(engine, tables, model)
            else:
                require_lock_step(model)
                engine, tables = start_engine(name, job.rule, candidate, links.edges, job.rounds)
                stack.enter_context(engine)
                batches = in_lock_step(engine, tables, model, world_rounds(*world, tables.passes))
            folder = stack.enter_context(OutputFolder(out, FILES)) if out else None
            recorder = Recorder(choice, links.edges, job.rounds, not job.log, folder, job.log)
            if job.rule != "freshest":
                batches = (replace(results, has_error_bars=False) for results in batches)
            for results in batches:
                recorder.add(results)
                observe(results)
            head = {"engine": name, "rule": job.rule, "seed": job.seed, **engine.measurements()}
            if job.advises and job.rule == "freshest":
                head["limit_if_current"] = candidate.limit_if_current
            return recorder.finish(head, job.outages)
    except ToolError as error:
        raise FreshmoteError(f"{model.label}: --engine {name}: {error}") from error


def _in_the_field(engine: FieldEngine, tables: Tables, model: Model) -> Iterator[RoundResults]:
    for world, outputs in engine.run():
        inputs = EngineInputs.of(world, model.plant, tables)
        yield RoundResults.of(model, tables, world, inputs, outputs)


def in_lock_step(
    engine: Engine, tables: Tables, model: Model, batches: Iterator[RoundInputs]
) -> Iterator[RoundResults]:
    for whole in batches:
        step = engine.longest_step or len(whole)
        for start in range(0, len(whole), step):
            world = whole.part(start, start + step)
            inputs = EngineInputs.of(world, model.plant, tables)
            yield RoundResults.of(model, tables, world, inputs, engine.advance(inputs))


def _result(
    choice: Choice, summary: dict[str, Any], kept: list[RoundResults], has_truth: bool
) -> Result:
    model, sources = choice.chosen.model, choice.chosen.layout.sources

    def joined(parts: list[Any], *shape: int) -> Floats:
        return np.concatenate([np.zeros((0, *shape)), *parts])

    nodes, states = len(model.nodes), len(model.states)
    ages = joined([results.outputs.ages for results in kept], nodes, len(sources))
    ages[ages == OMEGA] = np.inf
    ages[joined([results.world.on for results in kept], nodes) == 0] = np.nan
    readings = joined([results.world.readings for results in kept], len(model.plant.c))
    health = None
    if "health" in summary:
        numbers = joined([results.health for results in kept], len(model.sensor_rows))
        health = np.array(formats.HEALTHS, object)[numbers.astype(int)]
    return Result(
        health=health,
        summary=summary,
        estimates=joined([results.estimates for results in kept], nodes, states),
        ages=ages,
        truth=joined([results.world.truth for results in kept], states) if has_truth else None,
        readings=readings[:, model.public_rows],
        sources=[model.nodes[source].name for source in sources],
        uncertainty=joined([results.uncertainty(choice.chosen) for results in kept], nodes, states),
    )
