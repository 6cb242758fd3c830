"""The failures that freshmote reports. Each message says where, what, and the remedy."""


class FreshmoteError(Exception):
    """A failure on the way: a port, a disk, a missing tool. The command exits with 1."""


class InputError(FreshmoteError, ValueError):
    """Bad input. The command exits with 2."""


class DesignError(InputError):
    """A valid scenario for which the observer asked for cannot be built."""


class FreshmoteWarning(UserWarning):
    """Something that the user should know, and that does not stop the job."""
