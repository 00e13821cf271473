"""Reads a spec statement by statement and item by item, and goes on after each fault."""

import re
from dataclasses import replace
from typing import Any

from compdsl.diagnostics import Diagnostic, Span, error, note
from compdsl.syntax import layout, nodes
from compdsl.syntax.ambiguities import check_commas, check_dates
from compdsl.syntax.faults import Faults
from compdsl.syntax.files import too_large
from compdsl.syntax.grammar import Failure, parse
from compdsl.syntax.keywords import ITEM_RULES, KINDS, STATEMENT_RULES, leading_keyword
from compdsl.syntax.layout import END
from compdsl.syntax.limits import MAX_ERRORS, MAX_FILE_BYTES, MAX_TOKENS
from compdsl.syntax.openings import keyword_mended, report_no_braces, report_stray, subject_to_mended
from compdsl.syntax.recovery import FORMS, report
from compdsl.syntax.tokens import Token, Tokens, kind_at, outermost, scan, span_of


def parse_text(text: str, file: str = "<text>") -> tuple[nodes.Spec, list[Diagnostic]]:
    """The statements that could be read, and all errors and warnings in file order. Never raises."""
    if fault := _size_fault(text, file):
        return nodes.Spec(file, ()), [fault]
    faults = Faults()
    reader = _Reader(layout.joined(scan(text, file, faults)), faults)
    reader.read()
    diagnostics = faults.diagnostics()
    if faults.full:
        # Names that the unread rest declares would all seem unknown, so nothing is handed on.
        foreign = sum(diagnostic.code in ("unknown-statement", "bad-character") for diagnostic in diagnostics)
        is_spec = bool(reader.statements) or foreign < len(diagnostics) / 2
        hint = "mend those above and try again" if is_spec else "is this file a spec?"
        shown = diagnostics[: MAX_ERRORS if is_spec else 3]
        return nodes.Spec(file, ()), [*shown, note("too-many-errors", f"{file} has more errors than these", hint)]
    return nodes.Spec(file, tuple(reader.statements), frozenset(reader.unreadable)), diagnostics


def parse_expression(text: str, file: str = "<text>") -> tuple[nodes.Expr | None, list[Diagnostic]]:
    """One expression, such as the value in `--set`. It is None if there is an error."""
    if fault := _size_fault(text, file):
        return None, [fault]
    faults = Faults()
    tokens = [token for line in scan(text, file, faults) for token in line]
    if not tokens and not faults.has_errors:
        return None, [error("incomplete", "the value is missing", FORMS["expression"], Span(file, 1))]
    node = _Reader([], faults).piece(tokens, "expression") if tokens else None
    return None if faults.has_errors else node, faults.diagnostics()


def _size_fault(text: str, file: str) -> Diagnostic | None:
    if len(text) > MAX_FILE_BYTES:
        return too_large(f"{file} has more than {MAX_FILE_BYTES:,} characters")
    # A rough count is enough, and far quicker than the scanner.
    rough_token = r'#[^\r\n]*|"[^"\r\n]*"|\d+\.\d+(?:e[-+]?\d+)?|\d+|\w+|\S'
    if len(text) > MAX_TOKENS and re.subn(rough_token, "", text, count=MAX_TOKENS + 1)[1] > MAX_TOKENS:
        return too_large(f"{file} has more than {MAX_TOKENS:,} names, numbers and signs")
    return None


class _Reader:
    def __init__(self, stream: list[Token], faults: Faults) -> None:
        self.stream, self.faults = stream, faults
        self.closing = layout.closing_braces(stream)
        self.position = 0
        self.statements: list[nodes.Statement] = []
        self.unreadable: set[str] = set()

    def read(self) -> None:
        while self.position < len(self.stream) and not self.faults.full:
            if self.stream[self.position].kind == END:
                self.position += 1
            else:
                self._statement()

    def piece(self, tokens: Tokens, rule: str) -> Any:
        """The node for one statement or item, or None after its faults are reported."""
        if self.faults.full:
            return None
        if all(token.kind != "BROKEN" for token in tokens) and check_dates(tokens, rule, self.faults):
            node = parse(tokens, rule)
            if not isinstance(node, Failure):
                check_commas(tokens, rule, self.faults)
                return node
            report(tokens, rule, node, self.faults)
        self._salvage(tokens, rule)
        return None

    def _statement(self) -> None:
        start = self.position
        line = self._line(start)
        self.position += len(line)
        mended, skipped = keyword_mended(line, self.faults)
        keyword = leading_keyword(mended)
        rule = STATEMENT_RULES.get(keyword or "")
        if keyword in ITEM_RULES:
            self._list(keyword, mended, start + skipped)
        elif rule in ("trigger", "scenario"):
            self._headed_block(rule, mended, start + skipped)
        elif rule is None and report_stray(line, self.statements, self.faults):
            brace = next((start + place for place, token in enumerate(line) if token.kind == "{"), -1)
            self.position = max(self.position, self.closing.get(brace, 0) + 1)
            self._salvage_stray(self.stream[start : self.position])
        elif node := self.piece(mended, rule or "change"):
            self.statements.append(node)

    def _line(self, start: int) -> list[Token]:
        stop = start
        while self.stream[stop].kind != END:
            stop += 1
        return self.stream[start:stop]

    def _list(self, keyword: str, line: Tokens, start: int) -> None:
        rule = ITEM_RULES[keyword]
        first = subject_to_mended(line, self.faults) if keyword == "subject" else 1
        if kind_at(line, first) == "{":
            body = self._block(start + first, rule)
        elif first < len(line):
            body = line[first:]
        else:
            body = self._loose_lines(self.position, rule)
            hint = (
                f"put the lines in braces: `{line[0].typed} {{` here, and `}}` after the last" if body else FORMS[rule]
            )
            self.faults.add(
                error("incomplete", f"nothing follows `{line[0].typed}` on its line", hint, span_of(line[0]))
            )
        pieces = layout.items(body, rule)
        found = [node for item in pieces if (node := self.piece(item, rule))]
        span = span_of(line[0], line[-1])
        if keyword in KINDS:
            self.statements += [replace(node, kind=KINDS[keyword]) for node in found]
        elif keyword == "history":
            self.statements += [nodes.History(node, span=node.span) for node in found]
        elif keyword == "remove":
            self.statements += [nodes.Remove(node, span=node.span) for node in found]
        elif keyword in ("index", "subject"):
            self.statements += found
        elif found:
            node = {"infected": nodes.Infected, "transmission": nodes.Transmission, "disease_free": nodes.DiseaseFree}
            self.statements.append(node[keyword](tuple(found), span=span))

    def _headed_block(self, rule: str, line: Tokens, start: int) -> None:
        item_rule = "action" if rule == "trigger" else "entry"
        brace = next((place for place, token in enumerate(line) if token.kind == "{"), None)
        if brace is None:
            report_no_braces(line, self.faults)
            self._loose_lines(self.position, "assignment")
            return
        head = self.piece(line[:brace], rule)
        body = layout.items(self._block(start + brace, item_rule), item_rule)
        found = tuple(node for item in body if (node := self.piece(item, item_rule)))
        if head and rule == "scenario":
            self.statements.append(replace(head, entries=found))
        elif head and len(found) == len(body):
            self.statements.append(nodes.Event(head, found, span=head.span))

    def _block(self, brace: int, rule: str) -> Tokens:
        if brace in self.closing:
            self.position = self.closing[brace] + 1
            if rest := self._line(self.position):
                self.position += len(rest)
                self._salvage_stray(rest)
                hint = "each statement stands on a line of its own"
                self.faults.add(error("unexpected-text", "nothing may follow `}`", hint, span_of(rest[0], rest[-1])))
            return self.stream[brace + 1 : self.closing[brace]]
        line = self._line(brace + 1)
        body = line + self._loose_lines(brace + 1 + len(line), rule)
        last = next((token for token in reversed(body) if token.kind != END), self.stream[brace])
        hint = f"add `}}` after its last item, which seems to be on line {last.line.number}"
        self.faults.add(error("unclosed-bracket", "this `{` is never closed", hint, span_of(self.stream[brace])))
        return body

    def _loose_lines(self, end: int, rule: str) -> list[Token]:
        """Takes the lines after the END at `end` that look like items, where braces do not say how far they go."""
        self.position = end
        while self.position + 1 < len(self.stream):
            line = self._line(self.position + 1)
            is_entry = rule == "entry" and leading_keyword(line) in ("fix", "time", "expect")
            if (layout.starts_with_keyword(line) and not is_entry) or layout.is_equation(line):
                break
            if rule not in ("action", "target") and any(token.kind == "->" for _, token in outermost(line)):
                break
            self.position += len(line) + 1
        return self.stream[end : self.position]

    def _salvage(self, tokens: Tokens, rule: str) -> None:
        """Keeps what a broken piece declares, so that its uses are not reported too."""
        if rule in ("declaration", "index"):
            self._salvage_stray(tokens)
        elif rule == "change":
            for place, token in enumerate(tokens[1:]):
                if token.kind == "NAME" and tokens[place].text.lower() == "as":
                    self.unreadable.add(token.text)
        elif rule == "header":
            files = [token for token in tokens if token.kind == "STRING" and token.text.lower().endswith(".cmp")]
            if files:
                span = span_of(files[-1])
                self.statements.append(nodes.Header(None, None, nodes.String(files[-1].text, span=span), span=span))

    def _salvage_stray(self, tokens: Tokens) -> None:
        in_value = False
        for place, token in enumerate(tokens):
            starts_item = not in_value or kind_at(tokens, place + 1) == "=" or kind_at(tokens, place - 1) == ","
            if token.kind == "NAME" and starts_item:
                self.unreadable.add(token.text)
            in_value = token.kind in ("=", "[") or (in_value and token.kind not in (END, ";"))
