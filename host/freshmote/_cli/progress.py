"""Progress on standard error: bars on a terminal, a line now and then in a log."""

import sys
import threading
import time
from typing import Any

_QUIET_SECONDS = 1.0  # a short job shows nothing, and never pays for importing rich
_LOG_SECONDS = 5.0


class Progress:
    def __init__(self) -> None:
        self._due = time.monotonic() + (_QUIET_SECONDS if sys.stderr.isatty() else _LOG_SECONDS)
        self._lock = threading.Lock()
        self._counts: dict[str, tuple[int, int]] = {}
        self._bars: Any = None
        self._tasks: dict[str, Any] = {}

    def update(self, name: str, done: int, total: int) -> None:
        with self._lock:
            self._counts[name] = done, total
            if time.monotonic() < self._due:
                return
            if sys.stderr.isatty():
                self._draw(name, done, total)
            else:
                self._due = time.monotonic() + _LOG_SECONDS
                counts = self._counts.items()
                print(", ".join(f"{n}: {d:,} of {t:,}" for n, (d, t) in counts), file=sys.stderr)

    def _draw(self, name: str, done: int, total: int) -> None:
        if self._bars is None:
            from rich import console, progress

            self._bars = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bars.start()
        if name not in self._tasks:
            self._tasks[name] = self._bars.add_task(name)
        self._bars.update(self._tasks[name], completed=done, total=total)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bars:
            self._bars.stop()
