"""Tasks on a Dask cluster. Dask itself runs a lost worker's tasks again."""

import logging
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, TypeVar

from freshmote_bridge.toolchain import optional_module

from .._errors import FreshmoteError, InputError

Label = TypeVar("Label")
_IN_FLIGHT = 512
_CONNECT_SECONDS = 10
_NO_WORKER_SECONDS = 120
_LOOPBACK = "127.0.0.1"


@contextmanager
def connected(scheduler: str | None, workers: int | None, runs: int) -> Iterator[Any]:
    """A client of `scheduler`, or of a cluster that only this machine can reach."""
    distributed = optional_module("distributed", "sweep")
    with ExitStack() as stack:
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()  # a failure is reported once, by the caller
        workers = workers or min(runs, optional_module("dask.system", "sweep").CPU_COUNT)
        address = scheduler or stack.enter_context(_local_cluster(distributed, workers))
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS)
        except ValueError as error:
            raise InputError(f"--scheduler: {error}; write one as tcp://HOST:8786") from error
        except OSError as error:
            raise FreshmoteError(
                f"--scheduler: nothing answers at {scheduler}; start `dask scheduler` there"
            ) from error
        yield stack.enter_context(client)


def _local_cluster(distributed: Any, workers: int) -> Any:
    # Workers inherit this, and so leave the terminal's Ctrl-C to the process that closes them.
    interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        return distributed.LocalCluster(
            host=_LOOPBACK,
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL + 1,
        )
    finally:
        signal.signal(signal.SIGINT, interrupt)


def results(client: Any, tasks: Iterator[tuple[Any, Label]]) -> Iterator[tuple[Label, Any]]:
    """Each future's label and result, as they finish. `tasks` is drawn on only as they do."""
    wait = optional_module("distributed", "sweep").wait
    pending: dict[Any, Label] = {}
    staffed_at = time.monotonic()
    try:
        while pending := pending | dict(islice(tasks, _IN_FLIGHT - len(pending))):
            try:
                finished = wait(list(pending), timeout=1, return_when="FIRST_COMPLETED").done
            except TimeoutError:
                finished = set()
            if finished or client.nthreads():
                staffed_at = time.monotonic()
            elif time.monotonic() > staffed_at + _NO_WORKER_SECONDS:
                raise FreshmoteError("--scheduler: it has no workers; start `dask worker`")
            for future in finished:
                yield pending.pop(future), future.result()
    except FreshmoteError:
        raise
    except Exception as error:  # Dask passes on whatever went wrong anywhere
        raise FreshmoteError(
            f"the cluster failed ({type(error).__name__}: {' '.join(str(error).split())[:200]}); "
            "check that the scheduler and workers are up and have freshmote, and run this again"
        ) from error
