"""A fitted model as a new scenario file, to be read and edited."""

from . import reading_keys
from .identify import Identified
from .model_text import CURRENT_TIMING, Key, ModelText
from .recording import Recording
from .sensor_hints import adc_hint, sensor_hint
from .toml_text import comment, comments, entry, single


def scenario_text(
    recording: Recording, model: Identified, summary: list[str], is_fused: bool
) -> str:
    """`summary` is the paragraphs of the opening comment."""
    fitted = ModelText(recording, model)
    lines = [line for paragraph in summary for line in (*comments(paragraph), "#")]
    lines += comments(
        "To flash it, give each node its board, and a sensor for each row of C and each input "
        "(docs/how-to/sensors.md). The lines below are guesses. A board must read in the log's "
        "units: a reading is scale × value + offset, and an adc's value is in volts. Then run "
        "`freshmote design` and `freshmote flash`."
    )
    lines += [
        "",
        entry("period", recording.log.period, "seconds; the model is valid only for this period"),
    ]
    lines += ["", "[plant]", *fitted.plant()]
    for node in recording.nodes:
        lines += ["", *_node(recording, node, fitted.node(node))]
    for signal in recording.inputs:
        lines += [
            "",
            "[[input]]",
            entry("name", signal.name),
            entry("node", signal.node, "the mote that knows it"),
            *([entry("unit", signal.unit)] if signal.unit else []),
            entry("column", signal.column),
            *(entry(*key) for key in fitted.input(signal.name)),
            comment(f"sensor = {adc_hint(35)}   # or your own code sets it"),
        ]
    observer = [CURRENT_TIMING, Key("diagnose", True, "the motes notice a sensor that fails")]
    lines += ["", "[observer]", *(entry(*key) for key in observer + fitted.observer(is_fused))]
    if recording.keys:
        lines += ["", "[log]", *(entry(key, single(v)) for key, v in recording.keys.items())]
    lines += ["", comment("Every mote hears every other, until you say otherwise:")]
    lines += [comment(line) for line in ("[links]", 'shape = "line"', "loss = 0.1")]
    lines += ["", comment("On batteries (docs/how-to/batteries.md):")]
    lines += [comment(line) for line in ("[power]", "sleep = true", "battery_mah = 2500")]
    return "\n".join([*lines, "", ""])


def _node(recording: Recording, node: str, fitted: list[Key]) -> list[str]:
    rows = recording.rows_of(node)
    file = next((signal.file for signal in recording.signals if signal.node == node), None)
    lines = ["[[node]]", entry("name", node)]
    lines += [entry("log", file, "in the folder that --readings names")] if file else []
    if node in recording.log_ids:
        lines += [entry("log_id", recording.log_ids[node])]
    if not rows:
        return [*lines, comment('board = "esp32"')]
    every, missing = zip(
        *(reading_keys.gaps(recording.log.readings[:, at]) for at in rows), strict=True
    )
    lines += [entry("columns", single([recording.sensors[at].column for at in rows]))]
    lines += [entry(*key) for key in fitted]
    if max(every) > 1:
        lines += [entry("every", single(every), "rounds from one reading to the next")]
    if any(missing):
        lines += [entry("missing", single(missing), "the share of readings that the log lacks")]
    sensor = sensor_hint([recording.sensors[at].unit for at in rows], recording.log.period)
    return [*lines, comment('board = "esp32"'), comment(f"sensor = {sensor}")]
