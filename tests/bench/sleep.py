"""A simulated day of rooms8 on sleeping ESP32-C3 boards."""

import numpy as np

import freshmote
from support.shared import scenario_of, settings_of

DAY = 1440  # rounds


def rooms8(sleep=True, **tables):
    settings = settings_of("rooms8")
    settings["node"] = [{**node, "board": "esp32-c3"} for node in settings["node"]]
    tables = {"observer": {"timing": "current"}, **tables}
    return scenario_of("rooms8", settings, power={"sleep": sleep, "battery_mah": 2500}, **tables)


def described(result, awake):
    field = result.summary["field"]
    currents = [node["average_ma"] for node in field["nodes"] if node["average_ma"]]
    error = np.mean(result.summary["rms_error"]) / np.mean(awake.summary["rms_error"])
    return (
        f"{min(currents):.3f} to {max(currents):.3f} mA, error {error:.3f} of awake, pace "
        f"{field['pace']:.4f}, ready after {field['delay_s'] * 1e3:.0f} ms, "
        f"{result.summary['verdict']}, gave up on {field['gave_up']}"
    )


def measure():
    awake = freshmote.run(rooms8(False), rounds=DAY, engine="field")
    dead = [{"kind": "reboot", "node": "room1", "round": 100}]
    cases = {
        "calm": {},
        "two passes": {"observer": {"timing": "current", "passes": 2}},
        "drift swings by 1,000 ppm": {"field": {"sleep_swing_ppm": 1000}},
        "the time source dead": {"fault": dead},
        "radio.every = 5": {"radio": {"every": 5}},
    }
    for name, tables in cases.items():
        result = freshmote.run(rooms8(**tables), rounds=DAY, engine="field")
        yield f"{name}: {described(result, awake)}"
    late = [{"kind": "reboot", "node": "room5", "round": 0, "rounds": DAY}]
    ages = freshmote.run(rooms8(fault=late), rounds=DAY + 40, engine="field").ages[DAY:]
    has_joined = ((ages >= 0) & (ages <= 8)).all(axis=(1, 2))
    yield f"a day late: all have fresh news of all after {has_joined.argmax()} rounds"
