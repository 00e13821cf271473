"""The slips that people make, and what they probably meant. recovery.py tries each guess on the parser."""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from compdsl.diagnostics import Diagnostic, error, nearest
from compdsl.syntax.characters import GREEK
from compdsl.syntax.keywords import CONNECTIVES, TIME_UNITS, leading_keyword
from compdsl.syntax.printing import name_text, quote
from compdsl.syntax.tokens import CLOSERS, OPERAND_ENDS, RESERVED, Token, Tokens, kind_at, outermost, span_of, word_at

_FUNCTIONS = frozenset({"exp", "log", "ln", "log10", "sqrt", "abs", "sin", "cos", "tan", "tanh"})
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Signs from other languages, and ours that they may stand for.
_FOREIGN = {
    "=>": ("->", ">="), "=<": ("<=",), "<>": ("!=",), "~=": ("!=",), ":=": ("=",), "==": ("=",), "=": ("==",),
    "&&": (" and ",), "&": (" and ",), "||": (" or ",), "|": (" or ",), "!": ("not ",), ".*": ("*",), "./": ("/",),
    ".^": ("^",), ";": (",",), ":": (" =", " .. "), "...": ("..",), ".": ("*", ".."),
}  # fmt: skip


@dataclass(frozen=True)
class Site:
    """The place in a statement or item at which the parser stopped."""

    tokens: Tokens
    place: int
    rule: str

    @property
    def token(self) -> Token:
        return self.tokens[min(self.place, len(self.tokens) - 1)]

    def kind(self, offset: int = 0) -> str:
        return kind_at(self.tokens, self.place + offset)

    def word(self, offset: int = 0) -> str:
        return word_at(self.tokens, self.place + offset)

    def places_of(self, kind: str) -> list[int]:
        return [place for place, token in outermost(self.tokens) if token.kind == kind]

    def typed(self, start: int, stop: int) -> str:
        if start >= stop:
            return ""
        first, last = self.tokens[start], self.tokens[stop - 1]
        return first.line.text[first.start : last.end if last.line is first.line else None]

    def open_bracket(self) -> int | None:
        opened = []
        for place, token in enumerate(self.tokens[: self.place]):
            if token.kind in CLOSERS:
                opened.append(place)
            elif token.kind in (")", "]") and opened:
                opened.pop()
        return opened[-1] if opened else None


@dataclass(frozen=True)
class Repair:
    """Put `text` in place of the tokens from `start` up to `stop`. Unless `sure`, that must mend the whole piece."""

    diagnostic: Diagnostic
    start: int
    stop: int
    text: str
    sure: bool = False


def repairs(site: Site) -> Iterator[Repair]:
    """Guesses, the likeliest first."""
    if explanation(site) is None or site.kind() in ("", "\\", "%", "&", "|", "!", ";", ".", "$"):
        for guesses in (_numbers, _flows, _names, _declarations, _times, _signs, _brackets, _gaps):
            yield from guesses(site)


def _swap(
    site: Site, code: str, message: str, start: int, stop: int, text: str, *, sure: bool = False, hint: str = ""
) -> Repair:
    first = site.tokens[min(start, len(site.tokens) - 1)]
    span = span_of(first, site.tokens[stop - 1] if stop > start else None)
    return Repair(error(code, message, hint, span), start, stop, text, sure)


def _numbers(site: Site) -> Iterator[Repair]:
    tokens, place = site.tokens, site.place
    # In `in [0,5, 1]` the parser stops only at the comma after the one at fault.
    for first in (place - 1, place - 3):
        if kind_at(tokens, first) != "NUMBER" or place >= len(tokens) or (first < place - 1 and site.kind() != ","):
            continue
        nearby = tokens[first : first + 12]
        stop = first + 1
        while stop - first < len(nearby) and tokens[stop].kind in ("NUMBER", ",", "NAME", "'"):
            stop += 1
            text = site.typed(first, stop)
            grouped = re.fullmatch(r"[1-9]\d{0,2}([,_'’\s])\d{3}(\1\d{3})*(\.\d+)?", text)
            more = kind_at(tokens, stop) == "NUMBER" or (
                kind_at(tokens, stop + 1) == "NUMBER" and tokens[stop].touches(tokens[stop + 1])
            )
            if grouped and not more:
                hint = (
                    f"or {text.replace(',', '.')}, if the comma marks decimals"
                    if re.fullmatch(r"\d+,\d+", text)
                    else ""
                )
                message = "a number has nothing between its thousands"
                yield _swap(
                    site, "number-format", message, first, stop, text.replace(grouped[1], ""), sure=True, hint=hint
                )
            elif re.fullmatch(r"(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][-+−]?\d+)?", text) and not grouped:
                message = "decimals follow a point, not a comma"
                yield _swap(
                    site, "number-format", message, first, stop, text.replace(".", "").replace(",", "."), sure=True
                )
            elif re.fullmatch(r"[1-9]\d{0,2}(\.\d{3}){2,}", text) and not more:
                message = "a number has nothing between its thousands"
                yield _swap(site, "number-format", message, first, stop, text.replace(".", ""), sure=True)
    if site.kind() == "%" and site.kind(-1) == "NUMBER" and site.kind(1) not in ("NUMBER", "NAME", "("):
        share = format(Decimal(tokens[place - 1].text).scaleb(-2), "g")
        yield _swap(site, "number-format", "`%` stands only after `within`", place - 1, place + 1, share, sure=True)
    if site.word() == "x" and site.kind(-1) == site.kind(1) == "NUMBER":
        yield _swap(site, "foreign-syntax", "multiplication is written `*`", place, place + 1, "*", sure=True)


def _flows(site: Site) -> Iterator[Repair]:
    if site.rule not in ("change", "action", "target"):
        return
    tokens, place = site.tokens, site.place
    arrows, colons = site.places_of("->"), site.places_of(":")
    if not arrows:
        start = int(tokens[0].kind == "replace")
        if site.kind() == "<" and site.kind(1) == "-" and colons and colons[0] > place:
            ends = f"{site.typed(place + 2, colons[0])} -> {site.typed(start, place)}".strip()
            yield _swap(site, "flow-form", "a flow's arrow points to the right", start, colons[0], ends, sure=True)
        elif site.kind().endswith(">") or (colons and (site.kind() == "-" or site.word() == "to")):
            yield _swap(site, "flow-form", "a flow's arrow is `->`", place, place + 1, "->", sure=True)
        return
    arrow = arrows[0]
    for zero in (arrow - 1, arrow + 1):
        if kind_at(tokens, zero) == "NUMBER" and tokens[zero].text == "0" and place == zero + 1:
            yield _swap(site, "flow-form", "an empty end of a flow is left blank", zero, zero + 1, "", sure=True)
    if not colons and place > arrow and site.rule != "target":
        message = "a flow needs `:` before its rate"
        if site.kind() in ("=", ",", ";", "@", "|"):
            yield _swap(site, "flow-form", message, place, place + 1, " :", sure=True)
        elif site.kind():
            yield _swap(site, "flow-form", message, place, place, " :", sure=site.kind() in ("NAME", "NUMBER", "("))
            yield _swap(site, "flow-form", message, arrow + 1, arrow + 1, " :")
    if site.word() in ("flow", "flows") or (place == 1 and word_at(tokens, 0) == "flow"):
        yield _swap(site, "flow-form", "a flow needs no keyword", 0, 1, "")
    if place == 1 and site.kind() == ":" and len(colons) == 2:
        text = f"{site.typed(2, len(tokens))} as {tokens[0].typed}"
        yield _swap(site, "flow-form", "a flow's name comes last, after `as`", 0, len(tokens), text)


def _names(site: Site) -> Iterator[Repair]:
    tokens, place = site.tokens, site.place
    start = 1 if site.rule in ("header", "scenario") else 0 if site.rule in ("declaration", "index") else None
    if site.rule == "change" and (named := site.places_of("as")):
        start = named[0] + 1
    if start is not None and start <= place < len(tokens):
        stop = start
        while kind_at(tokens, stop) in ("NAME", "NUMBER", "-", ".", *RESERVED) and word_at(tokens, stop) != "extends":
            if start == 0 and stop and not tokens[stop - 1].touches(tokens[stop]):
                break
            stop += 1
        text = site.typed(start, stop)
        if text in RESERVED and site.rule != "index":
            yield _swap(site, "bad-name", f"`{text}` is a reserved word", start, stop, text + "_")
        elif place < stop and re.search(r"[^\W\d]", text):
            message = "a name has only letters, digits and `_`, and does not start with a digit"
            yield _swap(site, "bad-name", message, start, stop, name_text(text))
        elif site.kind() == "STRING" and place == start:
            yield _swap(site, "bad-name", "a name has no quotes", place, place + 1, name_text(site.token.text))
    if site.kind() == "[" and site.kind(-2) == "as" and tokens[-1].kind == "]":
        yield _swap(site, "bad-name", "a flow's name takes its indices from the flow", place, len(tokens), "")
    if site.rule == "index" and kind_at(tokens, 1) == "=" and place > 1:
        cuts = [1, *site.places_of(","), len(tokens)]
        after = next(number for number, cut in enumerate(cuts) if cut >= place)
        first, stop = cuts[after - 1] + 1, cuts[after]
        label = site.typed(first, stop)
        if label and not re.search(r'[{}\[\]()"]|\.\.|:|\w\s+\w+\s+\w', label):
            message = "a label that is not a name or a whole number stands in quotes"
            hint = "or put a comma between two labels" if " " in label else ""
            yield _swap(site, "bad-name", message, first, stop, quote(label), sure=True, hint=hint)


def _declarations(site: Site) -> Iterator[Repair]:
    tokens, place = site.tokens, site.place
    if site.rule not in ("declaration", "assignment", "action", "entry", "index"):
        return
    if site.kind() == "(" and site.kind(2) == ")" and site.kind(3) == "=":
        message = "a name stands alone before `=`"
        yield _swap(site, "unexpected-text", message, place, place + 3, "", sure=tokens[place + 1].text in ("0", "t"))
    if site.kind() == "<" and site.kind(1) == "-":
        yield _swap(site, "foreign-syntax", "a value is given with `=`", place, place + 2, "=", sure=True)
    if site.kind() in ("+=", "-=", "*=", "/=") and place + 1 < len(tokens):
        value = site.typed(place + 1, len(tokens))
        text = f"= {site.typed(0, place)} {site.kind()[0]} {value if place + 2 == len(tokens) else f'({value})'}"
        yield _swap(site, "foreign-syntax", f"there is no `{site.kind()}`", place, len(tokens), text)
    if (
        place == 1
        and site.kind() == "NAME"
        and site.kind(1) in ("=", "[")
        and (leading_keyword(tokens) or word_at(tokens, 0) == "set")
    ):
        yield _swap(site, "unexpected-text", f"`{tokens[0].typed}` is not needed here", 0, 1, "")
    if site.kind(-1) == "in" and site.kind() in ("(", "NUMBER"):
        stop = next((at for at in range(place, len(tokens)) if tokens[at].kind in ("STRING", "~")), len(tokens))
        inner = site.typed(place, stop)
        inner = inner[1:-1] if site.kind() == "(" else re.sub(r"\s*(\.\.|to)\s*", ", ", inner)
        yield _swap(site, "unexpected-text", "a range is written `[low, high]`", place, stop, f"[{inner}]")
    if (
        site.rule == "declaration"
        and site.kind() == "NAME"
        and site.kind(-1) in ("NUMBER", "]")
        and not site.tokens[place - 1].touches(site.token)
    ):
        words = [token.text.lower() for token in tokens[place:]]
        prose = len(words) > 1 and all(word.isalpha() and len(word) > 1 and word not in GREEK for word in words)
        if prose or words[0] in (*TIME_UNITS, "per", "people", "persons"):
            message = "a unit or a description stands in quotes"
            yield _swap(site, "unexpected-text", message, place, len(tokens), quote(site.typed(place, len(tokens))))


def _times(site: Site) -> Iterator[Repair]:
    tokens, place = site.tokens, site.place
    keyword = leading_keyword(tokens) if site.rule in ("time", "entry", "trigger", "expect", "header") else None
    if keyword == "time" and not site.places_of(".."):
        message = "a span of time is written `start .. stop`"
        for at, token in outermost(tokens):
            if at > 1 and (token.kind in (",", ":", "-", "->", "...") or word_at(tokens, at) in ("to", "until")):
                text = site.typed(1, at).removeprefix("from").strip() + " .. " + site.typed(at + 1, len(tokens))
                yield _swap(site, "unexpected-text", message, 1, len(tokens), text)
        if len(tokens) > 1:
            yield _swap(site, "unexpected-text", message, 1, 1, " 0 ..")
    if keyword == "time" and (
        step := next((at for at in (place - 1, place) if word_at(tokens, at) in ("step", "dt")), 0)
    ):
        yield _swap(site, "unexpected-text", "the output step follows `by`", step, step + 1, "by")
    if keyword in ("at", "every", "when") and site.word() in TIME_UNITS:
        message = "times are in the unit of the `time` line, and have none of their own"
        hint = f"if that unit is not {site.word().removesuffix('s')}s, convert the number"
        yield _swap(site, "unexpected-text", message, place, place + 1, "", sure=True, hint=hint)
    if keyword == "at" and word_at(tokens, 1) in ("t", "time", "day") and place == 2:
        yield _swap(site, "unexpected-text", "the time follows `at` directly", 1, 2 + (site.kind() == "="), "")
    if keyword == "expect" and [token.text.lower() for token in tokens[1:4]] == ["disease", "-", "free"]:
        yield _swap(site, "unexpected-text", "the keyword is `disease_free`", 1, 4, "disease_free")
    if keyword in ("model", "extends") and site.word(-1) == "extends" and site.kind() == "NAME":
        file = site.typed(place, len(tokens))
        text = quote(file if "." in file else file + ".cmp")
        yield _swap(site, "unexpected-text", "a file's name stands in quotes", place, len(tokens), text)


def _signs(site: Site) -> Iterator[Repair]:
    place, kind = site.place, site.kind()
    if kind == "." and site.word(-1) in ("np", "numpy", "math", "sp", "sympy"):
        yield _swap(site, "foreign-syntax", "a function needs no prefix", place - 1, place + 2, site.word(1), sure=True)
    if kind == "." and site.word(1) in ("csv", "xlsx", "txt", "tsv") and (opener := site.open_bracket()) is not None:
        text = quote(site.typed(opener + 1, place + 2))
        yield _swap(site, "unexpected-text", "a file's name stands in quotes", opener + 1, place + 2, text, sure=True)
    if kind == "\\" and site.kind(1) == "NAME":
        text = {"cdot": "*", "times": "*", "left": " ", "right": " "}.get(site.word(1), site.tokens[place + 1].text)
        text = "*" + text if site.kind(-1) in OPERAND_ENDS and text.isalnum() else text
        if site.word(1) != "frac":
            yield _swap(site, "foreign-syntax", "LaTeX commands are not read", place, place + 2, text, sure=True)
    if kind == "%" and site.kind(-1) in ("NAME", "NUMBER") and site.kind(1) in ("NAME", "NUMBER"):
        if site.kind(-2) not in ("*", "/", "^"):
            text = f"mod({site.tokens[place - 1].typed}, {site.tokens[place + 1].typed})"
            yield _swap(site, "foreign-syntax", "a remainder is written with `mod`", place - 1, place + 2, text)
    for meant in _FOREIGN.get(kind, ()):
        spaced = place + 1 < len(site.tokens) and not site.token.touches(site.tokens[place + 1])
        message = f"`{site.token.typed}` stands where `{meant.strip()}` is needed"
        sure = kind not in ("=", ":", ".", "|", ";")
        yield _swap(site, "foreign-syntax", message, place, place + 1, meant.rstrip() if spaced else meant, sure=sure)
    if kind == "NAME" and len(site.word()) > 3 and (meant_word := nearest(site.word(), sorted(CONNECTIVES))):
        if meant_word != site.word():
            yield _swap(site, "unexpected-text", f"`{site.token.typed}` is not a keyword", place, place + 1, meant_word)


def _brackets(site: Site) -> Iterator[Repair]:
    tokens, place, kind = site.tokens, site.place, site.kind()
    opener = site.open_bracket()
    closer = next((at for at in range(place, len(tokens)) if tokens[at].kind == "}"), None)
    if kind == "{" and closer is not None and place:
        inner, before = site.typed(place + 1, closer), tokens[place - 1]
        if before.kind == "NAME" and before.text.endswith("_"):
            yield _swap(
                site, "foreign-syntax", "a name has no braces", place - 1, closer + 1, before.typed + inner, sure=True
            )
        elif site.rule == "index":
            text = inner if before.kind == "=" else "= " + inner
            yield _swap(site, "foreign-syntax", "labels follow `=`, with no braces", place, closer + 1, text)
        else:
            yield _swap(site, "foreign-syntax", "only `( )` group an expression", place, closer + 1, f"({inner})")
    if opener is None:
        if kind in (")", "]", "}"):
            hint = "or add the bracket that opens it"
            yield _swap(site, "unclosed-bracket", f"this `{kind}` closes nothing", place, place + 1, "", hint=hint)
        return
    opening, closing = tokens[opener].kind, CLOSERS[tokens[opener].kind]
    if kind in (")", "]", "}") and kind != closing:
        yield _swap(site, "unclosed-bracket", f"`{kind}` cannot close `{opening}`", place, place + 1, closing)
    rest = [token.kind for token in tokens[opener:]]
    if rest.count(opening) > rest.count(closing):
        fault = error(
            "unclosed-bracket",
            f"this `{opening}` is never closed",
            "or close it earlier, if it ends earlier",
            span_of(tokens[opener]),
        )
        yield Repair(fault, place, place, closing, sure=kind in ("", "as", "STRING") and site.kind(-1) in OPERAND_ENDS)
        for at in range(min(place, len(tokens) - 1), opener, -1):
            if tokens[at].kind == "," and at > place - 4:
                yield Repair(fault, at, at, closing)


def _gaps(site: Site) -> Iterator[Repair]:
    """Two values side by side."""
    place, kind = site.place, site.kind()
    if site.kind(-1) not in OPERAND_ENDS or not (
        kind in ("NAME", "NUMBER", "(", "-", "[") or (kind == "if" and site.kind(1) == "(")
    ):
        return
    before, opener = site.tokens[place - 1], site.open_bracket()
    pair = f"`{before.typed}` and `{site.token.typed}`"
    has_value = any(at < place for at in site.places_of("="))
    if site.rule in ("declaration", "assignment", "action", "entry", "index") and not has_value and opener is None:
        if kind != "NAME" or site.rule != "declaration":
            yield _swap(site, "missing-sign", f"`=` is missing between {pair}", place, place, " =")
    if site.word(-1) in _FUNCTIONS and kind in ("NAME", "NUMBER"):
        message = "a function's argument stands in brackets"
        yield _swap(site, "missing-sign", message, place - 1, place + 1, f"{before.typed}({site.token.typed})")
    in_list = opener is not None and site.tokens[opener].kind == "["
    starts_item = opener is None and kind == "NAME" and (not has_value or site.kind(1) in ("=", "["))
    listed = site.rule in ("declaration", "assignment", "action", "entry", "infected", "target", "index")
    numbers = before.kind == kind == "NUMBER"
    if (in_list and numbers) or (listed and starts_item and "=" not in (site.kind(-2),) * (site.kind(1) == "[")):
        yield _swap(site, "missing-sign", f"a comma is missing between {pair}", place, place, ",", sure=True)
    elif numbers and site.rule == "trigger":
        yield _swap(site, "missing-sign", f"a comma is missing between {pair}", place, place, ",")
    if kind not in ("-", "[") and not numbers and before.kind != "STRING":
        yield _swap(site, "missing-sign", f"`*` is missing between {pair}", place, place, "*", sure=True)


def explanation(site: Site) -> Diagnostic | None:
    """The message for a slip that no small edit mends."""
    tokens, kind, span = site.tokens, site.kind(), span_of(site.token)
    arrows = site.places_of("->")
    if (
        kind == "->"
        and len(arrows) > 1
        and site.rule == "change"
        and all(at > site.place for at in site.places_of(":"))
    ):
        cuts = [-1, *arrows, (site.places_of(":") or [len(tokens)])[0]]
        states = [site.typed(start + 1, stop) for start, stop in itertools.pairwise(cuts)]
        lines = [f"{source} -> {target} : ..." for source, target in itertools.pairwise(states)]
        return error("flow-form", "a flow has one arrow", "write each on its own line:\n" + "\n".join(lines), span)
    if kind.startswith("<-"):
        return error("flow-form", "a flow goes one way", "write two flows, each with its own rate", span)
    if kind in ("", "as") and arrows and site.rule in ("change", "action") and not site.places_of(":"):
        hint = f"write: {site.typed(0, site.place)} : RATE\nwhere RATE is the total that moves in a unit of time"
        return error("flow-form", "this flow has no rate", hint, span_of(tokens[0], tokens[-1]))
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
        return error("bad-character", f"{_described(kind)} has no meaning here", _character_hint(site), span)
    return None


def _described(char: str) -> str:
    if char.isascii() and char.isprintable():
        return f"`{char}`"
    return f"the character U+{ord(char):04X} ({unicodedata.name(char, 'no name').lower()})"


def _character_hint(site: Site) -> str:
    hints = {
        "?\ufffd": "if a Greek letter or an arrow stood here, it was lost in saving: type it again, and save as UTF-8",
        "\\": 'to go on in the next line, end this one with an operator; for a quote inside a text, write ""',
        "√": "write sqrt(x)",
        "|": "write abs(x) for a size, and `or` between tests",
        "∑": "write sum(I[a] for a in age)",
        "∫": "write integral(...)",
        "%": "write mod(a, b) for a remainder, and `#` before a comment",
        "±": "give a spread as a distribution, as in `beta = 0.3 ~ normal(0.3, 0.05)`, or a claim's as `within 0.05`",
        "≈": "write `=`; a claim may end in `within 1%`",
    }
    return next(
        (hint for chars, hint in hints.items() if site.kind() in chars), "delete it, or type it again in plain letters"
    )
