"""freshmote fit"""

import argparse
import contextlib
import math
import shlex

from .._errors import InputError
from .._fit.files import page_beside
from .._fit.fit import fit
from .._fit.report import as_word, replay_command
from .._fit.request import LOG_FLAGS
from .._scenario.text import quoted
from .progress import Progress


def _pairs(option: str, words: list[str], form: str = "NODE=COLUMN") -> list[tuple[str, str]]:
    for word in words:
        if "=" not in word:
            raise InputError(f"{option}: {quoted(word)} names no node; write {form}")
    return [(node, rest) for node, _, rest in (word.partition("=") for word in words)]


def _code(word: str) -> str | float:
    with contextlib.suppress(ValueError):
        if math.isfinite(float(word)):
            return float(word)
    return word


def main(arguments: argparse.Namespace) -> None:
    flags = {key: getattr(arguments, flag[2:].replace("-", "_")) for key, flag in LOG_FLAGS.items()}
    flags["missing"] = [_code(word) for word in arguments.missing or ()]
    with Progress() as progress:
        fitted = fit(
            arguments.log,
            _pairs("--sensor", arguments.sensor),
            _pairs("--input", arguments.input),
            scenario=arguments.scenario,
            period=arguments.period,
            hidden=arguments.hidden,
            log_keys={key: value for key, value in flags.items() if value},
            log_ids=dict(_pairs("--log-id", arguments.log_id, "NODE=ID")),
            out=arguments.out,
            progress=lambda done, total: progress.update("fitting", done, total),
        )
    print(fitted)
    wrote, gain = (
        f"\nWrote {arguments.out} and {page_beside(arguments.out)}.",
        fitted._findings.gain,
    )
    model = fitted.scenario._model
    if gain and not gain.is_better and not gain.problem:
        print(f"{wrote} {gain.headline()}")
    elif gain and gain.is_better and any(node.sensors for node in model.nodes):
        command = "update" if model.radio.updates else "flash"
        print(f"{wrote} Next:\n  {shlex.join(['freshmote', command, as_word(arguments.out)])}")
    else:
        print(f"{wrote} Next:\n  {replay_command(arguments.out, arguments.log)}")
