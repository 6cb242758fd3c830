"""Runs a subcommand, and turns each failure into one message and an exit status."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from freshmote_bridge.errors import ToolError

from .._errors import FreshmoteError, FreshmoteWarning, InputError
from .arguments import parser


def _show_warning(message: Warning | str, *where: object, **more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _fail(message: object, status: int) -> int:
    print(f"freshmote: {message}", file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # names may be in any script, the terminal not
            stream.reconfigure(errors="backslashreplace")
    # One thread is all that is used, and starting the others costs time and address space.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # SIGINT too: a job that a script starts in the background inherits "ignore".
    stops = (signal.SIGINT, signal.SIGTERM)
    handlers = {number: signal.signal(number, signal.default_int_handler) for number in stops}
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("always", FreshmoteWarning)
            warnings.showwarning = _show_warning
            arguments = parser().parse_args(argv)
            status = import_module(f".{arguments.command}", __package__).main(arguments)
            sys.stdout.flush()
    except InputError as error:
        return _fail(error, 2)
    except (FreshmoteError, ToolError) as error:
        return _fail(error, 1)
    except BrokenPipeError:  # as in `freshmote design S | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(f"{error}; check the disk and the permissions", 1)
    except MemoryError:
        return _fail("out of memory; use a smaller scenario, or a larger machine", 1)
    except KeyboardInterrupt:
        return _fail("interrupted; earlier results are untouched", 130)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return status or 0
