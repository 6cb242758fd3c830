"""Flashes nodes' boards, side by side."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Event

from freshmote_boards import Board

from ..._design.candidate import Candidate
from ..._design.configuration import Secrets
from ..._errors import FreshmoteError, InputError, warn
from ..._scenario.tables.hardware import hardware_problem
from ..._scenario.text import quoted
from ..keys import network_id
from ..ports.probe import probe
from ..ports.repl import BoardError, Repl
from .bundle import bundle, user_modules
from .install import install
from .micropython import with_download

Progress = Callable[[str, int, int], None]


def _require_fit(candidate: Candidate, node: int, board: Board) -> None:
    model = candidate.model
    where = f"{model.where(node)}: "
    if problem := hardware_problem(model.nodes[node], board, model.radio):
        raise InputError(f"{where}{problem[0]}: {problem[1]}")
    budget = candidate.build.budget
    if misfit := budget.needs(node, board).problem:
        raise InputError(
            f"{where}board: does not fit {board.name}: it {misfit}; name the board in the "
            "scenario, and use a larger one, a longer period or another observer.split"
        )
    if candidate.build.weights_on(node, board) < candidate.float_tables.weight_counts[node]:
        warn(
            f"{where}board: {board.name} has no room for all fusion weights, so it may start "
            "slower, and cover for fewer dead motes, than `run` shows; "
            f'set board = "{board.name}" to simulate that'
        )


def check_on_host(candidate: Candidate, nodes: Iterable[int]) -> None:
    """What can be refused before any board is touched."""
    model = candidate.model
    for node in nodes:
        spec = model.nodes[node]
        if spec.board:
            _require_fit(candidate, node, spec.board)
        user_modules(candidate, node, spec.board.march if spec.board else "armv6m")
        if len(model.plant.c[model.readings_of(node)]) and not spec.sensors:
            warn(
                f"{model.where(node)} has C but no sensor, so it gets readings "
                "only from `drive --simulate`; add a sensor key for real ones"
            )


def _flash_one(
    candidate: Candidate,
    node: int,
    port: str,
    secrets: Secrets,
    progress: Callable[[int, int], None],
) -> str:
    spec = candidate.model.nodes[node]
    with Repl(port) as repl:
        found = probe(repl)
        if spec.board and spec.board != found.board:
            raise BoardError(
                f"wrong board: it is a {found.board.name}, and the scenario says "
                f"{spec.board.name}; check the port, or change node.board"
            )
        _require_fit(candidate, node, found.board)
        files = bundle(candidate, node, found.board, found.march, secrets)
        done = install(repl, files, found.launcher, progress)
    radio = candidate.model.radio.on(found.board)
    had_another_key = found.launcher and found.launcher.network != network_id(secrets.key)
    return (
        f"{spec.name} on {port}: {found.board.name}, MicroPython {found.version}; "
        f"sent {done.sent_bytes:,} bytes, verified; self-test passed ({done.kernel} kernel); "
        + (f"radio {radio}" if radio else "no radio in use, so only `drive` can link it")
        + (f"; your main.py is kept as {done.kept_main}" if done.kept_main else "")
        + ("; its key has changed, so boards with the old one ignore it" if had_another_key else "")
    )


def flash(
    candidate: Candidate, ports: Mapping[int, str], secrets: Secrets, progress: Progress
) -> tuple[list[str], FreshmoteError | None]:
    """A line for each board that was flashed, and one error for all that were not."""
    names = candidate.model.node_names
    stop = Event()

    def report(node: int, done: int, total: int) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        progress(names[node], done, total)

    with ThreadPoolExecutor(len(ports)) as pool:
        jobs = {
            node: pool.submit(_flash_one, candidate, node, port, secrets, partial(report, node))
            for node, port in ports.items()
        }
        lines, failures, kind = [], [], FreshmoteError
        try:
            for node, job in jobs.items():
                try:
                    lines.append(job.result())
                except BoardError as error:
                    board = candidate.model.nodes[node].board
                    problem = with_download(str(error), ports[node], board)
                    failures.append(f"node {quoted(names[node])} on {ports[node]}: {problem}")
                except InputError as error:
                    failures.append(str(error))
                    kind = InputError
        finally:
            stop.set()
    return lines, kind(". Also, ".join(failures)) if failures else None
