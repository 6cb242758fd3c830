"""The real plants and traces beside the checkout, where there are any."""

import tomllib
from pathlib import Path

import pytest

import freshmote

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
NOISY = ["rooms8", "frame6", "chemical_plant", "jet_engine", "hospital", "vehicles"]
ALL = [*NOISY, "four_tank", "paper"]
EXAMPLES = Path(freshmote.__file__).parent / "examples"


def shared_file(name):
    if not (SHARED / name).exists():
        pytest.skip("the shared plants and traces are not beside this checkout")
    return SHARED / name


def settings_of(name):
    return tomllib.loads(shared_file(f"scenarios/{name}.toml").read_text())


def scenario_of(name, settings=None, **tables):
    settings = settings or settings_of(name)
    return freshmote.Scenario({**settings, **tables}, folder=SHARED / "scenarios", name=name)


def on_boards(name, board, **tables):
    settings = settings_of(name)
    settings["node"] = [{**node, "board": board} for node in settings["node"]]
    return scenario_of(name, settings, **tables)


def example(name, **tables):
    settings = tomllib.loads((EXAMPLES / f"{name}.toml").read_text("utf-8"))
    return freshmote.Scenario({**settings, **tables}, folder=EXAMPLES, name=name)
