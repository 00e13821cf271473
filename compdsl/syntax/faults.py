"""Faults in the text, and the corrected lines that their messages show."""

from collections import defaultdict
from dataclasses import dataclass, replace

from compdsl.diagnostics import Diagnostic
from compdsl.syntax.limits import MAX_ERRORS

_SHOWN_WIDTH = 140


@dataclass(frozen=True, slots=True)
class Line:
    file: str
    number: int
    text: str


@dataclass(frozen=True, slots=True)
class Edit:
    """Put `text` in place of `line.text[start:end]`."""

    line: Line
    start: int
    end: int
    text: str


class Faults:
    """Collects messages. A line's edits are shown together, so that each corrected line is right as a whole."""

    def __init__(self) -> None:
        self._found: list[tuple[Diagnostic, Edit | None]] = []
        self._errors: set[tuple[int | None, str, str]] = set()
        self._repeats = 0

    def add(self, diagnostic: Diagnostic, edit: Edit | None = None) -> None:
        self._found.append((diagnostic, edit))
        if diagnostic.severity == "error":
            self._errors.add((diagnostic.line, diagnostic.code, "" if edit else diagnostic.message))
            self._repeats += 1

    @property
    def has_errors(self) -> bool:
        return bool(self._errors)

    @property
    def full(self) -> bool:
        """Whether to stop reading. A line's many missing `*` make one message, but each takes time to find."""
        return len(self._errors) > MAX_ERRORS or self._repeats > 10 * MAX_ERRORS

    def diagnostics(self) -> list[Diagnostic]:
        by_line = defaultdict(list)
        for diagnostic, edit in sorted(self._found, key=lambda pair: (pair[0].line or 0, pair[0].column or 0)):
            by_line[diagnostic.line].append((diagnostic, edit))
        return [diagnostic for found in by_line.values() for diagnostic in _of_one_line(found)]


def _of_one_line(found: list[tuple[Diagnostic, Edit | None]]) -> list[Diagnostic]:
    unclosed = [diagnostic for diagnostic, _ in found if diagnostic.code == "unclosed-quote"]
    if unclosed and len(found) > 1:
        # The guess of where the text ends was wrong, and the other faults follow from it.
        return [replace(unclosed[0], hint='each text needs a `"` at both ends, on the same line')]
    edits = [edit for _, edit in found if edit]
    shown: dict[tuple[str, str], Diagnostic] = {}
    for diagnostic, edit in found:
        if edit:
            corrected = _corrected(edit, [other for other in edits if other.line is edit.line])
            diagnostic = replace(diagnostic, hint=f"write: {corrected}\n{diagnostic.hint}".strip())
        shown.setdefault((diagnostic.code, "" if edit else diagnostic.message), diagnostic)
    return list(shown.values())


def _corrected(own: Edit, edits: list[Edit]) -> str:
    text, done, focus = "", 0, 0
    for edit in sorted(edits, key=lambda edit: (edit.start, edit.end)):
        text += own.line.text[done : edit.start]
        if edit is own:
            focus = len(text)
        text += edit.text
        done = max(done, edit.end)
    text = (text + own.line.text[done:]).rstrip()
    start = max(0, min(focus - _SHOWN_WIDTH // 2, len(text) - _SHOWN_WIDTH))
    end = start + _SHOWN_WIDTH
    return "..." * (start > 0) + text[start:end].strip() + "..." * (end < len(text))
