"""The one failure that the emulator reports."""


class EmulatorError(Exception):
    """An engine or a tool that it needs failed. The message ends with the remedy."""
