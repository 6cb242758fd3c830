"""Makes a split fit fewer frames, or a smaller board: 16-bit words, and only the needed modes.

Words travel as their upper 16 bits, unless that rounding, at every hop, would raise some state's
error by 3%. A fused source keeps its substate in modal form, and sends only some modes. A mode
evolves on its own, so a copy of those is still predicted exactly. Modes are dropped one at a time,
by the least rise in variance per word, until the rest fit the frames, the air time and the boards.
Every mode is still sent by some source, and a source with none left is left out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from .._errors import DesignError
from .._scenario.model import Model
from .candidate import Candidate
from .maths import modes
from .maths.splits import Layout, Scaled
from .target.budget import fits_air
from .target.framing import Framing

NEAR_BEST = 1.05
_SHRINK = 0.8  # of the words are kept, each time that a design is still too large for its boards


@dataclass(frozen=True)
class Option:
    """A split that was tried: its candidate, and why it is out, if it is."""

    split: str
    candidate: Candidate | None
    problem: str | None = None


def _names_boards(model: Model) -> bool:
    return any(node.board for node in model.nodes)


def option_for(name: str, model: Model, plant: Scaled, layout: Callable[[], Layout]) -> Option:
    try:
        candidate = Candidate.of(model, plant, layout())
    except DesignError as error:
        return Option(name, None, str(error))
    if _names_boards(model) and not _excess(candidate) and not candidate.refusal:
        return Option(name, candidate, candidate.build.budget.misfit())
    return Option(name, candidate)


def _excess(candidate: Candidate) -> str | None:
    frames, limit = candidate.framing.frames, candidate.model.settings.max_frames
    return f"takes {frames} frames, and max_frames is {limit}" if limit and frames > limit else None


def with_packed(options: list[Option], is_auto: bool) -> list[Option]:
    """The options, and packed ones where a limit on frames, or a board, calls for them."""
    found, packed = [], []
    for option in options:
        whole = option.candidate
        excess = whole and _excess(whole)
        found.append(replace(option, problem=excess) if excess else option)
        if whole and (excess or (is_auto and _is_worth_packing(whole, options))):
            packed += _packed(whole)
    return found + packed


def _is_worth_packing(whole: Candidate, options: list[Option]) -> bool:
    if whole.layout.kind != "fused" or not _names_boards(whole.model):
        return False
    rounds = min(other.candidate.affordable_rounds for other in options if other.candidate)
    usable = [other.candidate for other in options if other.candidate and not other.problem]
    return not any(
        other.framing.frames == 1 and other.score(rounds) <= NEAR_BEST * whole.score(rounds)
        for other in usable
    )


def _packed(whole: Candidate) -> list[Option]:
    """With 16-bit words, or else why not, and what 32-bit words allow."""
    if whole.copies is None:
        return [_tried(whole, lambda: replace(whole.layout, is_narrow=True))]
    model = whole.model
    sensors = model.views[len(model.states) :] if model.settings.is_current else model.views[:0]
    order, spare = modes.by_need(whole.layout, whole.copies.usual, sensors)
    narrow = _thinned(whole, order, spare, True)
    return [narrow] if narrow.candidate else [narrow, _thinned(whole, order, spare, False)]


def _tried(whole: Candidate, layout: Callable[[], Layout]) -> Option:
    option = option_for(whole.layout.kind, whole.model, whole.plant, layout)
    if option.candidate and (refusal := option.candidate.refusal):
        return Option(option.split, None, str(refusal))
    excess = option.candidate and _excess(option.candidate)
    return replace(option, problem=excess) if excess else option


def _thinned(whole: Candidate, order: list[modes.Mode], spare: int, is_narrow: bool) -> Option:
    """Drops the least needed modes until the rest fit the frames, and then the boards."""
    framing = Framing.empty(whole.model, is_narrow)

    def sent(dropped: int) -> list[int]:
        sizes = [0] * len(whole.layout.sizes)
        for mode in order[dropped:]:
            sizes[mode.substate] += len(mode.basis)
        return [size for size in sizes if size]

    def layout(dropped: int) -> Layout:
        return replace(
            modes.thinned(whole.plant, whole.layout, order, dropped), is_narrow=is_narrow
        )

    framings = [framing.roughly_holding(sent(dropped)) for dropped in range(spare + 1)]
    frames = max(whole.model.settings.max_frames or 1, framings[-1].frames)
    few_enough = [dropped for dropped, one in enumerate(framings) if one.frames <= frames]
    brief_enough = [dropped for dropped in few_enough if fits_air(whole.model, framings[dropped])]
    dropped = (brief_enough or few_enough)[0]
    first = option = _tried(whole, partial(layout, dropped))
    while (candidate := option.candidate) and option.problem:
        # Where the period is too short for any design, only the RAM is worth an error.
        if _excess(candidate) or (not brief_enough and candidate.build.budget.fits_ram()):
            return option
        if dropped == spare:
            return first
        most = _SHRINK * sum(sent(dropped))
        dropped = next((n for n in range(dropped, spare) if sum(sent(n)) <= most), spare)
        option = _tried(whole, partial(layout, dropped))
    return option if candidate else first
