"""Builds the candidate splits and chooses among them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import compress

import numpy as np

from freshmote_sim.arrays import Floats

from .._errors import DesignError
from .._scenario.model import Model
from .candidate import Candidate
from .maths import diagnosis, splits
from .packing import NEAR_BEST, Option, option_for, with_packed

FUSED_WORDS = 2048
_AUTO_FUSED_WORDS = 640
_SILENCE = 1.15  # times a Kalman filter's error, while a source is silent
_FEWEST_BYTES = "of the splits within 5% of the least error, it sends the fewest bytes"
_STAND_INS = "with it, the other sensors of the same thing can stand in for one that fails"
_ONLY_ONE = {
    "predicted": "no other usable split comes within 5% of its error",
    "current": "no other usable split is as good on the states, the sensors and a silent source",
}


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
        raise DesignError(f"{model.label}: {model.advice(str(error))}") from error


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
    if not model.has_plant:
        reason = "with no model, each mote is the source of what it reads"
    elif split == "auto" and model.settings.gains != "kalman":
        split, reason = (
            "cascade",
            f"it keeps the paper's guarantee for {model.settings.gains} gains",
        )
    elif split == "auto" and len(plant.sensors) == 1:
        split, reason = "cascade", "with one sensing node, the three splits are the same"
    if split == "auto":
        options = [option_for(name, model, plant, layout) for name, layout in layouts.items()]
    else:
        options = [Option(split, Candidate.of(model, plant, layouts[split]()))]
    options = with_packed(options, split == "auto")
    if len(options) == 1 and options[0].candidate:
        return Choice(options[0].candidate, reason, options)
    chosen, best_reason = _best(model, options)
    whole = next((o.candidate for o in options if o.candidate and o.split == "fused"), chosen)
    left_out = [node for node in whole.layout.sources if node not in chosen.layout.sources]
    reason = best_reason if split == "auto" else reason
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


def _preference(rounds: int, candidate: Candidate) -> tuple[int, float]:
    # Between two that are as good as equal, the cascade has the paper's own proof.
    edge = 0.99 if candidate.layout.kind == "cascade" else 1.0
    return candidate.framing.round_bytes, edge * candidate.score(rounds)


def _near_best(pool: list[Candidate], rounds: int) -> list[Candidate]:
    """Those within 5% of the least error. The paper's round goes by the states alone."""
    scores = np.array([candidate.score(rounds) for candidate in pool]) + 1e-300
    if not pool[0].model.settings.is_current:
        return list(compress(pool, scores <= NEAR_BEST * scores.min()))
    on_sensors = np.array([candidate.score_on_sensors(rounds) for candidate in pool]) + 1e-300
    with np.errstate(invalid="ignore"):
        scores = np.nan_to_num(np.fmax(scores / scores.min(), on_sensors / on_sensors.min()))
    near = list(compress(pool, scores <= NEAR_BEST * scores.min()))
    if len(near) == 1:
        return near
    return [candidate for candidate in near if candidate.cost_of_silence <= _SILENCE] or near


def _has_stand_ins(candidate: Candidate) -> bool:
    """With a diagnosis: is every sensor that has a peer on another node fused with it?"""
    model = candidate.model
    if not model.settings.diagnose:
        return True
    owners = model.owners
    fused = candidate.layout.sources if candidate.layout.kind == "fused" else []
    return all(
        owner in fused or (owners[peers] == owner).all()
        for owner, peers in zip(owners, diagnosis.peers_of(model), strict=True)
    )


def _best(model: Model, options: list[Option]) -> tuple[Candidate, str]:
    stable = [option.candidate for option in options if option.candidate]
    if not stable:
        raise DesignError(options[0].problem)
    if limit := model.settings.max_frames:
        least = min(candidate.framing.frames for candidate in stable)
        stable = [candidate for candidate in stable if candidate.framing.frames <= limit]
        if not stable:
            notes = dict.fromkeys(o.problem for o in options if o.problem and not o.candidate)
            raise DesignError(
                f"observer.max_frames: is {limit}, and no design that holds every state takes "
                f"fewer than {least} frames; raise it to {least}"
                + "".join(f" ({note})" for note in notes if note.startswith("16-bit"))
            )
    fitting = [option.candidate for option in options if option.candidate and not option.problem]
    reason = None
    if not fitting and limit:
        fitting = [one for one in stable if not one.refusal and one.build.budget.fits_ram()]
        reason = "no split keeps the period on the named boards, and this one fits their RAM"
    pool, rounds = list(fitting or stable), _common_rounds(options)
    while pool:
        safest = [candidate for candidate in pool if _has_stand_ins(candidate)] or pool
        near = _near_best(safest, rounds)
        chosen = min(near if fitting else pool, key=partial(_preference, rounds))
        if chosen.refusal:
            pool = [candidate for candidate in pool if candidate is not chosen]
        elif not fitting:
            return chosen, "no split fits the named boards, and this one sends the fewest bytes"
        elif len(safest) < len(pool):
            return chosen, reason or _STAND_INS
        elif len(near) == 1:
            return chosen, reason or _ONLY_ONE[model.settings.timing]
        else:
            return chosen, reason or _FEWEST_BYTES
    return stable[0], "no split fits 32 bits"
