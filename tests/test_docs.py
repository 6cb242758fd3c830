"""The commands and code that the docs show work as written."""

import re
import shlex
import subprocess
import tomllib
from contextlib import ExitStack

import pytest

import freshmote
from support.command import COMMAND, cli
from support.shared import EXAMPLES, ROOT, SHARED

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TELOSB = SHARED / "data/logs/telosb_multihop/data.csv"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def having(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def emulated_ports(stack, command):
    emulator = subprocess.Popen([*COMMAND, *command], stdout=subprocess.PIPE, text=True)
    stack.enter_context(emulator)
    stack.callback(emulator.terminate)
    return dict(emulator.stdout.readline().strip().split("=") for _ in range(2))


@having("sh")
def test_the_commands_run(page, here):
    """Emulated boards stand in for the ports. `make` and `pip` lines are only checked."""
    lines = [shlex.split(line, comments=True) for line in "".join(blocks(page, "sh")).splitlines()]
    (here / "data.csv").symlink_to(TELOSB)
    for language in ("csv", "toml"):  # a page's own log and scenario
        for text in blocks(page, language):
            (here / f"house.{language}").write_text(text, "utf-8")
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    with ExitStack() as stack:
        ports = {}
        for program, *words in lines:
            if program == "make":
                subprocess.run(["make", "-n", "-C", ROOT, *words], check=True)
            elif program == "pip":
                assert words[1] in [".", *(f".[{extra}]" for extra in extras)]
            elif words[0] != "emulate" and (TELOSB.exists() or "data.csv" not in words):
                if "--port" in words:
                    emulate = next(line[1:] for line in lines if line[1] == "emulate")
                    ports = ports or emulated_ports(stack, emulate)
                    nodes = [word.partition("=")[0] for word in words]
                    words = [f"{n}={ports[n]}" if n in ports else n for n in nodes]
                outcome = cli(*words)
                assert (program, outcome.status) == ("freshmote", 0), outcome.err


@having("python")
def test_the_code_runs(page):
    for code in blocks(page, "python"):
        if "from machine" in code:  # it runs on a mote, where the commands above flash it
            assert code in (EXAMPLES / "bench_led.py").read_text()
        else:
            exec(code, {})


@having("toml")
def test_the_scenarios_run(page):
    for text in blocks(page, "toml"):
        assert freshmote.run(freshmote.Scenario(tomllib.loads(text))).summary["rms_error"] < 0.1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
