"""Runs what the journal lacks, and writes the results."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .._errors import InputError, warn
from .._results.files.folder import OutputFolder
from .._run import Job, baseline_handicaps, model_for
from .._scenario.tables.field import require_lock_step
from . import cluster, files
from .grid import Point
from .journal import Journal, Row, fingerprint
from .work import design_point, run_point


def _job_at(point: Point, job: Job) -> Job:
    if job.engine != "field":
        require_lock_step(point.model)
    if point.rule == "freshest":
        return job
    if job.engine == "field":
        raise InputError(
            f"--vary: rule: {point.rule} is a baseline with no firmware, so it cannot run in the "
            "field; leave out --engine"
        )
    return replace(job, rule=point.rule, engine="float")


def sweep(
    points: list[Point],
    job: Job,
    seeds: int,
    out: Path,
    *,
    scheduler: str | None,
    workers: int | None,
    progress: Callable[[int, int], None],
) -> list[list[Row]]:
    """Each point's rows, by seed."""
    release = version("freshmote")
    names = [fingerprint([point.model, _job_at(point, job), release]) for point in points]
    baselines = (point.model for point in points if point.rule != "freshest")
    for handicap in dict.fromkeys(one for model in baselines for one in baseline_handicaps(model)):
        warn(handicap)
    with OutputFolder(out, files.NAMES) as folder:
        journal = Journal(out)
        lacking = {
            name: (point, [seed for seed in range(seeds) if (name, seed) not in journal.rows])
            for name, point in zip(names, points, strict=True)
        }
        total, left = seeds * len(lacking), sum(len(todo) for _, todo in lacking.values())

        def tasks(client: Any) -> Iterator[tuple[Any, tuple[str, int]]]:
            for name, (point, todo) in lacking.items():
                own = _job_at(point, job)
                if todo:
                    model = model_for(point.rule, point.model)
                    made = client.submit(design_point, model, own.engine, release, pure=False)
                for seed in todo:
                    run = client.submit(run_point, made, replace(own, seed=seed), pure=False)
                    yield run, (name, seed)

        if left:
            with cluster.connected(scheduler, workers, left) as client:
                finished = cluster.results(client, tasks(client))
                for done, ((name, seed), row) in enumerate(finished, total - left + 1):
                    journal.add(name, seed, row)
                    progress(done, total)
        rows = [[journal.rows[name, seed] for seed in range(seeds)] for name in names]
        files.write(folder, points, rows, job.rounds)
    return rows
