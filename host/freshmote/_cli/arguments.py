"""The command line's grammar."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from .._choices import DEFAULT_ROUNDS, ENGINES, RULES
from .._errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *unused: Any, **more: Any) -> None:
        from importlib.metadata import version

        print(f"freshmote {version('freshmote')}")
        parser.exit()


def _at_least(low: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not (text.isascii() and text.isdigit() and len(text) < 20 and int(text) >= low):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low}")
        return int(text)

    return whole_number


_OPTIONS: dict[str, dict[str, Any]] = {
    "--json": {"action": "store_true", "help": "print JSON alone"},
    "--strict": {"action": "store_true", "help": "exit with 3 unless the verdict is good"},
    "--rounds": {"type": _at_least(1), "metavar": "N", "help": f"default {DEFAULT_ROUNDS}"},
    "--seed": {"type": _at_least(0), "default": 0, "metavar": "K", "help": "default 0"},
    "--out": {"type": Path, "metavar": "DIR", "help": "write CSV files and report.html here"},
    "--key": {
        "type": Path,
        "metavar": "FILE",
        "help": "the network key; default: beside the scenario",
    },
    "--engine": {
        "type": str.lower,
        "choices": ENGINES,
        "help": "default: firmware, or for long runs fixed, which gives the same bits",
    },
    "--port": {
        "action": "extend",
        "nargs": "+",
        "default": [],
        "metavar": "NODE=PORT",
        "help": "a node's board; a bare PORT is asked which node it was flashed as",
    },
}


def _add_fit_options(fit: argparse.ArgumentParser) -> None:
    pairs: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    fit.add_argument("log", type=Path, metavar="LOG", help="a log, or a folder of logs")
    fit.add_argument(
        "--scenario",
        type=Path,
        metavar="S.toml",
        help="take the sensors, inputs, columns and period from it, and keep all but its model",
    )
    fit.add_argument(
        "--sensor",
        **pairs,
        metavar="NODE=COLUMN",
        help="a mote, and a column's name or place; in a folder, NODE=FILE or NODE=FILE:COLUMN",
    )
    fit.add_argument(
        "--input", **pairs, metavar="NODE=COLUMN", help="an input, and the mote that knows it"
    )
    fit.add_argument("--period", type=float, metavar="S", help="seconds; default: the log's")
    fit.add_argument(
        "--hidden", type=_at_least(0), metavar="N", help="hidden states; default: chosen"
    )
    fit.add_argument(
        "--out", type=Path, required=True, metavar="T.toml", help="the page is T.fit.html"
    )
    log = fit.add_argument_group(
        "how to read the log, if that is not clear; saved in the scenario's [log] table"
    )
    log.add_argument(
        "--time-column", action="append", metavar="NAME", help="twice for a date and a time"
    )
    log.add_argument("--round-column", metavar="NAME", help='a counter, or "row"; needs --period')
    log.add_argument("--time-format", metavar="FORMAT", help="as in day-first, ms or a pattern")
    log.add_argument("--node-column", metavar="NAME", help="the column that names each row's mote")
    log.add_argument("--log-id", **pairs, metavar="NODE=ID", help="what that column calls a node")
    log.add_argument("--field-column", metavar="NAME", help="which quantity; COLUMN is then one")
    log.add_argument("--value-column", metavar="NAME", help="the readings, with --field-column")
    log.add_argument(
        "--missing", action="append", metavar="CODE", help="a number or word for no reading"
    )
    log.add_argument("--hold", action="store_true", help="keep each value until the next one")
    log.add_argument("--decimal", metavar="MARK", help=". or ,")
    log.add_argument("--sheet", metavar="NAME", help="of a workbook")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="freshmote", description="Distributed state estimation for sensor motes.")
    top.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *options: str, **changed: dict[str, Any]) -> Any:
        # No abbreviations: a later flag must not change what an earlier command line means.
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name not in ("init", "fit"):
            sub.add_argument("scenario", type=Path, help="a scenario file")
        for option in options:
            sub.add_argument(option, **{**_OPTIONS[option], **changed.get(option[2:], {})})
        return sub

    init = command("init", "Write a commented scenario, or a log to fit, into the current folder.")
    init.add_argument(
        "example",
        nargs="?",
        default="rooms",
        help="rooms (default), four_tank, paper, pump, bench, greenhouse or telosb; "
        "house, which needs no model; or workshop, a log",
    )
    _add_fit_options(command("fit", "Fit a model to a log, and write it as a scenario."))
    command("design", "Split the state, compute gains, and say what is guaranteed.", "--json")
    run = command(
        "run",
        "Run the network in the emulator.",
        "--rounds",
        "--seed",
        "--engine",
        "--out",
        "--json",
        "--strict",
    )
    run.add_argument(
        "--rule",
        type=str.lower,
        choices=RULES,
        default="freshest",
        help="or one of the paper's baselines",
    )
    run.add_argument(
        "--readings", type=Path, metavar="FILE", help="replay this log, or this folder of logs"
    )
    run.add_argument("--links", type=Path, metavar="FILE", help="replay these deliveries")
    log = run.add_argument_group("columns of --readings, by name or place; they win over [log]")
    log.add_argument("--round-column", metavar="NAME", help="a counter")
    log.add_argument("--time-column", metavar="NAME", help="or time stamps")
    log.add_argument("--node-column", metavar="NAME", help="each node's name or log_id")
    log.add_argument(
        "--value-column", metavar="NAME", action="append", help="once per sensor of a node"
    )
    sweep = command(
        "sweep",
        "Run many seeds and parameter values on Dask.",
        *("--rounds", "--engine", "--out"),
        out={"required": True, "help": "write sweep.csv and sweep.html here"},
        engine={"default": "fixed", "help": "default fixed"},
    )
    sweep.add_argument(
        "--seeds", type=_at_least(1), required=True, metavar="N", help="seeds 0 to N-1"
    )
    sweep.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=V1,V2,...",
        help="as in links.loss=0,0.3",
    )
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="default: a cluster on this machine")
    sweep.add_argument("--workers", type=_at_least(1), metavar="N", help="of the local cluster")
    flash = command(
        "flash", "Put the firmware and each node's parameters on its board.", "--port", "--key"
    )
    flash.add_argument(
        "--new-key",
        action="store_true",
        help="replace a lost or leaked key, keeping its file; every board needs flashing again",
    )
    flash.add_argument(
        "--micropython",
        type=Path,
        metavar="FILE",
        help="first install this .bin or .uf2 on each NODE=PORT; a Pico's PORT is its boot drive",
    )
    flash.add_argument("--yes", action="store_true", help="let --micropython erase without asking")
    drive = command(
        "drive",
        "Run flashed boards over the scenario's simulated links, and record the results.",
        *("--port", "--rounds", "--seed", "--out", "--json", "--strict"),
        rounds={"help": "default: until Ctrl-C"},
    )
    drive.add_argument(
        "--simulate", action="store_true", help="feed in the simulated plant's readings"
    )
    listen = command(
        "listen",
        "Follow a network that runs on its own, and disturb nothing.",
        *("--port", "--rounds", "--out", "--key"),
        port={"metavar": "PORT", "help": "any one mote, or a spare ESP32; UDP needs none"},
        rounds={"help": "default: until Ctrl-C"},
        out={"help": "write CSV files here, as the rounds go by"},
    )
    listen.add_argument("--mqtt", metavar="URL", help="publish to mqtt://HOST:PORT, or mqtts://")
    command(
        "update",
        "Move a running network to this scenario's parameters, over the radio.",
        *("--port", "--key"),
        port={"metavar": "PORT", "help": "any one mote; UDP needs none"},
    )
    command(
        "emulate",
        "Start blank emulated boards on serial devices.",
        "--engine",
        engine={
            "choices": ("micropython", "pico"),
            "default": "micropython",
            "help": "default micropython",
        },
    )
    return top
