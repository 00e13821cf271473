"""Each NAME.cmp here holds one mistake, and NAME.txt the whole message that it gets.

To store the messages after a change, run `python -m tests.wrong_specs.test_messages [NAME ...]` and read the diff.
"""

import contextlib
import sys
from pathlib import Path

import pytest

from compdsl.diagnostics import Error
from compdsl.semantics import load_system

FOLDER = Path(__file__).parent
NAMES = sorted(file.stem for file in FOLDER.glob("*.cmp"))


def message(name):
    with contextlib.chdir(FOLDER):
        try:
            diagnostics = load_system(Path(f"{name}.cmp")).warnings
        except Error as fault:
            diagnostics = fault.diagnostics
    return "".join(f"{diagnostic}\n" for diagnostic in diagnostics)


@pytest.mark.parametrize("name", NAMES)
def test_stored_message(name):
    stored = (FOLDER / f"{name}.txt").read_text("utf-8")
    assert stored
    assert message(name) == stored


if __name__ == "__main__":
    for chosen in sys.argv[1:] or NAMES:
        stem = Path(chosen).stem
        (FOLDER / f"{stem}.txt").write_text(message(stem), "utf-8", newline="\n")
