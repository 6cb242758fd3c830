"""A design in words and small tables, for the terminal and the report alike."""

import shlex
import textwrap
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from freshmote_sim.ages import OLDEST

from ..analysis.limit import MANY_TIMES
from . import describe_health

Json = dict[str, Any]
_MOST_ROWS = 60
_MOST_NAMED = 8
_WHOLE_WORDS: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}


@dataclass(frozen=True)
class Topic:
    title: str
    lines: list[str]
    table: list[list[str]] = field(default_factory=list)  # its header first


def number(value: float | None) -> str:
    return "unbounded" if value is None else f"{value:.3g}"


def amount(value: float, unit: str) -> str:
    digits = f"{value:,.0f}" if 1000 <= abs(value) < 1e6 else number(value)
    return f"{digits} {unit}".rstrip()


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: list[str], most: int) -> str:
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def topics(design: Json, file: str) -> list[Topic]:
    has_plant = design["has_plant"]
    found = [_split(design), _substates(design), _guarantees(design)] if has_plant else []
    if "states" in design:
        states = _states(design) if has_plant else _quantities(design)
        found = [_overview(design, file), *found, states, _boards(design)]
    if "diagnosis" in design:
        found.append(
            Topic("Sensor failures", *describe_health.lines_and_table(design["diagnosis"]))
        )
    if "power" in design:
        found += _power(design["power"])
    return found


def cost_warning(
    times_limit: float | None, gains: str, split: str, max_frames: int | None
) -> str | None:
    if times_limit is None or times_limit <= MANY_TIMES:
        return None
    remedies = ["another split" if split == "fused" else 'split = "fused"']
    remedies += ["a higher max_frames"] if max_frames else []
    remedy = f"{', '.join(remedies)}, or larger boards" if gains == "kalman" else 'gains = "kalman"'
    return (
        f"these {gains} gains are expected to give {times_limit:.3g} times the least error that "
        f"the sensors and links allow; use {remedy}"
    )


def frames_warning(frames: dict[str, int]) -> str | None:
    if not frames:
        return None
    spans = listed([f"{source}'s takes {count}" for source, count in frames.items()], 4)
    return (
        f"a substate that spans frames is lost with any one of them ({spans}). The expected "
        "error and the default max_age allow for that, and only --engine field shows it. For "
        "smaller substates, spread the sensors over more motes or set another observer.split"
    )


def timing_advice(limit_if_current: dict[str, float] | None) -> list[str]:
    if limit_if_current is None:
        return []
    states, sensors = (max(0, 1 - limit_if_current[key]) for key in ("states", "sensors"))
    return [
        f'observer.timing = "current" would lower the least possible error by about {states:.0%}, '
        f"and by {sensors:.0%} on what the sensors measure."
    ]


def _sourced(design: Json) -> list[Json]:
    """The substates, but for the unseen one."""
    return [substate for substate in design["substates"] if substate["source"] is not None]


def _timing(design: Json) -> str:
    if design["timing"] == "predicted":
        return 'Timing "predicted", the paper\'s: an estimate uses the readings of earlier rounds.'
    passes = "1 pass" if design["passes"] == 1 else f"{design['passes']} passes"
    return f'Timing "current", with {passes}: an estimate uses its own round\'s readings too.'


def _overview(design: Json, file: str) -> Topic:
    sourced = _sourced(design)
    informing = [f"{part['source']} informs {listed(part['informs'], 4)}" for part in sourced]
    lines = [f"Every mote estimates every state. Mote {'; '.join(informing[:_MOST_NAMED])}."]
    if len(informing) > _MOST_NAMED:
        lines[0] += f" {len(informing) - _MOST_NAMED} more motes inform the rest."
    if not design["has_plant"]:
        lines[0] = (
            "There is no model: every mote holds each sensor's latest reading that has reached it, "
            f"with its age. One that is more than max_age = {design['max_age']} rounds old is "
            "stale. To filter noise and bridge gaps, record a log with `freshmote listen`, and "
            "give it to `freshmote fit --scenario`."
        )
    inputs = {known["name"]: known["node"] for known in design.get("inputs", [])}
    if inputs:
        known = listed([f"{name} at {node}" for name, node in inputs.items()], _MOST_NAMED)
        lines.append(f"Known inputs, which reach the other motes as states do: {known}.")
    if design["times_limit"] is None and design["has_plant"]:
        rest = ", but for the rounding of 16-bit words" if design["word_bits"] < 32 else ""
        lines.append(f"No noise is stated, so the error is expected to die out{rest}.")
    else:
        errors = [
            f"{state['name']} ± {amount(state['noise_error'] or 0, state['unit'])}"
            for state in design["states"]
            if state["name"] not in inputs
        ]
        lines.append(f"Expected error: {listed(errors, _MOST_NAMED)}.")
    lines += [_timing(design), *timing_advice(design["limit_if_current"])]
    cost = cost_warning(*(design[key] for key in ("times_limit", "gains", "split", "max_frames")))
    frames = frames_warning(design["frames_lost_apart"])
    lines += [f"WARNING: {warning}." for warning in (cost, frames) if warning]
    return Topic("In short", [*lines, *_fit_and_next_step(design, shlex.quote(file))])


def _fit_and_next_step(design: Json, file: str) -> list[str]:
    nodes = design["nodes"]
    simulate = f"Next: `freshmote run {file} --out out` simulates it"
    if misfit := next((node for node in nodes if node["problem"]), None):
        return [
            f"It does not fit the boards: {misfit['name']} {misfit['problem']}.",
            "Next: lengthen the period, name a larger board, or "
            + ("set another observer.split." if design["has_plant"] else "use fewer sensors."),
        ]
    unnamed = [node["fits"] for node in nodes if not node["board"]]
    boards = (
        [name for name in unnamed[0] if all(name in fits for fits in unnamed)] if unnamed else []
    )
    if unnamed and not boards:
        return [
            "It fits no board as it is.",
            f"{simulate}. Give each node a board, and the design is made to fit it if it can be.",
        ]
    fit = f"It fits these boards: {', '.join(boards)}." if unnamed else "It fits the named boards."
    if all(node["has_sensors"] for node in nodes):
        return [fit, f"{simulate}, and `freshmote flash {file}` puts it on boards."]
    return [fit, f"{simulate}. To flash it, first give each sensing node its sensor key."]


def as_text(found: list[Topic]) -> str:
    out = []
    for topic in found:
        out += ["", topic.title]
        widths = [max(map(len, column)) for column in zip(*topic.table, strict=True)]
        out += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in topic.table]
        out += [
            textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    ", **_WHOLE_WORDS)
            for line in topic.lines
        ]
    return "\n".join(out[1:])


def _table(header: list[str], rows: list[list[str]]) -> list[list[str]]:
    if len(rows) > _MOST_ROWS:
        rest = [f"and {len(rows) - _MOST_ROWS} more (see --json)"] + [""] * (len(header) - 1)
        rows = [*rows[:_MOST_ROWS], rest]
    return [header, *rows]


def _stable(certified_age: int | None) -> str:
    if certified_age is None:
        return "for any bounded ages"
    if certified_age == OLDEST:
        return f"for ages up to {OLDEST}, where ages saturate"
    return f"for ages up to {certified_age}"


def _split(design: Json) -> Topic:
    rows, lines = [], [f"Chose {design['split']}: {design['reason']}."]
    for option in design["candidates"]:
        split = option["split"] + (", packed" if option.get("is_packed") else "")
        name = split + (" (chosen)" if option["chosen"] else "")
        if "sources" in option:
            figures = [option["sources"], number(option["predicted_error"]), option["frame_bytes"]]
            rows.append([name, *map(str, figures), _stable(option["certified_age"])])
        else:
            rows.append([name, "-", "-", "-", "refused"])
        if option["problem"]:
            lines.append(f"{split}: {option['problem'].partition(';')[0]}.")
    if any(option.get("on_perfect_links") for option in design["candidates"]):
        lines.append("The network is too large to sample, so these errors are for perfect links.")
    sourced = _sourced(design)
    sent, held = (sum(substate[key] for substate in sourced) for key in ("sent", "size"))
    if sent < held or design["word_bits"] < 32:
        lines.append(f"It sends {sent} of its {held} words, with {design['word_bits']} bits each.")
    if design["left_out"]:
        lines.append(f"To fit, it does without {', '.join(design['left_out'])}.")
    header = ["split", "sources", "predicted error / range", "bytes on air", "stable"]
    return Topic("Split", lines, _table(header, rows))


def _substates(design: Json) -> Topic:
    sourced = _sourced(design)
    rows = [
        [
            substate["source"],
            str(substate["size"]),
            number(substate["gain_size"]),
            "0" if design["gains"] == "deadbeat" else f"{substate['radius']:.4g}",
            "any" if substate["safe_gap"] is None else str(substate["safe_gap"]),
        ]
        for substate in sourced
    ]
    lines = ["The safe gap is how many readings a source may miss after each one that it gets."]
    if design["noise_floor"]:
        lines.append(
            f"Where a noise is zero, the gains assume {design['noise_floor']:.1g} of range."
        )
    if design["unobserved"]:
        lines.append(
            f"Unseen modes: {design['unobserved']}. No sensor sees them, so every node runs them "
            f"open loop, and their error shrinks by {design['unobserved_rate']:.4g} a round."
        )
    exposed = [substate["source"] for substate in sourced if not substate["covered"]]
    if len(exposed) < len(sourced):
        exceptions = f" but {', '.join(exposed)}" if exposed else ""
        lines.append(f"Others cover for any one dead source{exceptions}.")
    else:
        lines.append("No source's death is covered in full: its part goes stale, as the ages show.")
    header = ["source", "size", "largest gain", "slowest pole", "safe gap"]
    return Topic(f"Substates ({design['gains']} gains)", lines, _table(header, rows))


def _stability(design: Json) -> list[str]:
    stable, keys = _stable(design["certified_age"]), design["gains_change_under"]
    if not keys:
        return [f"The error is stable {stable}."]
    lines = [
        f"With steady gains the error would be stable {stable}. Under {', '.join(keys)} the gains "
        "keep changing, so this design is outside that proof, and outside the rounding bound."
    ]
    if keys != ["observer.gate"]:
        lines.append("Each source was tested, on its own, on a sample of the stated gaps.")
    if design["certified_age"] is not None:
        lines.append('Its sources feed back into each other; with split = "fused" they do not.')
    return lines


def _guarantees(design: Json) -> Topic:
    lines = [
        *_stability(design),
        f"The design is checked for ages up to max_age = {design['max_age']}.",
    ]
    if design["window"] is None:
        lines.append("These links have no fixed window T, so the paper's step counts do not apply.")
    else:
        lines += [
            f"The links are rooted at every source in each window of T = {design['window']} "
            "rounds.",
            f"Every node has heard of every source by round (N-1)T = {design['all_heard_by']}, and "
            f"from then on no age passes 2(N-1)T = {design['age_bound']}.",
        ]
        if design["timing"] == "current":
            lines.append("Those counts allow a round for each hop; hops in slot order take less.")
    part = " This holds for the observed part only." if design["unobserved"] else ""
    if design["word_bits"] < 32:
        part += " Words of 16 bits leave an error of up to the rounding bound."
    if design["gains_change_under"]:
        if design["gains"] != "kalman":
            lines.append("With gaps, neither the paper's rate nor its step count holds.")
    elif design["exact_by"] is not None:
        lines.append(
            "Without noise, estimates are exact from round "
            f"n+2N(N-1)T = {design['exact_by']}.{part}"
        )
    elif design["gains"] != "kalman" and design["certified_age"] is not None:
        lines.append("The shared split keeps neither the paper's rate nor its step count.")
    elif design["gains"] == "deadbeat":
        lines.append(f"Without noise, estimates become exact once ages stay bounded.{part}")
    elif design["gains"] == "rate":
        lines.append(f"Without noise, the error decays at least as {design['rate']:g}^k.{part}")
    return Topic("Guarantees", lines)


def _states(design: Json) -> Topic:
    keys = ("range", "resolution", "noise_error", "rounding_bound", "headroom")
    rows = [
        [labelled(state["name"], state["unit"]), *(number(state[key]) for key in keys)]
        for state in design["states"]
    ]
    header = ["state", "range", "resolution", "error from noise", "rounding bound", "headroom"]
    lines = ["Headroom is the multiple of range that fits in 32 bits, start-up included."]
    return Topic("States, in their own units", lines, _table(header, rows))


def _quantities(design: Json) -> Topic:
    def row(state: Json) -> list[str]:
        low, high = (f"{state['offset'] + side * state['range']:.6g}" for side in (-1, 1))
        figures = (number(state[key]) for key in ("change", "noise_error"))
        return [labelled(state["name"], state["unit"]), f"{low} to {high}", *figures]

    header = ["quantity", "range", "change in a round", "expected error"]
    lines = [
        "An error bar starts at the sensor's noise, and grows with age by the change in a round. "
        "Unless node.change states that, it is a guess."
    ]
    return Topic(
        "Quantities, in their own units", lines, _table(header, [*map(row, design["states"])])
    )


def _boards(design: Json) -> Topic:
    def columns(node: Json) -> list[str]:
        fit = f"would fit {', '.join(node['fits']) or 'no board'}"
        if node["board"]:
            fit = f"DOES NOT FIT: {node['problem']}" if node["problem"] else "fits"
        time = f"{float(format(node['seconds_per_round'] * 1e3, '.2g')):g} ms"
        return [node["board"] or "-", f"{node['ram_bytes']:,}", time, fit]

    rows = [[node["name"], *columns(node)] for node in design["nodes"]]
    lines = [
        f"Each node sends {design['frame_bytes']} bytes a round, in "
        f"{counted(design['frames'], 'frame')}: {design['air_seconds'] * 1e3:.2g} ms on air.",
        "Times are predicted for the named board, or else for a Pico.",
        f"Computing and air time allow a period down to {design['shortest_period'] * 1e3:.3g} ms.",
    ]
    if delay := design["delay_seconds"]:
        lines.append(f"Delay from sample to estimate: {amount(1e3 * delay, 'ms')}.")
    if (roomy := design["period_for_relays"] or 0) > design["period"]:
        lines.append(
            "The slots are too short for a mote to pass on what it has just heard, so boards will "
            f"do worse than predicted; set period = {1.01 * roomy:.3g} or more."
        )
    sources = [substate["source"] for substate in design["substates"] if substate.get("covered")]
    short = [n for n in design["nodes"] if not {*sources} <= {*n["can_set_aside"]}]
    for kept, nodes in groupby(short, key=lambda node: node["can_set_aside"]):
        lines.append(
            f"For want of RAM, {', '.join(node['name'] for node in nodes)} cannot cover the death "
            f"of {', '.join(source for source in sources if source not in kept)}."
        )
    if sets := design["fusion_weights"]:
        start = ", and for the start" if design["start_blends"] else ""
        lines.append(f"There are {counted(sets, 'set')} of fusion weights for old copies{start}.")
    if lacking := [node["name"] for node in design["nodes"] if node["fusion_weights"] < sets]:
        lines.append(
            f"For want of RAM, {listed(lacking, _MOST_NAMED)} cannot hold them all, so the error "
            "may be larger there while a source is silent or has not yet settled."
        )
    return Topic("Boards", lines, _table(["node", "board", "RAM bytes", "time", ""], rows))


def days(value: float | None) -> str:
    return "-" if value is None else amount(value, "days")


def _power(power: Json) -> list[Topic]:
    title = "Power, by a model"
    if power["problem"]:
        return [Topic(title, [f"It cannot run on its own: {power['problem']}."])]
    rows = [
        [
            *(node["name"], node["board"], "yes" if node["sleeps"] else "no"),
            *(amount(node["average_ma"], "mA"), days(node["battery_days"])),
        ]
        for node in power["nodes"]
    ]
    caveat = (
        "These come from published currents, with no faults and the battery's whole capacity. "
        "Nothing was measured on a board."
    )
    header = ["node", "board", "sleeps", "average current", "battery life"]
    found = [Topic(title, [caveat, *power["notes"]], _table(header, rows))]
    rows, lines = [], ["For the same split. Set radio.every to choose."]
    for row in power["trade"]:
        name = str(row["every"]) + (" (set)" if row["every"] == power["every"] else "")
        if row["problem"]:
            rows.append([name, "-", "-", "refused"])
            lines.append(f"{name}: {row['problem'].partition(';')[0]}.")
        else:
            rows.append(
                [name, amount(row["most_ma"], "mA"), days(row["least_days"]), number(row["error"])]
            )
    header = ["radio.every", "highest current", "shortest life", "expected error / range"]
    return (
        [*found, Topic("Life against error, by a model", lines, [header, *rows])] if rows else found
    )
