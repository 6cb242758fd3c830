"""What a worker does."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from .._design.choice import Choice, choose
from .._design.design import one_thread
from .._errors import DesignError, FreshmoteError
from .._results.measures.health import LEFT_OUT
from .._run import Job, execute
from .._scenario.model import Model
from .journal import Row

MEASURES = ("rms_error", "information_limit", "max_age", "saturated", "split")
BASELINES = {"over_central": "central", "over_forwarded": "forwarded"}
HEALTH = ("share_ok", "left_out", "left_out_from")  # only with diagnosis
_TURN = threading.Lock()


@contextmanager
def _alone() -> Iterator[None]:
    """Both settings are the process's, and a worker may have several threads."""
    with _TURN, one_thread(), warnings.catch_warnings(action="ignore"):
        yield


def design_point(model: Model, engine: str | None, release: str) -> Choice | str:
    """The design, or why it is refused."""
    if version("freshmote") != release:
        raise FreshmoteError(f"a worker has freshmote {version('freshmote')}; install {release}")
    with _alone():
        try:
            choice = choose(model)
            if engine != "float":
                _ = choice.chosen.build  # raises if 32 bits cannot hold it
        except DesignError as error:
            return str(error)
        return choice


def run_point(choice: Choice | str, job: Job) -> Row:
    if isinstance(choice, str):
        return {"refused": choice}
    with _alone():
        summary = execute(choice, job)
    ratios = {column: summary["baselines"][name] for column, name in BASELINES.items()}
    return {name: summary[name] for name in MEASURES} | ratios | _health(summary)


def _health(summary: dict[str, Any]) -> Row:
    if not (health := summary.get("health")):
        return {}
    unwell = sum(tally["count"] for tallies in health.values() for tally in tallies.values())
    onsets = sorted(
        (tally["first_round"], sensor)
        for sensor, tallies in health.items()
        for word, tally in tallies.items()
        if word in LEFT_OUT
    )
    return {
        "share_ok": 1 - unwell / (len(health) * summary["rounds"]),
        "left_out": "; ".join(dict.fromkeys(sensor for _, sensor in onsets)),
        "left_out_from": onsets[0][0] if onsets else None,
    }
