"""Text that a board sent, made fit for a terminal."""

from ..._scenario.text import quoted

_LONGEST = 300


def printable(text: str | bytes) -> str:
    """One short line, with escape sequences and other control characters spelled out."""
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text.strip())
    return shown if len(shown) <= _LONGEST else shown[: _LONGEST - 3] + "..."


def sensor_failure(node: str, row: int, error: bytes, when: str = "") -> str:
    return (
        f"node {quoted(node)}: sensor {row + 1} failed{when} ({printable(error)}); "
        "check its wiring, its settings and its code"
    )
