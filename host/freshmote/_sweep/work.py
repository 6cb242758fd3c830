"""What a worker does."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version

from .._design.choice import Choice, choose
from .._design.design import one_thread
from .._errors import DesignError, FreshmoteError
from .._run import Job, execute
from .._scenario.model import Model
from .journal import Row

MEASURES = ("rms_error", "information_limit", "max_age", "saturated", "split")
BASELINES = {"over_central": "central", "over_forwarded": "forwarded"}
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
    return {name: summary[name] for name in MEASURES} | ratios
