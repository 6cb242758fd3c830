"""What a node needs of its board: RAM, time per round, and air time."""

from dataclasses import dataclass

import numpy as np

from freshmote_boards import Board
from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats
from freshmote_sim.arrays import Indices

from ..._errors import InputError
from ..._scenario.model import Model
from .conversions import Conversions
from .framing import Framing
from .image import Code, Images

_checks = stock_firmware().diagnosis.checks
# Bytes of objects and bytecode, and of machine code, as importing them takes on the emulated Pico.
_FIRMWARE_BYTES = (50_000, 30_000)
_SCHEDULE_CODE_BYTES = (2_500, 4_700)
_TIMEKEEPER_CODE_BYTES = (5_500, 8_500)  # of which 1,200 are an estimate, for the epoch
_WINDOW_CODE_BYTES = (2_800, 5_600)
_RESERVED_SHARE = 0.15  # of the heap is left for the user's code and for fragmentation
_PIECE_BYTES = 200  # of heap, for the objects that describe one piece of a frame
_STAGES = 4  # copies under way of a substate that spans frames
_FUSION_CODE_BYTES = (1_200, 2_600)
_REPORTS_CODE_BYTES = (1_200, 2_400)
_DIAGNOSIS_CODE_BYTES = (2_500, 11_500)
_UPDATE_CODE_BYTES = (18_000, 2_000)  # an estimate, with its page and its frames
_APP_CODE_BYTES = (5_000, 9_000)  # an estimate, for what gives the user's code its estimate
_SLEEP_CODE_BYTES = 1_000
_SENSOR_MODULE_BYTES = (3_500, 1_500)  # an estimate, for each module that sensor chips need
SLOTS_SHARE = 5 / 8  # of a round, at most, with a window or without
LEAST_GUARD_S = 4e-3  # for which a sleeper listens before and after the slots
_BUSY_SHARE = 0.6  # of a round may be spent computing, and as much on air

# Cycles, fitted to the emulated RP2040 over eleven designs; tests/bench/rounds.py checks others.
_KERNEL_CYCLES = {"thumb": (22, 45, 12), "viper": (143, 280, 120)}  # per term, row and run
_ROUND_CYCLES = 59_500
_STATE_CYCLES, _WORD_CYCLES = 690, 150  # for moving them about
_FUSION_CYCLES = (6_000, 350, 130)  # to choose weights: once, per set, and per set and source
_EXTRA_FRAME_CYCLES = 19_600  # per frame of a round but the first
_SIGN_CYCLES = 7_000  # per frame signed or checked
_BLOCK_CYCLES = 2_200  # and per 16 bytes of it
_LOOK_CYCLES = 10_000  # per frame heard
_HOLD_CYCLES = 10_000  # more, if a round has several
_PIECE_CYCLES = 400  # per piece weighed
_REPORT_CYCLES = 9_000  # per round, for passing reports on
_DIAGNOSIS_CYCLES = (35_000, 65_000, 27_000)  # once, per sensor, and per peer of each
_SCHEDULE_CYCLES = 9_000  # per round in which the gains are looked up
_TURN_CYCLES = 6_300  # and per reading then
_TARGET_CYCLES = 235  # and per row that is made ready for the kernel


@dataclass(frozen=True)
class Needs:
    ram_bytes: int
    cycles: int
    seconds: float
    problem: str | None  # why the node does not fit the board


class Budget:
    def __init__(self, model: Model, images: Images) -> None:
        self._model = model
        self._images = images
        self._neighbours = _neighbours(model)
        # A set's condition is in the image and in a copy, and each of its rows has a start.
        fusion = images.tables.fusion
        sizes = [
            len(code.data) + 12 * code.rows + 4 * (len(one.sources) + one.ages.size + 3)
            for one, code in zip(fusion.weights, images.read_outs[1:], strict=True)
        ]
        self._weight_bytes = np.cumsum([0, *sizes])
        self._weight_bytes[1:] += len(images.phase_table) + 12 * images.tables.states
        self._base: dict[int, tuple[int, Code]] = {}
        self._chips = [Conversions(model, node) for node in range(len(model.nodes))]
        for node, chips in enumerate(self._chips):
            if problem := chips.problem():  # on any board, and with any split
                raise InputError(f"{model.where(node)}: sensor: {problem}")

    @property
    def air_seconds(self) -> float:
        """One node's, in all of a round's passes."""
        return self._images.framing.air_seconds * self._model.settings.passes

    def _base_of(self, node: int) -> tuple[int, Code]:
        """The size of the node's image with no sets of weights, and the code of its round."""
        own = int(self._images.tables.own[node])
        if own not in self._base:
            before, prediction, after, correction, innovations = self._images.update_code(node)
            correction = correction if correction.data else prediction + innovations
            code = before + correction + after + self._images.read_outs[0]
            self._base[own] = len(self._images.image(node, 0)), code
        return self._base[own]

    def ram_bytes(self, node: int, weight_sets: int, board: Board) -> int:
        tables, framing = self._images.tables, self._images.framing
        spanning = {piece.substate for piece in framing.pieces if piece.ordinal}
        staged = _STAGES * sum(int(tables.sent[j]) for j in spanning)
        buffers = 4 * (3 * tables.words + staged + 2 * tables.states) + 2 * framing.round_bytes
        buffers += _heap(_SCHEDULE_CODE_BYTES, board) if self._images.gain_table(node) else 0
        buffers += _heap(_FUSION_CODE_BYTES, board) if weight_sets else 0
        buffers += self._report_bytes(node, board)
        buffers += _heap(_APP_CODE_BYTES, board) if self._model.nodes[node].app else 0
        buffers += _heap(_SENSOR_MODULE_BYTES, board) * len(self._chips[node].modules)
        buffers += self._radio_and_sleep_bytes(node, board)
        buffers += _PIECE_BYTES * len(framing.pieces)
        heard = tables.nodes * self._model.settings.passes
        buffers += min(2 * heard * framing.round_bytes, formats.LARGEST_RING)
        return (
            _heap(_FIRMWARE_BYTES, board)
            + buffers
            + self._base_of(node)[0]
            + int(self._weight_bytes[weight_sets])
        )

    def _report_bytes(self, node: int, board: Board) -> int:
        tables, table = self._images.tables, self._images.diagnosis_table(node)
        size = (
            _heap(_REPORTS_CODE_BYTES, board) + 4 * tables.report_size if tables.report_size else 0
        )
        if table:  # a copy of it, and the state of the checks
            size += _heap(_DIAGNOSIS_CODE_BYTES, board) + 4 * (
                len(table) + table[_checks.STATE_SIZE]
            )
        return size

    def _radio_and_sleep_bytes(self, node: int, board: Board) -> int:
        model = self._model
        radio = model.radio.on(board)
        has_window = model.has_window and radio is not None
        sleeps = model.nodes[node].power.sleep and radio != "udp"
        timekeeper = (radio is not None) * _heap(_TIMEKEEPER_CODE_BYTES, board)
        window = has_window * _heap(_WINDOW_CODE_BYTES, board)
        updates = (radio is not None and model.radio.updates) * _heap(_UPDATE_CODE_BYTES, board)
        return updates + timekeeper + window + sleeps * _SLEEP_CODE_BYTES

    def weights_that_fit(self, node: int, board: Board | None) -> int:
        if board is None:
            return len(self._weight_bytes) - 1
        room = _room(board) - self.ram_bytes(node, 0, board) - _heap(_FUSION_CODE_BYTES, board)
        return max(0, int(np.searchsorted(self._weight_bytes, room, "right")) - 1)

    def weight_counts(self) -> Indices:
        return np.array(
            [self.weights_that_fit(i, n.board) for i, n in enumerate(self._model.nodes)]
        )

    def step_cycles(self, node: int, kernel: str) -> tuple[float, float, float]:
        """For the update, for each frame sent, and for each one heard."""
        tables, framing = self._images.tables, self._images.framing
        code = self._base_of(node)[1]
        update = np.dot(_KERNEL_CYCLES[kernel], (code.terms, code.rows, code.runs)) + _ROUND_CYCLES
        update += _STATE_CYCLES * tables.states + _WORD_CYCLES * tables.words
        update += _EXTRA_FRAME_CYCLES * (framing.frames - 1)
        if sets := int(tables.weight_counts[node]):
            update += np.dot(_FUSION_CYCLES, (1, sets, sets * len(tables.sources)))
        if self._images.gain_table(node):
            update += self.schedule_cycles(node, kernel)
        update += self._report_cycles(node)
        heard = max(1, int(self._neighbours[node]))
        # A frame is checked only if it beats what has come so far; a source needs none of its own.
        others = len(tables.sources) - (tables.own[node] >= 0)
        checked = min(heard, 0.5 + others / framing.frames) if others else 0
        blocks = -(-(framing.frame_bytes - formats.FRAME_TAG_BYTES) // 16)
        signing = _SIGN_CYCLES + _BLOCK_CYCLES * blocks
        weighing = _LOOK_CYCLES + _PIECE_CYCLES * len(framing.pieces) / framing.frames
        weighing += _HOLD_CYCLES * (framing.frames > 1)
        return float(update), signing, weighing + signing * checked / heard

    def _report_cycles(self, node: int) -> int:
        cycles = _REPORT_CYCLES if self._images.tables.report_size else 0
        if table := self._images.diagnosis_table(node):
            sensors = table[_checks.SENSORS]
            peers = (len(table) - _checks.HEADER - sensors * _checks.SENSOR) // _checks.PEER
            cycles += int(np.dot(_DIAGNOSIS_CYCLES, (1, sensors, peers)))
        return cycles

    def cycles(self, node: int, kernel: str) -> int:
        """For a round in which every neighbour is heard."""
        update, sending, hearing = self.step_cycles(node, kernel)
        frames = self._images.framing.frames * self._model.settings.passes
        return int(update + frames * (sending + hearing * self._neighbours[node]))

    def schedule_cycles(self, node: int, kernel: str) -> int:
        """What a round with scheduled gains takes beyond one with the steady gain."""
        tables = self._images.tables
        block, span = tables.blocks[tables.own[node]], tables.readings_of(node)
        rows = span.stop - span.start
        target = _TARGET_CYCLES + np.dot(_KERNEL_CYCLES[kernel], (2, 1, 2))
        targets = block.stop - block.start + rows
        return int(_SCHEDULE_CYCLES + rows * (_TURN_CYCLES + targets * target))

    def room_for_schedule(self, node: int, board: Board, replaces_correction: bool) -> int:
        """Bytes, for a source that has none yet; 0 if its rounds would then take too long."""
        kernel = kernel_of(board)
        cycles = self.cycles(node, kernel) + self.schedule_cycles(node, kernel)
        seconds = cycles / board.megahertz / 1e6 + self._chips[node].busy_seconds
        if seconds > _BUSY_SHARE * self._model.period:
            return 0
        freed = replaces_correction * len(self._images.update_code(node)[3].data)
        used = self.ram_bytes(node, 0, board) + _heap(_SCHEDULE_CODE_BYTES, board)
        return max(0, _room(board) - used + freed)

    def conversions(self, node: int, board: Board) -> Conversions:
        if not self._chips[node].modules:
            return self._chips[node]
        update = self.step_cycles(node, kernel_of(board))[0]
        model, closing = self._model, 0.0
        rests = model.has_window and (model.nodes[node].power.sleep or model.radio.every > 1)
        if rests and model.settings.is_current and model.radio.on(board):
            closing = board.radio_start_ms / 1000 + 2 * LEAST_GUARD_S  # starting the radio blocks
        return Conversions(model, node, update / board.megahertz / 1e6, closing)

    def needs(self, node: int, board: Board) -> Needs:
        period = self._model.period
        ram = self.ram_bytes(node, self.weights_that_fit(node, board), board)
        cycles = self.cycles(node, kernel_of(board))
        chips = self.conversions(node, board)
        seconds = cycles / board.megahertz / 1e6 + chips.busy_seconds
        problem = _air_problem(self._model, self._images.framing, self._neighbours[node], board)
        if ram > _room(board):
            problem = f"needs {ram:,} bytes of RAM, and {board.name} has {_room(board):,} to give"
        elif seconds > _BUSY_SHARE * period:
            problem = f"computes for {seconds * 1e3:.3g} ms of a {period * 1e3:.4g} ms period"
        return Needs(ram, cycles, seconds, problem or chips.problem())

    def shortest_period(self) -> float:
        """That computing, air time and the slots allow, on the named boards or else an ESP32."""
        model, periods = self._model, []
        for node in range(len(model.nodes)):
            board = model.board_of(node)
            on_air = self.air_seconds * (1 + self._neighbours[node]) * bool(board.radios)
            periods.append(max(self.needs(node, board).seconds, on_air) / _BUSY_SHARE)
            periods.append(self.air_seconds * len(model.nodes) / SLOTS_SHARE * bool(board.radios))
        return float(max(periods))

    def fits_ram(self) -> bool:
        boards = [(at, node.board) for at, node in enumerate(self._model.nodes) if node.board]
        return all(self.ram_bytes(at, 0, board) <= _room(board) for at, board in boards)

    def misfit(self) -> str | None:
        """The first node that does not fit the board that the scenario names for it."""
        for at, node in enumerate(self._model.nodes):
            if node.board and (problem := self.needs(at, node.board).problem):
                return f"{node.name} {problem}"
        return None


def _neighbours(model: Model) -> Indices:
    return np.bincount(model.links.edges[:, 1], minlength=len(model.nodes))


def _air_problem(model: Model, framing: Framing, neighbours: int, board: Board) -> str | None:
    period, sending = model.period, framing.air_seconds * model.settings.passes
    on_air = sending * (1 + neighbours) if board.radios else 0
    slot = SLOTS_SHARE * period / len(model.nodes)
    if on_air > _BUSY_SHARE * period:
        return f"has {on_air * 1e3:.3g} ms of frames on air in a {period * 1e3:.4g} ms period"
    if model.radio.on(board) and sending > slot:
        return (
            f"sends for {sending * 1e6:,.0f} us in a slot of {slot * 1e6:,.0f} us, "
            f"and needs a period above {1.005 * period * sending / slot:.3g} s"
        )
    return None


def fits_air(model: Model, framing: Framing) -> bool:
    """On the boards that the scenario names. It needs no tables to tell."""
    pairs = zip(model.nodes, _neighbours(model).tolist(), strict=True)
    return not any(n.board and _air_problem(model, framing, heard, n.board) for n, heard in pairs)


def kernel_of(board: Board) -> str:
    return "thumb" if board.march.startswith("arm") else "viper"


def _heap(code_bytes: tuple[int, int], board: Board) -> int:
    objects, machine_code = code_bytes
    return objects + machine_code * board.heap_holds_code


def _room(board: Board) -> int:
    return int(board.heap_bytes * (1 - _RESERVED_SHARE))
