"""Distributed state estimation for sensor motes. The names in __all__ are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import DesignError, FreshmoteError, FreshmoteWarning, InputError

if TYPE_CHECKING:
    from ._design.design import Design, design
    from ._design.public_gains import Split, cascade_split, deadbeat_gain, kalman_gain, rate_gain
    from ._fit.fit import Fit, fit
    from ._logs.long_form import LongForm
    from ._results.result import Result
    from ._run import run
    from ._scenario.scenario import Scenario

__all__ = [
    "Design",
    "DesignError",
    "Fit",
    "FreshmoteError",
    "FreshmoteWarning",
    "InputError",
    "LongForm",
    "Result",
    "Scenario",
    "Split",
    "cascade_split",
    "deadbeat_gain",
    "design",
    "fit",
    "kalman_gain",
    "rate_gain",
    "run",
]

# Imported on first use, so that `freshmote --help` need not wait for SciPy.
_HOMES = {
    "._scenario.scenario": ("Scenario",),
    "._logs.long_form": ("LongForm",),
    "._design.design": ("Design", "design"),
    "._design.public_gains": (
        "Split",
        "cascade_split",
        "deadbeat_gain",
        "kalman_gain",
        "rate_gain",
    ),
    "._results.result": ("Result",),
    "._run": ("run",),
    "._fit.fit": ("Fit", "fit"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
