"""Running the command line, in this process where that will do."""

import io
import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from compdsl.cli.app import run

SIR = """\
model sir "A plain SIR"
compartments S = 990 "susceptible", I = 10 "infected", R = 0
parameters beta = 0.3, gamma = 0.1, N = 1000
S -> I : beta*S*I/N as infection
I -> R : gamma*I as recovery
time 0 .. 100 days
scenario fast { beta = 0.6 }
scenario slow { beta = 0.2, gamma = 0.05 }
"""


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


class _Terminal(io.StringIO):
    encoding = "utf-8"

    def isatty(self):
        return True


def cli(*arguments, terminal=False):
    out, err = _Terminal() if terminal else io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = run([str(argument) for argument in arguments])
    return Outcome(code, out.getvalue(), err.getvalue())


def python(*arguments, **environment):
    """A real process, with its output as bytes."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, env=os.environ | environment, timeout=300, check=False)


def refused(outcome, code):
    """Whether the command stopped on bad input with this code, and printed no result."""
    return outcome.code == 2 and f"error [{code}]" in outcome.err and not outcome.out
