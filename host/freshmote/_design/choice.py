"""Builds the candidate splits and chooses among them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from freshmote_sim.arrays import Floats

from .._errors import DesignError
from .._scenario.model import Model
from .candidate import Candidate
from .maths import blend, splits

NEAR_BEST = 1.05
FUSED_WORDS = 2048
_AUTO_FUSED_WORDS = 640


@dataclass(frozen=True)
class Option:
    """A split that was tried: its candidate, and why it is out, if it is."""

    split: str
    candidate: Candidate | None
    problem: str | None = None


@dataclass(frozen=True)
class Choice:
    chosen: Candidate
    reason: str
    options: list[Option]
    left_out: list[int] = field(default_factory=list)  # sensors that a fused split does without

    @property
    def sampled_rounds(self) -> int:
        return _common_rounds(self.options)


def _common_rounds(options: list[Option]) -> int:
    """All are scored on one sample of the links: the longest that each of them can afford."""
    return min(option.candidate.affordable_rounds for option in options if option.candidate)


def choose(model: Model) -> Choice:
    try:
        return _choose(model)
    except DesignError as error:
        raise DesignError(f"{model.label}: {error}") from error


def _choose(model: Model) -> Choice:
    sensors = {node: model.plant.c[model.readings_of(node)] for node in model.settings.order}
    plant = splits.Scaled.of(model.plant.a, sensors, model.range)
    splits.require_detectable(plant.a, plant.unseen, model.states)
    if len(plant.unseen) == len(plant.a):
        raise DesignError("node.C: no node measures anything; give at least one node a C")
    layouts: dict[str, Callable[[], splits.Layout]] = {
        "cascade": lambda: splits.cascade(plant),
        "shared": lambda: splits.shared(plant),
        "fused": lambda: splits.fused(plant, _own_bases(model, plant)),
    }
    split, reason = model.settings.split, "the scenario asks for it"
    if split == "auto" and model.settings.gains != "kalman":
        split, reason = (
            "cascade",
            f"it keeps the paper's guarantee for {model.settings.gains} gains",
        )
    elif split == "auto" and len(plant.sensors) == 1:
        split, reason = "cascade", "with one sensing node, the three splits are the same"
    if split != "auto":
        candidate = Candidate.of(model, plant, layouts[split]())
        return Choice(candidate, reason, [Option(split, candidate)])
    options = [_option(name, model, plant, layout) for name, layout in layouts.items()]
    full = options[-1].candidate
    if full and options[-1].problem and not full.refusal and (fewer := _thinned(plant, full)):
        options.append(fewer)
    chosen, reason = _best(options)
    left_out = [node for node in plant.sensors if node not in chosen.layout.sources]
    return Choice(chosen, reason, options, left_out if chosen.layout.kind == "fused" else [])


def _own_bases(model: Model, plant: splits.Scaled) -> dict[int, Floats]:
    limit = _AUTO_FUSED_WORDS if model.settings.split == "auto" else FUSED_WORDS
    bases, words = {}, len(plant.unseen)
    for node in plant.sensors:
        if len(basis := splits.observed_alone(plant, node)):
            bases[node] = basis
        words += len(basis)
        if words > limit:
            raise DesignError(
                f"observer.split: a fused state would be past the limit of {limit} words; "
                'use split = "cascade" or "shared", or fewer sensing nodes'
            )
    return bases


def _option(
    name: str, model: Model, plant: splits.Scaled, layout: Callable[[], splits.Layout]
) -> Option:
    try:
        candidate = Candidate.of(model, plant, layout())
    except DesignError as error:
        return Option(name, None, str(error))
    if any(node.board for node in model.nodes) and not candidate.refusal:
        return Option(name, candidate, candidate.build.budget.misfit())
    return Option(name, candidate)


def _thinned(plant: splits.Scaled, candidate: Candidate) -> Option | None:
    """Drop the sources that add least to a fused split, until it fits its boards."""
    model = candidate.model
    while len(candidate.layout.sources) > 1 and candidate.covariance is not None:
        layout, covariance = candidate.layout, candidate.covariance
        trials = [
            blend.without(candidate.observer, covariance, (j,)) for j in range(len(layout.sizes))
        ]
        costs = [blend.variance(t, covariance) if covered else np.inf for t, covered in trials]
        if min(costs) == np.inf:
            break
        bases = {s: layout.w[block] for s, block in zip(layout.sources, layout.blocks, strict=True)}
        del bases[layout.sources[int(np.argmin(costs))]]
        option = _option("fused", model, plant, partial(splits.fused, plant, bases))
        if option.candidate is None or option.problem is None:
            return option
        candidate = option.candidate
    return None


def _preference(rounds: int, candidate: Candidate) -> tuple[int, float]:
    # Between two that are as good as equal, the cascade has the paper's own proof.
    edge = 0.99 if candidate.layout.kind == "cascade" else 1.0
    return candidate.framing.round_bytes, edge * candidate.score(rounds)


def _best(options: list[Option]) -> tuple[Candidate, str]:
    stable = [option.candidate for option in options if option.candidate]
    if not stable:
        raise DesignError(options[0].problem)
    fitting = [option.candidate for option in options if option.candidate and not option.problem]
    pool, rounds = list(fitting or stable), _common_rounds(options)
    while pool:
        best = min(candidate.score(rounds) for candidate in pool)
        near = [candidate for candidate in pool if candidate.score(rounds) <= NEAR_BEST * best]
        if not fitting:
            near = pool
        chosen = min(near, key=partial(_preference, rounds))
        if chosen.refusal:
            pool = [candidate for candidate in pool if candidate is not chosen]
        elif not fitting:
            return chosen, "no split fits the named boards, and this one sends the fewest bytes"
        elif len(near) == 1:
            return chosen, "no other usable split comes within 5% of its error"
        else:
            return chosen, "of the splits within 5% of the least error, it sends the fewest bytes"
    return stable[0], "no split fits 32 bits"
