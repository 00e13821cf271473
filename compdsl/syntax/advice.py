"""Messages for the slips that no small edit mends."""

import unicodedata
from itertools import pairwise

from compdsl.diagnostics import Diagnostic, error
from compdsl.syntax.keywords import leading_keyword
from compdsl.syntax.sites import Site
from compdsl.syntax.tokens import OPERAND_ENDS, Token, span_of

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def explanation(site: Site) -> Diagnostic | None:
    tokens, kind, span = site.tokens, site.kind(), span_of(site.token)
    arrows = site.places_of("->")
    if (
        kind == "->"
        and len(arrows) > 1
        and site.rule == "change"
        and all(at > site.place for at in site.places_of(":"))
    ):
        cuts = [-1, *arrows, (site.places_of(":") or [len(tokens)])[0]]
        states = [site.typed(start + 1, stop) for start, stop in pairwise(cuts)]
        lines = [f"{source} -> {target} : ..." for source, target in pairwise(states)]
        return error("flow-form", "a flow has one arrow", "write each on its own line:\n" + "\n".join(lines), span)
    if kind.startswith("<-"):
        return error("flow-form", "a flow goes one way", "write two flows, each with its own rate", span)
    if kind in ("", "as") and arrows and site.rule in ("change", "action") and not site.places_of(":"):
        hint = f"write: {site.typed(0, site.place)} : RATE\nwhere RATE is the total that moves in a unit of time"
        return error("flow-form", "this flow has no rate", hint, span_of(tokens[0], tokens[-1]))
    if kind == ";" and site.in_list():
        return error(
            "foreign-syntax", "each row of a matrix has its own brackets", "for example: [[1, 2], [3, 4]]", span
        )
    if kind == "\\" and site.word(1) == "frac":
        return error("foreign-syntax", "LaTeX commands are not read", "write a fraction as (a)/(b)", span)
    if site.rule == "expect" and kind in ("<", "<=", ">", ">=", "!="):
        return error("unexpected-text", "a claim states an equality", "for example: expect R0 = 2.5 within 10%", span)
    if kind == ";":
        return error("foreign-syntax", "`;` does not part statements", "put each on a line of its own", span)
    if site.word() in ("else", "then") or (kind == "?" and site.kind(-1) in OPERAND_ENDS and site.places_of(":")[1:]):
        return error(
            "foreign-syntax", "a choice is written `if(test, a, b)`", "for example: if(t < 30, 0.5, 0.2)", span
        )
    if site.rule in ("trigger", "time") and any(site.word(at)[:3] in _MONTHS for at in (-1, 0)):
        return error("bad-date", "a date is written year-month-day", "for example: 2021-08-01", span)
    if site.rule == "entry" and (arrows or leading_keyword(tokens) in ("at", "every", "when", "replace", "remove")):
        hint = 'for other flows or events, write a variant: a file that starts with `model NAME extends "this.cmp"`'
        return error("unexpected-text", "a scenario changes only values", hint, span_of(tokens[0], tokens[-1]))
    if kind == "'" and site.rule == "change" and site.kind(-1) == "'":
        hint = "declare its rate of change as a second variable, and give each its own equation"
        return error("unexpected-text", "an equation has only a first derivative", hint, span)
    if len(kind) == 1 and kind not in "+-*/^<>=()[]{},:~'":
        return bad_character(site.token)
    return None


def bad_character(token: Token) -> Diagnostic:
    message = f"{_described(token.kind)} has no meaning here"
    return error("bad-character", message, _character_hint(token.kind), span_of(token))


def _described(char: str) -> str:
    if char.isascii() and char.isprintable():
        return f"`{char}`"
    return f"the character U+{ord(char):04X} ({unicodedata.name(char, 'not printable').lower()})"


def _character_hint(char: str) -> str:
    hints = {
        "?\ufffd": "if a Greek letter or an arrow stood here, it was lost in saving: type it again, and save as UTF-8",
        "\\": 'to go on in the next line, end this one with an operator; for a quote inside a text, write ""',
        "\x1b": "it starts a terminal's colour code; copy the text again without colours",
        "√": "write sqrt(x)",
        "|": "write abs(x) for a size, and `or` between tests",
        "∑": "write sum(I[a] for a in age)",
        "∫": "write integral(...)",
        "%": "write mod(a, b) for a remainder, and `#` before a comment",
        "±": "give a spread as a distribution, as in `beta = 0.3 ~ normal(0.3, 0.05)`, or a claim's as `within 0.05`",
        "≈": "write `=`; a claim may end in `within 1%`",
    }
    return next(
        (hint for chars, hint in hints.items() if char in chars), "delete it, or type it again in plain letters"
    )
