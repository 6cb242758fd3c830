"""Where each substate goes in a round's frames."""

from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import NamedTuple

from freshmote_fw import formats
from freshmote_sim.reports import ReportLayout

from ..._errors import DesignError
from ..._scenario.model import Model
from ..._scenario.text import quoted
from ..maths.schedule import has_uncertainty
from ..maths.splits import Layout
from .health_table import health_sizes

_SPARE_ROUNDS = 2  # of readings in a report, beyond those between two uses of the radio
_SPARE_AIR_SHARE = 1 / 8  # of a round; past it, frames are not lengthened for earlier readings


class Piece(NamedTuple):
    frame: int
    offset: int
    substate: int
    first_word: int
    words: int
    ordinal: int


class Report(NamedTuple):
    node: int
    frame: int
    offset: int
    start: int  # among all the reports, in half-words
    size: int


@dataclass(frozen=True)
class Framing:
    """All frames have one size, since a Pico W's socket cannot tell where a datagram ends."""

    pieces: list[Piece]
    reports: list[Report]  # after the pieces
    head_bytes: int  # of each piece
    word_bytes: int
    header_bytes: int
    recorded_rounds: int = field(default=0, repr=False)  # the design's hash has the reports' sizes

    @classmethod
    def for_model(cls, model: Model, layout: Layout) -> "Framing":
        """Room that the frames have left takes earlier readings, which make up for lost ones."""
        best = cls.empty(model, layout.is_narrow)
        frames = best.roughly_holding(layout.sent).frames
        most_air = _SPARE_AIR_SHARE * model.period / (len(model.nodes) * model.settings.passes)
        while 0 < best.recorded_rounds < model.radio.every + _SPARE_ROUNDS:
            longer = best._reporting(model, best.recorded_rounds + 1)
            trial = longer.roughly_holding(layout.sent)
            fits = trial.frames == frames and trial.frame_bytes <= formats.FRAME_LIMIT
            if not fits or trial.air_seconds > most_air:
                break
            best = longer
        return best.holding(layout.sent, [block.start for block in layout.blocks])

    @classmethod
    def empty(cls, model: Model, is_narrow: bool) -> "Framing":
        head, word = formats.piece_head_bytes(has_uncertainty(model)), formats.word_bytes(is_narrow)
        bare = cls([], [], head, word, formats.FRAME_BODY_AT)
        framing = bare._reporting(model, int(model.radio.readings))
        for node, size in framing.report_layout.sizes.items():
            if 2 * size > framing._most_room:
                key = "radio.readings" if model.radio.readings else "observer.diagnose"
                raise DesignError(
                    f"{key}: the report on the sensors of node "
                    f"{quoted(model.nodes[node].name)} takes {2 * size} bytes, and a frame holds "
                    f"{framing._most_room}; spread them over more nodes, or set that to false"
                )
        return framing

    def _reporting(self, model: Model, recorded_rounds: int) -> "Framing":
        health, reports, start = health_sizes(model), [], 0
        for node in range(len(model.nodes)):
            span = model.readings_of(node)
            if size := health.get(node, 0) + 2 * (span.stop - span.start) * recorded_rounds:
                reports.append(Report(node, 0, 0, start, 1 + size))
                start += 1 + size
        return replace(self, reports=reports, recorded_rounds=recorded_rounds)

    @property
    def report_layout(self) -> ReportLayout:
        return ReportLayout({one.node: one.size for one in self.reports}, self.recorded_rounds)

    def holding(self, sizes: list[int], starts: list[int] | None = None) -> "Framing":
        """The fewest frames, and then the shortest. `starts` has each substate's first word."""
        starts = starts or list(accumulate(sizes, initial=0))
        best = fewest = self._filled(sizes, starts, self._most_room)
        least_room = max([self.head_bytes + 4, *(2 * report.size for report in self.reports)])
        for room in range(self._most_room - 2, least_room - 1, -2):
            trial = self._filled(sizes, starts, room)
            if trial.frames == fewest.frames and len(trial.pieces) <= len(fewest.pieces):
                best = trial
        return best

    def roughly_holding(self, sizes: list[int]) -> "Framing":
        """Quicker: as few frames, but perhaps longer ones."""
        return self._filled(sizes, sizes, self._most_room)

    @property
    def _most_room(self) -> int:
        return formats.FRAME_LIMIT - self.header_bytes - formats.FRAME_TAG_BYTES

    @property
    def frames(self) -> int:
        return (self.reports or self.pieces)[-1].frame + 1

    @property
    def frame_bytes(self) -> int:
        ends = [one.offset + self.head_bytes + self.word_bytes * one.words for one in self.pieces]
        ends += [report.offset + 2 * report.size for report in self.reports]
        return max(ends) + formats.FRAME_TAG_BYTES

    @property
    def round_bytes(self) -> int:
        return self.frames * self.frame_bytes

    @property
    def air_seconds(self) -> float:
        """One node's frames, at ESP-NOW's 1 Mbit/s."""
        return self.frames * formats.air_us(self.frame_bytes) * 1e-6

    def _filled(self, sizes: list[int], starts: list[int], room: int) -> "Framing":
        pieces, head, width = [], self.head_bytes, self.word_bytes
        frame, used = 0, 0
        for substate, (size, word) in enumerate(zip(sizes, starts, strict=False)):
            # One that fits a frame is never cut: losing either half would lose it all.
            if room - used < head + width * size <= room:
                frame, used = frame + 1, 0
            ordinal = 0
            while size:
                if room - used < head + width:
                    frame, used = frame + 1, 0
                count = min(size, (room - used - head) // width)
                offset = self.header_bytes + used
                pieces.append(Piece(frame, offset, substate, word, count, ordinal))
                used += head + width * count
                size, word, ordinal = size - count, word + count, ordinal + 1
        reports = []
        for report in self.reports:
            if room - used < 2 * report.size:
                frame, used = frame + 1, 0
            reports.append(report._replace(frame=frame, offset=self.header_bytes + used))
            used += 2 * report.size
        return replace(self, pieces=pieces, reports=reports)
