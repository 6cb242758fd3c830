"""The commands and code that the docs show work as written, and the reference is complete."""

import argparse
import re
import shlex
import subprocess
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest

import freshmote
from freshmote._cli.arguments import parser
from freshmote._scenario.section import Section
from support.command import COMMAND, cli
from support.shared import EXAMPLES, ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
CODE = ("boards", "bridge", "firmware", "host", "sim", "tests")


def blocks(page):
    """Each fenced block's language and text."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def having(language):
    pages = [page for page in PAGES if language in dict(blocks(page))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def reference(name):
    return (DOCS / "reference" / name).read_text("utf-8")


def emulated_ports(stack, words):
    """The docs' ports, each with the emulated board that stands in for it."""
    emulator = subprocess.Popen([*COMMAND, *words], stdout=subprocess.PIPE, text=True)
    stack.enter_context(emulator)
    stack.callback(emulator.terminate)
    lines = [emulator.stdout.readline() for _ in freshmote.Scenario.load(words[1]).nodes]
    return {f"/dev/ttyUSB{i}": line.strip().split("=")[1] for i, line in enumerate(lines)}


@having("sh")
def test_the_commands_run(page, here):
    """A page's CSV block is house.csv, and a TOML block's first line ends in its file's name."""
    ports = {}
    with ExitStack() as stack:
        for language, text in blocks(page):
            if language in ("csv", "toml"):
                name = "house.csv" if language == "csv" else text.splitlines()[0].split()[-1]
                with (here / name).open("a", encoding="utf-8") as file:
                    file.write(text)
            for line in text.splitlines() if language == "sh" else []:
                line = re.sub(r"/dev/ttyUSB\d", lambda port: ports[port[0]], line)  # noqa: B023
                program, *words = shlex.split(line, comments=True)
                if words[0] == "emulate":
                    ports = emulated_ports(stack, words)
                elif program != "pip":
                    outcome = cli(*words)
                    assert (program, outcome.status) == ("freshmote", 0), outcome.err


def test_commands_that_need_hardware_parse():
    texts = [text for page in PAGES for language, text in blocks(page) if language == "text"]
    lines = re.findall(r"^freshmote (.*)", "".join(texts), re.M)
    assert lines
    for line in lines:
        parser().parse_args(shlex.split(line))


def test_make_targets_and_extras_exist():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
    assert {"test"} <= set(re.findall(r"`make (\w+)", text)) <= set(targets)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert {"all"} <= set(re.findall(r'"\.\[(\w+)\]"', text)) <= {*project["optional-dependencies"]}


@having("python")
def test_the_code_runs(page):
    for language, code in blocks(page):
        if language == "python":
            exec(code, {})


def test_the_thermostat_holds_its_room(here):
    Path("thermostat.py").write_text(next(iter(blocks(DOCS / "how-to/app.md")))[1])
    plant = {"time": "discrete", "A": [[0.98]], "states": ["room"], "offset": 15, "range": 20}
    settings = {
        "period": 1,
        "plant": {**plant, "noise": 0.02},
        "node": [{"name": "stove", "C": [1], "noise": 0.05, "app": "thermostat.py"}],
        "input": [{"name": "heat", "node": "stove", "B": [0.05], "range": 5, "change": 3}],
    }
    result = freshmote.run(freshmote.Scenario(settings, folder=here), rounds=80, engine="field")
    assert abs(result.truth[50:, 0] - 21).max() < 1


def test_the_reference_has_every_scenario_key(monkeypatch):
    accepted, construct = set(), Section.__init__

    def noting_keys(self, values, prefix, keys):
        accepted.update(keys)
        construct(self, values, prefix, keys)

    monkeypatch.setattr(Section, "__init__", noting_keys)
    settings = tomllib.loads((EXAMPLES / "bench.toml").read_text("utf-8"))
    settings["truth"] = {"noise": 0.2}
    settings["fault"] = [{"kind": "radio", "node": "left", "round": 1}]
    settings["input"] = [{"name": "sun", "node": "left", "B": [1, 0], "range": 1}]
    freshmote.Scenario(settings, folder=EXAMPLES)
    assert {"Qc", "sda", "change", "ppm", "floor_ma", "hold", "reach", "ssid"} <= accepted
    assert accepted - set(re.findall(r"`\[*(\w+)", reference("scenario.md"))) == set()


def test_the_reference_has_every_command_and_flag():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    rows = dict(re.findall(r"^\| `(\w+)` (.*)", reference("commands.md"), re.M))
    for name, command in commands.choices.items():
        flags = {flag for action in command._actions for flag in action.option_strings}
        assert set(re.findall(r"`(--[\w-]+)`", rows[name])) == flags - {"-h", "--help"}


def test_the_reference_has_every_public_name():
    assert set(freshmote.__all__) - set(re.findall(r"`(\w+)`", reference("python.md"))) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_index_leads_to_every_page():
    linked = re.findall(r"\]\((.*?)\)", (DOCS / "index.md").read_text("utf-8"))
    assert {DOCS / name for name in ["index.md", *linked]} == set(DOCS.rglob("*.md"))


def test_pages_that_the_code_names_exist():
    files = [f for part in CODE for f in (ROOT / part).rglob("*.*") if "stored" not in f.parts]
    texts = [file.read_text("utf-8") for file in files if file.suffix in (".py", ".toml", ".md")]
    named = set(re.findall(r"(?<![\w-]/)\bdocs/[\w/-]+\.md", "".join(texts)))
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []
