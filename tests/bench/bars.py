"""The share of errors within 95% error bars: during the start, and with a wrong model."""

from support.coverage import covered, scaled_errors
from support.heated_bar import bar
from support.shared import scenario_of, settings_of

STARTS = {
    "quick": ({}, 0),
    "20% unstated gaps": ({}, 0.2),
    "50% unstated gaps": ({}, 0.5),
    "steady": ({"start": "steady"}, 0),
    "rate": ({"gains": "rate", "rate": 0.9, "split": "auto"}, 0),
}


def plant(name, **observer):
    if name == "bar":
        return bar(12, [0, 3, 6, 9], observer=observer, links={"loss": 0.2})[0]
    return scenario_of(name, observer=settings_of(name).get("observer", {}) | observer)


def measure():
    for name in ("rooms8", "frame6", "four_tank", "bar"):
        for case, (observer, gaps) in STARTS.items():
            scaled = scaled_errors(plant(name, **observer), 100, 24, gaps)
            yield f"{name}, {case}: {covered(scaled):.1%}"
        if name != "bar":
            scaled = scaled_errors(plant(name, diagnose=True), 1200, 2, noise=3)
            yield f"{name}, three times the noise: {covered(scaled[:, 200:]):.1%}"
