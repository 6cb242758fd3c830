"""Chooses and starts an engine."""

import platform
import warnings
from dataclasses import replace

import numpy as np

from freshmote_boards import profiles
from freshmote_bridge.errors import ToolError
from freshmote_bridge.toolchain import find_tool
from freshmote_sim.arrays import Edges
from freshmote_sim.engines.arithmetic import ArithmeticEngine, CompileError, can_compile
from freshmote_sim.engines.base import Engine
from freshmote_sim.engines.baselines import BaselineEngine
from freshmote_sim.engines.cpython import CPythonBoards
from freshmote_sim.engines.lockstep import LockStep
from freshmote_sim.engines.pico import PicoBoards
from freshmote_sim.engines.unix import UnixBoards
from freshmote_sim.tables import Tables

from ._design.candidate import Candidate
from ._design.target.image import Images
from ._errors import FreshmoteWarning

_BOARDS = {"firmware": CPythonBoards, "micropython": UnixBoards, "pico": PicoBoards}
# Rough seconds on a laptop. They only steer the choice between engines that agree.
_FIRMWARE_TERM, _FIRMWARE_NODE, _FIRMWARE_FRAME = 6e-7, 1e-4, 3e-5
_UNCOMPILED_PANEL = 1e-5
_PATIENCE = 1.5
_EMULATED_HEAP = 1.13  # times a board's: no radio, clock or user's code takes a part of it
_MICROPYTHON_WHEELS = {("Linux", "x86_64"), ("Darwin", "arm64")}  # as in pyproject.toml


def require_micropython() -> None:
    """Elsewhere the `micropython` extra installs nothing, so it is no remedy."""
    try:
        find_tool("micropython")
    except ToolError as error:
        system, processor = platform.system(), platform.machine()
        if (system, processor) in _MICROPYTHON_WHEELS:
            raise
        raise ToolError(
            f"micropython is not installed, and no extra has it for {system} on {processor}; "
            "put a build of MicroPython's unix port on the PATH (on Windows, work in WSL), "
            "or use --engine pico"
        ) from error


def default_engine(candidate: Candidate, edges: Edges, rounds: int) -> str:
    """The firmware's own source while that is quick, and else its compiled copy."""
    tables = candidate.build.quantised.tables
    terms = int((tables.predict.values != 0).sum() + (tables.read_out.values != 0).sum())
    frames = candidate.framing.frames * (len(edges) + tables.nodes)
    per_round = tables.nodes * (_FIRMWARE_NODE + terms * _FIRMWARE_TERM) + frames * _FIRMWARE_FRAME
    return "firmware" if rounds * per_round < _PATIENCE else "fixed"


def _for_the_emulated_pico(candidate: Candidate) -> Images:
    """A node that names no board holds all fusion weights, and a Pico may not have the room."""
    build, pico = candidate.build, profiles()["pico"]
    tables = build.images.tables
    pico = replace(pico, heap_bytes=int(pico.heap_bytes * _EMULATED_HEAP))
    counts = np.array([build.weights_on(node, pico) for node in range(tables.nodes)])
    if (counts < tables.weight_counts).any():
        warnings.warn(
            f"{candidate.model.label}: --engine pico: a Pico has room for {counts.min()} of the "
            f"{tables.weight_counts.max()} sets of fusion weights, so it may differ from the other "
            'engines while sources are silent; set board = "pico" to simulate that on all',
            FreshmoteWarning,
            stacklevel=2,
        )
    return replace(build.images, tables=replace(tables, weight_counts=counts))


def start_engine(
    name: str, rule: str, candidate: Candidate, edges: Edges, rounds: int
) -> tuple[Engine, Tables]:
    if name == "float":
        tables = candidate.float_tables
        if rule != "freshest":
            return BaselineEngine(tables, edges, rule), tables
    else:
        tables = candidate.build.quantised.tables
    if name == "micropython":
        require_micropython()
    if name in _BOARDS:
        images = _for_the_emulated_pico(candidate) if name == "pico" else candidate.build.images
        tables, boards = images.tables, _BOARDS[name](images)
        return LockStep(tables, candidate.framing.frame_bytes, edges, boards), tables
    # Loading Numba takes longer than a short run does without it.
    panels = tables.nodes * (len(tables.blocks) + (tables.words + tables.states) / 8) + len(edges)
    is_long = rounds * panels * _UNCOMPILED_PANEL > _PATIENCE / 3
    if is_long and can_compile():
        try:
            return ArithmeticEngine(tables, edges, compiled=True), tables
        except CompileError as error:
            warnings.warn(
                f"Numba could not compile the {name} engine ({error}), so this run is slower; "
                'in the freshmote folder, run: pip install --upgrade ".[fast]"',
                FreshmoteWarning,
                stacklevel=2,
            )
    return ArithmeticEngine(tables, edges, compiled=False), tables
