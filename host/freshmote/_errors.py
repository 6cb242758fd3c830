"""The failures that freshmote reports. Each message says where, what, and the remedy."""

import warnings


class FreshmoteError(Exception):
    """The base of freshmote's errors, and itself a failure of a port, a disk or a tool.

    The command line exits with status 1.

    Examples
    --------
    >>> from freshmote import FreshmoteError, Scenario
    >>> try:
    ...     Scenario.load("absent.toml")
    ... except FreshmoteError as error:
    ...     print(error)
    absent.toml: no such file; check the name and the folder
    """


class InputError(FreshmoteError, ValueError):
    """A wrong argument, key or file. The command line exits with status 2.

    Examples
    --------
    >>> from freshmote import rate_gain
    >>> rate_gain([[2]], [[1]], rate=3)
    Traceback (most recent call last):
    freshmote._errors.InputError: rate: is 3; give a number between 0 and 1
    """


class DesignError(InputError):
    """A valid scenario for which the observer asked for cannot be built.

    Examples
    --------
    >>> from freshmote import deadbeat_gain
    >>> deadbeat_gain([[1, 0], [0, 2]], [1, 0])
    Traceback (most recent call last):
    freshmote._errors.DesignError: C: does not see a mode of A of size 2; add an output
    """


class FreshmoteWarning(UserWarning):
    """Something that the user should know, and that does not stop the job.

    Examples
    --------
    To make a script stop at such a warning:

    >>> import warnings
    >>> from scipy.signal import StateSpace
    >>> from freshmote import FreshmoteWarning, Scenario
    >>> with warnings.catch_warnings(action="error", category=FreshmoteWarning):
    ...     Scenario.from_system(StateSpace(-1, 1, 1, 0), {"a": [0]}, range=5, period=1)
    Traceback (most recent call last):
    freshmote._errors.FreshmoteWarning: scenario: dropped the system's B, ...
    """


def warn(message: str) -> None:
    warnings.warn(message, FreshmoteWarning, stacklevel=3)
