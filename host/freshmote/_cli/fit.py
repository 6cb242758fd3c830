"""freshmote fit"""

import argparse
import contextlib
import math

from .._errors import InputError
from .._fit.files import page_beside
from .._fit.fit import fit
from .._fit.report import replay_command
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
            period=arguments.period,
            hidden=arguments.hidden,
            log_keys={key: value for key, value in flags.items() if value},
            log_ids=dict(_pairs("--log-id", arguments.log_id, "NODE=ID")),
            out=arguments.out,
            progress=lambda done, total: progress.update("fitting", done, total),
        )
    print(fitted)
    print(f"\nWrote {arguments.out} and {page_beside(arguments.out)}. Next:")
    print(f"  {replay_command(arguments.out, arguments.log)}")
