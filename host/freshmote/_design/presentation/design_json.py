"""A design as plain data: what `design --json` prints, and what its text is made from."""

from dataclasses import asdict
from typing import Any

import numpy as np

from freshmote_boards import profiles

from ..._errors import InputError
from ..._jsonable import jsonable
from ..analysis import connectivity, sensor_failures
from ..candidate import Candidate
from ..choice import Choice, Option
from ..maths import diagnosis, fusion, gains
from ..maths.observer import Noise
from ..maths.schedule import keys_that_change_gains
from .power_json import is_on_batteries, power_json

FORMAT_VERSION = 1


def design_json(choice: Choice) -> dict[str, Any]:
    """A design that only the float engine can run has nothing on integers or boards."""
    candidate = choice.chosen
    model, layout = candidate.model, candidate.layout
    data: dict[str, Any] = {
        "version": FORMAT_VERSION,
        "has_plant": model.has_plant,
        "split": layout.kind,
        "reason": choice.reason,
        "gains": model.settings.gains,
        "rate": model.settings.rate,
        "timing": model.settings.timing,
        "passes": model.settings.passes,
        "limit_if_current": candidate.limit_if_current,
        "gains_change_under": keys_that_change_gains(model),
        "start": model.settings.start,
        "start_blends": sum(not weights.sources for weights in candidate.fusion.weights),
        "fusion_weights": len(candidate.fusion.weights),
        "inputs": _inputs(candidate),
        "noise_floor": Noise.floored(model).floor if model.settings.gains == "kalman" else None,
        "unobserved": layout.unobserved,
        "unobserved_rate": gains.radius(layout.a[layout.unseen, layout.unseen]),
        "period": model.period,
        "times_limit": candidate.times_limit,
        "max_age": candidate.max_age,
        "certified_age": candidate.certified_age,
        "frame_bytes": candidate.framing.round_bytes,
        "frames": candidate.framing.frames,
        "max_frames": model.settings.max_frames,
        "word_bits": 8 * candidate.framing.word_bytes,
        "frames_lost_apart": frames_lost_apart(candidate),
        **_paper_bounds(candidate),
        "left_out": [model.nodes[node].name for node in choice.left_out],
        "candidates": [_option(option, choice) for option in choice.options],
        "substates": _substates(candidate),
        "A": layout.a,
        "constant": layout.w @ (model.plant.constant / model.range),
        "W": layout.w / model.range,
        "T": model.range[:, None] * layout.t,
    }
    if model.settings.diagnose:
        failures = sensor_failures.failures(model, candidate.observer)
        sensors = [asdict(failure) for failure in failures]
        data["diagnosis"] = {"false_alarms": diagnosis.FALSE_ALARMS, "sensors": sensors}
    if not candidate.refusal:
        data["certified_age"] = candidate.build.images.certified_age
        data["air_seconds"] = candidate.build.budget.air_seconds
        data["shortest_period"] = candidate.build.budget.shortest_period()
        data |= _delay(candidate)
        data["states"] = _states(candidate)
        data["nodes"] = [_node(candidate, node) for node in range(len(model.nodes))]
        if is_on_batteries(model):
            data["power"] = power_json(candidate)
    return jsonable(data)


def _delay(candidate: Candidate) -> dict[str, float | None]:
    """From a round's readings to the first estimate that holds them, on boards with no host."""
    model = candidate.model
    if not model.settings.is_current:
        return {"delay_seconds": model.period, "period_for_relays": None}
    if all(model.radio.on(model.board_of(at)) is None for at in range(len(model.nodes))):
        return {"delay_seconds": 0.0, "period_for_relays": None}
    try:
        window = candidate.window
    except InputError:  # it runs in lock-step alone, as `power` says
        return {"delay_seconds": None, "period_for_relays": None}
    return {"delay_seconds": window.ready, "period_for_relays": window.uncramped_period}


def frames_lost_apart(candidate: Candidate) -> dict[str, int]:
    """By source: the frames of each substate that takes several, if they are lost one by one."""
    names = [candidate.model.nodes[source].name for source in candidate.layout.sources]
    return {names[j]: frames for j, frames in enumerate(candidate.spans) if frames > 1}


def _inputs(candidate: Candidate) -> list[dict[str, str]]:
    """They are the last of the states. Each is also a reading, of the node that knows it."""
    model = candidate.model
    return [
        {
            "name": model.states[int(abs(model.plant.c[row]).argmax())],
            "node": model.channels[row].node,
        }
        for row in sorted(
            np.flatnonzero(model.plant.is_input), key=lambda row: abs(model.plant.c[row]).argmax()
        )
    ]


def _paper_bounds(candidate: Candidate) -> dict[str, int | None]:
    model = candidate.model
    nodes = len(model.nodes)
    window = connectivity.window(model, candidate.layout.sources)
    if window is None:
        return dict.fromkeys(("window", "all_heard_by", "age_bound", "exact_by"))
    crossing = (nodes - 1) * window
    is_finite = model.settings.gains == "deadbeat" and candidate.certified_age is None
    return {
        "window": window,
        "all_heard_by": crossing,
        "age_bound": 2 * crossing,
        "exact_by": len(model.states) + 2 * nodes * crossing if is_finite else None,
    }


def _option(option: Option, choice: Choice) -> dict[str, Any]:
    candidate = option.candidate
    if candidate is None:
        return {"split": option.split, "chosen": False, "problem": option.problem}
    return {
        "split": option.split,
        "chosen": candidate is choice.chosen,
        "problem": str(refusal) if (refusal := candidate.known_refusal) else option.problem,
        "sources": len(candidate.layout.sources),
        "predicted_error": candidate.score(choice.sampled_rounds),
        "on_perfect_links": not choice.sampled_rounds,
        "frame_bytes": candidate.framing.round_bytes,
        "certified_age": candidate.certified_age,
        "is_packed": candidate.layout.is_narrow or candidate.layout.modes_sent is not None,
    }


def _substates(candidate: Candidate) -> list[dict[str, Any]]:
    model, observer, layout = candidate.model, candidate.observer, candidate.layout
    sizes = observer.gain_sizes(model)
    substates = [
        {
            "source": model.nodes[source].name,
            "informs": candidate.informed_states[j],
            "size": layout.sizes[j],
            "sent": layout.sent[j],
            "gain": observer.gains[j],
            "C": layout.c[j],
            "gain_size": sizes[j],
            "radius": gains.radius(observer.closed_loop[block, block]),
            "safe_gap": candidate.safe_gaps[j],
            "covered": layout.kind == "fused" and fusion.is_covered(layout, (j,)),
        }
        for j, (source, block) in enumerate(zip(layout.sources, layout.blocks, strict=True))
    ]
    if layout.unobserved:
        substates.append({"source": None, "size": layout.unobserved})
    return substates


def _states(candidate: Candidate) -> list[dict[str, Any]]:
    model, quantised = candidate.model, candidate.build.quantised
    limit = candidate.information_limit
    words = (abs(candidate.layout.t) * quantised.word_units).max(axis=1) * model.range
    columns = {
        "name": model.states,
        "unit": model.units,
        "range": model.range,
        "resolution": np.maximum(quantised.tables.state_units, words),
        "noise_error": candidate.expected_error * model.range,
        "offset": model.plant.offset,
        "change": model.plant.noise,
        "information_limit": 0 * model.range if limit is None else limit,
        "rounding_bound": quantised.rounding_bound(),
        "headroom": quantised.headroom,
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _node(candidate: Candidate, at: int) -> dict[str, Any]:
    model, budget, tables = candidate.model, candidate.build.budget, candidate.build.images.tables
    board = model.nodes[at].board
    needs = budget.needs(at, board or profiles()["pico"])
    held = candidate.fusion.weights[: tables.weight_counts[at]]
    names = [model.nodes[source].name for source in candidate.layout.sources]
    # Past the sources' silences come those of single sensors.
    silences = dict.fromkeys(one.sources for one in held)
    sets = [[names[j] for j in old] for old in silences if max(old, default=0) < len(names)]
    return {
        "name": model.nodes[at].name,
        "board": board and board.name,
        "has_sensors": bool(model.nodes[at].sensors)
        or not len(model.plant.c[model.readings_of(at)]),
        "ram_bytes": budget.ram_bytes(at, len(held), model.board_of(at)),
        "cycles_per_round": needs.cycles,
        "seconds_per_round": needs.seconds,
        "problem": board and needs.problem,
        "fits": [name for name, other in profiles().items() if not budget.needs(at, other).problem],
        "can_set_aside": [aside[0] for aside in sets if len(aside) == 1],
        "can_set_aside_together": [aside for aside in sets if len(aside) > 1],
        "start_blends": sum(not weights.sources for weights in held),
        "fusion_weights": len(held),
    }
