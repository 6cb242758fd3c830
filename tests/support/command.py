"""The command line, in this process or in one of its own."""

import contextlib
import csv
import io
import json
import re
import sys
from dataclasses import dataclass

from freshmote._cli.main import main

COMMAND = [sys.executable, "-m", "freshmote"]
_ASIDE = re.compile(r"warning: .*|.*: [\d,]+ of [\d,]+")  # a slow machine shows progress


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: 1 / 0)

    def refused(self, *words, status=2):
        """One message on standard error, which has all the words."""
        message = [line for line in self.err.splitlines() if not _ASIDE.fullmatch(line)]
        assert (self.status, len(message)) == (status, 1), self.err
        assert [word for word in words if word not in message[0]] == [], message[0]
        return True


def cli(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))
