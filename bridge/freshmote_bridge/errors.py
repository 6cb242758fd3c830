"""The one failure that the packages below the host report."""


class ToolError(Exception):
    """A compiler, an emulator or an optional package failed. The message ends with the remedy."""
