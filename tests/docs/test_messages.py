"""docs/messages.md is made from the explanations. `python -m tests.docs.test_messages` writes it again."""

import ast
import re
from collections import Counter

from compdsl.diagnostics.catalogue import chapters, explanations
from tests.support import ROOT

PAGE = ROOT / "docs" / "messages.md"
OPENING = """\
# Messages

Every message has a code in square brackets, and `compdsl explain CODE` prints its section of this page.

<!-- Made from compdsl/diagnostics/explanations/ by `python -m tests.docs.test_messages`. Edit the text there. -->"""

_SOURCES = [ast.parse(path.read_text("utf-8")) for path in sorted((ROOT / "compdsl").rglob("*.py"))]
_SLUG = re.compile(r"[a-z][a-z0-9]*(-[a-z0-9]+)*")


def page():
    return "\n\n".join([OPENING, *chapters()]) + "\n"


def _nodes(kind):
    return [node for source in _SOURCES for node in ast.walk(source) if isinstance(node, kind)]


def _codes_passed():
    """The literals given to any function for a parameter named `code`."""
    places = {"Diagnostic": {0}}
    for function in _nodes(ast.FunctionDef):
        names = [argument.arg for argument in function.args.args if argument.arg not in ("self", "cls")]
        if "code" in names:
            places.setdefault(function.name, set()).add(names.index("code"))
    for call in _nodes(ast.Call):
        for place in places.get(getattr(call.func, "id", None) or getattr(call.func, "attr", None), ()):
            for given in call.args[place : place + 1]:
                for choice in (given.body, given.orelse) if isinstance(given, ast.IfExp) else (given,):
                    if isinstance(choice, ast.Constant) and _SLUG.fullmatch(str(choice.value)):
                        yield choice.value


def test_the_page_is_in_step():
    assert PAGE.read_text("utf-8") == page(), "run `python -m tests.docs.test_messages`"


def test_every_code_in_the_source_is_explained():
    passed = set(_codes_passed())
    assert {"usage", "unknown-name", "data-time"} <= passed
    assert passed - explanations().keys() == set()


def test_every_explained_code_is_used():
    assert explanations().keys() - {node.value for node in _nodes(ast.Constant)} == set()


def test_no_code_is_explained_twice():
    counts = Counter(re.findall(r"^### (\S+)$", page(), re.MULTILINE))
    assert [code for code, count in counts.items() if count > 1] == []


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
