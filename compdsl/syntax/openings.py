"""Faults at the start of a statement: a keyword that is misspelt or missing."""

import unicodedata
from collections.abc import Sequence
from textwrap import fill

from compdsl.diagnostics import error, nearest
from compdsl.syntax import nodes
from compdsl.syntax.advice import bad_character
from compdsl.syntax.faults import Edit, Faults
from compdsl.syntax.keywords import ITEM_RULES, KINDS, SPELLINGS, STATEMENT_RULES, leading_keyword
from compdsl.syntax.layout import is_equation
from compdsl.syntax.tokens import Token, Tokens, kind_at, outermost, span_of, word_at

# What other tools, and people, call our statements.
_SYNONYMS = {
    "compartments": ("state", "species", "initial", "init", "comp", "stock", "population"),
    "parameters": ("param", "par", "parm", "const", "constant"),
    "variables": ("var",),
    "let": ("def", "define", "where", "aux"),
    "observe": ("output", "observation", "observable"),
    "time": ("tspan", "timespan", "simulate", "run"),
    "minimize": ("min", "objective", "cost"),
    "maximize": ("max",),
    "extends": ("import", "include"),
    "subject to": ("constraint", "st"),
    "when": ("if",),
}
_ARROWS = ("->", "=>", "==>", "<->", "<-->")


def keyword_mended(line: list[Token], faults: Faults) -> tuple[list[Token], int]:
    """The line with its keyword put right, after reporting that, and how many tokens shorter this made it."""
    first = line[0]
    if [token.text.lower() for token in line[:3]] == ["disease", "-", "free"]:
        return _respelt(line, 3, "disease_free", faults)
    if [token.text.lower() for token in line[:2]] == ["disease", "free"]:
        return _respelt(line, 2, "disease_free", faults)
    keyword = SPELLINGS.get(word_at(line, 0))
    signs = {token.kind for _, token in outermost(line)}
    if keyword and (
        kind_at(line, 1) == ":" or (kind_at(line, 1) == "=" and (".." in signs or kind_at(line, 2) == "{"))
    ):
        if len(line) == 2:
            return [first], 1  # the lines below lack their braces, and that is the fault to report
        fault = error("unexpected-text", f"`{first.typed}` takes no `{line[1].text}`", span=span_of(line[1]))
        gap = " " if len(line) > 2 and line[1].touches(line[2]) else ""
        faults.add(fault, Edit(first.line, first.end, line[1].end, gap) if line[1].line is first.line else None)
        return [first, *line[2:]], 1
    if keyword or first.kind not in ("NAME", "if") or kind_at(line, 1) not in ("NAME", "NUMBER", "DATE", "{", "-"):
        return line, 0
    word = first.text.lower()
    meant = next(
        (name for name, others in _SYNONYMS.items() if word.removesuffix("s") in others or word in others), None
    )
    if not meant and len(word) > 2 and (match := nearest(word, sorted(SPELLINGS.keys() - {"fix", "fixs", "ats"}))):
        meant = SPELLINGS[match]
    if not meant or (meant == "when" and all(token.kind != "{" for token in line)):
        return line, 0
    if "->" in signs and meant not in ("replace", "remove", "transmission"):
        return line, 0
    return _respelt(line, 1, meant, faults)


def _respelt(line: list[Token], length: int, keyword: str, faults: Faults) -> tuple[list[Token], int]:
    first, last = line[0], line[length - 1]
    typed = first.line.text[first.start : last.end] if last.line is first.line else first.typed
    fault = error("unknown-statement", f"no statement starts with `{typed}`", span=span_of(first, last))
    faults.add(fault, Edit(first.line, first.start, first.start + len(typed), keyword))
    words = [first._replace(kind="NAME", text=word) for word in keyword.split()]
    return [*words, *line[length:]], length - len(words)


def subject_to_mended(line: Tokens, faults: Faults) -> int:
    """The place of the first constraint."""
    if word_at(line, 1) == "to":
        return 2
    first = line[0]
    fault = error("unknown-statement", "a constraint starts with `subject to`", span=span_of(first))
    faults.add(fault, Edit(first.line, first.end, first.end, " to"))
    return 1


def report_no_braces(line: Tokens, faults: Faults) -> None:
    """Reports an event or a scenario with no `{`."""
    first, last = line[0], line[-1]
    message, span = f"`{first.typed}` needs its changes in braces", span_of(first, last)
    for place in range(2, len(line) - 2):
        head = line[place - 1 - (line[place - 1].kind in (":", ",") or word_at(line, place - 1) in ("then", "set"))]
        if line[place].kind == "NAME" and line[place + 1].kind in ("=", "->") and last.line is first.line:
            changes = first.line.text[line[place].start : last.end].removesuffix("}").rstrip()
            edit = Edit(first.line, head.end, last.end, f" {{ {changes} }}")
            faults.add(error("incomplete", message, span=span), edit)
            return
    example = "scenario high { beta = 0.5 }" if leading_keyword(line) == "scenario" else "at 30 { beta = 0.2 }"
    faults.add(error("incomplete", message, f"for example: {example}", span))


def report_stray(line: Tokens, before: Sequence[nodes.Statement], faults: Faults) -> bool:
    """Reports a line with no keyword, unless it seems to be meant as a flow or an equation."""
    first = line[0]
    signs = [token.kind for _, token in outermost(line)]
    left = signs[: signs.index("=")] if "=" in signs else signs
    if (
        is_equation(line)
        or "'" in left
        or "BROKEN" in signs
        or any(sign in _ARROWS or sign.endswith("->") for sign in left)
    ):
        return False
    if ("/" in left and first.text.startswith("d")) or ":" in left[2:]:
        return False
    span = span_of(first)
    if first.kind == "\x1b" or (len(first.kind) == 1 and not first.kind.isascii()):
        faults.add(bad_character(first))
    elif first.kind == "NAME" and left in (["NAME"], ["NAME", ":=", *left[2:]]) and len(signs) > 1:
        _report_bare_value(line, before, faults)
    elif first.kind == "NAME" and [token.kind for token in line[1:3] if token.line is first.line] == ["<", "-"]:
        fault = error("unknown-statement", "a value is declared with a keyword and `=`", span=span)
        faults.add(fault, Edit(first.line, first.start, line[2].end, f"parameters {first.typed} ="))
    elif first.kind in (")", "]", "}"):
        faults.add(error("unclosed-bracket", f"this `{first.kind}` closes nothing", "delete it", span))
    elif first.kind in ("as", "for", "if", "and", "or", "in", "=", ":", ",", "~") or word_at(line, 0) == "within":
        message = f"a line cannot start with `{first.typed}`"
        faults.add(error("unknown-statement", message, "join it to the line above", span))
    elif leading_keyword(line) == "fix":
        hint = "for example: scenario no_vaccine { fix u = 0 }"
        faults.add(error("unknown-statement", "`fix` stands only in a scenario", hint, span))
    else:
        keywords = ", ".join(sorted({*ITEM_RULES, *STATEMENT_RULES} - {"extends"})).replace("subject", "subject to")
        listed = fill(keywords, 100)
        hint = "start a remark with `#`. A statement is a flow, an equation, or starts with one of:\n" + listed
        if word_at(line, 0) in ("flow", "flows", "equations", "transitions", "reactions", "events", "end"):
            hint = "flows, equations and events each stand on a line of their own, with nothing around them"
        faults.add(error("unknown-statement", f"no statement starts with `{first.typed}`", hint, span))
    return True


def _differentiated(name: str) -> str:
    """The `S` of `dSdt`, `Sdot` or an `S` with a dot above."""
    letters = unicodedata.normalize("NFD", name)
    if "\N{COMBINING DOT ABOVE}" in letters:
        return letters.replace("\N{COMBINING DOT ABOVE}", "")
    if name.endswith("dot"):
        return name.removesuffix("dot").rstrip("_")
    return name[1:].removesuffix("dt").rstrip("_") if name.startswith("d") else ""


def _report_bare_value(line: Tokens, before: Sequence[nodes.Statement], faults: Faults) -> None:
    first = line[0]
    name, span = first.text, span_of(first)
    declared = {node.target.name: node for node in before if isinstance(node, nodes.Declaration)}
    message = f"`{first.typed} = ...` needs a keyword that says what `{first.typed}` is"
    if name in declared:
        message = f"`{first.typed}` gets its value where it is declared, on line {declared[name].span.line}"
        hint = "move the value there, or into a scenario or an event"
        if declared[name].kind in ("compartment", "reservoir", "variable") and kind_at(line, 1) != "(":
            hint += f"; for its rate of change, write `{first.typed}' = ...`"
        faults.add(error("unknown-statement", message, hint, span))
    elif (state := _differentiated(name)) in declared:
        fault = error("unknown-statement", f"an equation starts with `{state}' =` or `d{state}/dt =`", span=span)
        faults.add(fault, Edit(first.line, first.start, first.end, f"{state}'"))
    elif kind_at(line, 1) == "(":
        hint = (
            f"write `compartments {first.typed} = ...` for an initial value, or `let {first.typed} = ...` for a formula"
        )
        faults.add(error("unknown-statement", message, hint, span))
    else:
        used = [declared[token.text].kind for token in line[1:] if token.kind == "NAME" and token.text in declared]
        varies = any(kind != "parameter" for kind in used) or any(token.text == "t" for token in line[1:])
        keyword = "let" if varies else "parameters"
        above = before[-1] if before else None
        if not varies and isinstance(above, nodes.Declaration) and above.span.line == first.line.number - 1:
            keyword = next(word for word, kind in KINDS.items() if kind == above.kind)
        hint = "or start it with " + " or ".join(
            f"`{word}`" for word in ("compartments", "parameters", "let") if word != keyword
        )
        faults.add(
            error("unknown-statement", message, hint, span), Edit(first.line, first.start, first.start, keyword + " ")
        )
