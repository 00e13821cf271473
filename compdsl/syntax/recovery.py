"""Explains why a statement or item does not parse. A correction is shown only after the parser has accepted it."""

from compdsl.diagnostics import Diagnostic, error
from compdsl.syntax.faults import Edit, Faults
from compdsl.syntax.grammar import Failure, parse
from compdsl.syntax.keywords import leading_keyword
from compdsl.syntax.slips import Repair, Site, explanation, repairs
from compdsl.syntax.tokens import Token, Tokens, scan, span_of

_MOST_REPAIRS = 40
_MOST_TOKENS = 20_000  # parsed again for one piece, in search of repairs

# What to show when no correction is found, by a statement's keyword or else the grammar's rule.
FORMS = {
    key: "for example: " + example
    for key, example in {
        "header": 'model seir "a title" extends "base.cmp"',
        "change": "S -> I : beta*S*I/N as infection",
        "equation": "S' = -beta*S*I/N, or dS/dt = -beta*S*I/N",
        "time": "time 0 .. 90 by 0.5 days from 2021-07-01",
        "objective": "minimize integral(I + u^2) + final(10*I)",
        "conserve": "conserve S + I + R",
        "expect": "expect R0 = 2.5 within 1%, or expect I at 50 = 0.012",
        "at": "at 30, 60 { beta = 0.2 }, or at 2021-08-01 { beta = 0.2 }",
        "every": "every 7 from 14 to 90 { S -> R : 0.1*S }",
        "when": "when I > 1000 after 3 { beta = beta/2 }",
        "scenario": 'scenario high "more contact" { beta = 0.5 }',
        "declaration": 'beta = 0.3 in [0, 1] "contact rate"',
        "index": 'index age = young, adult, "65+", or index age = 1 .. 16',
        "assignment": "I = 0",
        "action": "beta = 0.2, or S -> R : 0.1*S",
        "entry": "beta = 0.5, fix u = 0, time 0 .. 400",
        "target": "infection, or S -> E",
        "infected": "infected E, I",
        "constraint": "subject to I <= 1000",
        "expression": "0.25, or 1/7",
    }.items()
}


def report(tokens: Tokens, rule: str, failure: Failure, faults: Faults) -> None:
    """Mends one slip after another until the piece parses, and reports each."""
    budget = _MOST_TOKENS
    for _ in range(_MOST_REPAIRS):
        site = Site(tokens, failure.place, rule)
        if failure.diagnostic:
            return faults.add(failure.diagnostic)
        best: tuple[Repair, Edit, list[Token], Failure | None] | None = None
        for repair in repairs(site):
            edit = _edit(tokens, repair)
            budget -= len(tokens)
            if edit is None or budget < 0:
                continue
            added = _tokens_of(edit)
            mended = [*tokens[: repair.start], *added, *tokens[repair.stop :]]
            outcome = parse(mended, rule)
            if not isinstance(outcome, Failure):
                best = repair, edit, mended, None
                break
            past = max(failure.place + 1, repair.stop) + len(mended) - len(tokens)
            if best is None and repair.sure and not outcome.diagnostic and outcome.place >= min(past, len(mended)):
                best = repair, edit, mended, outcome
        if best is None:
            break
        repair, edit, tokens, remaining = best
        faults.add(repair.diagnostic, edit)
        if remaining is None:
            return None
        failure = remaining
    site = Site(tokens, failure.place, rule)
    return faults.add(explanation(site) or _unexpected(site))


def _edit(tokens: Tokens, repair: Repair) -> Edit | None:
    before = tokens[repair.start - 1] if repair.start else None
    if repair.start == repair.stop and before:
        following = tokens[repair.start] if repair.start < len(tokens) else before
        closes_gap = repair.text == "*" and following.line is before.line
        return Edit(
            before.line, before.end, max(before.end, following.start) if closes_gap else before.end, repair.text
        )
    first, last = tokens[repair.start], tokens[repair.stop - 1]
    if first.line is not last.line:
        return None
    joins_left = before and before.line is first.line and repair.text[:1] in ("", " ", ",") and first.kind != "\\"
    return Edit(first.line, before.end if before and joins_left else first.start, last.end, repair.text)


def _tokens_of(edit: Edit) -> list[Token]:
    lines = scan(edit.text, edit.line.file, Faults())
    return [token._replace(line=edit.line, start=edit.end, end=edit.end) for line in lines for token in line]


def _unexpected(site: Site) -> Diagnostic:
    tokens, rule = site.tokens, site.rule
    keyword = leading_keyword(tokens) if rule in ("trigger", "entry") else None
    is_equation = (
        rule == "change" and all(token.kind != "->" for token in tokens) and any(token.kind == "=" for token in tokens)
    )
    form = FORMS[
        "equation" if is_equation else keyword if keyword and keyword in FORMS else rule if rule in FORMS else "at"
    ]
    if site.place >= len(tokens):
        return error("incomplete", f"something is missing after `{tokens[-1].typed}`", form, span_of(tokens[-1]))
    after = f" after `{tokens[site.place - 1].typed}`" if site.place else " here"
    return error("unexpected-text", f"`{site.token.typed}` cannot stand{after}", form, span_of(site.token))
