"""The slips that people make, and what they probably meant. recovery.py tries each guess on the parser."""

import re
from collections.abc import Iterator
from decimal import Decimal

from compdsl.diagnostics import error, nearest
from compdsl.syntax.advice import explanation
from compdsl.syntax.characters import GREEK
from compdsl.syntax.keywords import CONNECTIVES, TIME_UNITS, leading_keyword
from compdsl.syntax.printing import name_text, quote
from compdsl.syntax.sites import Repair, Site, swap
from compdsl.syntax.tokens import CLOSERS, OPERAND_ENDS, RESERVED, kind_at, outermost, span_of, word_at

_FUNCTIONS = frozenset({"exp", "log", "ln", "log10", "sqrt", "abs", "sin", "cos", "tan", "tanh"})
_ASSIGNING = ("declaration", "assignment", "action", "entry", "index")
_LATEX = {"cdot": "*", "times": "*", "left": "", "right": "", "to": "->", "rightarrow": "->"}
# Signs from other languages, and ours that they may stand for.
_FOREIGN = {
    "=>": ("->", ">="), "=<": ("<=",), "<>": ("!=",), "~=": ("!=",), ":=": ("=",), "==": ("=",), "=": ("==",),
    "&&": (" and ",), "&": (" and ",), "||": (" or ",), "|": (" or ",), "!": ("not ",), ".*": ("*",), "./": ("/",),
    ".^": ("^",), ";": (",",), ":": (" =", " .. "), "...": ("..",), ".": ("*", ".."),
}  # fmt: skip


def repairs(site: Site) -> Iterator[Repair]:
    """Guesses, the likeliest first."""
    if explanation(site) is None or site.kind() in ("", "\\", "%", "&", "|", "!", ";", "."):
        for guesses in (_numbers, _flows, _names, _declarations, _times, _signs, _brackets, _gaps):
            yield from guesses(site)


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
                yield swap(
                    site, "number-format", message, first, stop, text.replace(grouped[1], ""), sure=True, hint=hint
                )
            elif re.fullmatch(r"(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][-+−]?\d+)?", text) and not grouped:
                message = "decimals follow a point, not a comma"
                yield swap(
                    site, "number-format", message, first, stop, text.replace(".", "").replace(",", "."), sure=True
                )
            elif re.fullmatch(r"[1-9]\d{0,2}(\.\d{3}){2,}", text) and not more:
                message = "a number has nothing between its thousands"
                yield swap(site, "number-format", message, first, stop, text.replace(".", ""), sure=True)
    if site.kind() == "%" and site.kind(-1) == "NUMBER" and site.kind(1) not in ("NUMBER", "NAME", "("):
        share = format(Decimal(tokens[place - 1].text).scaleb(-2), "g")
        yield swap(site, "number-format", "`%` stands only after `within`", place - 1, place + 1, share, sure=True)
    if site.word() == "x" and site.kind(-1) == site.kind(1) == "NUMBER":
        yield swap(site, "foreign-syntax", "multiplication is written `*`", place, place + 1, "*", sure=True)


def _flows(site: Site) -> Iterator[Repair]:
    if site.rule not in ("change", "action", "target"):
        return
    tokens, place = site.tokens, site.place
    arrows, colons = site.places_of("->"), site.places_of(":")
    if not arrows:
        start = int(tokens[0].kind == "replace")
        if site.kind() == "<" and site.kind(1) == "-" and colons and colons[0] > place:
            ends = f"{site.typed(place + 2, colons[0])} -> {site.typed(start, place)}".strip()
            yield swap(site, "flow-form", "a flow's arrow points to the right", start, colons[0], ends, sure=True)
        elif site.kind().endswith(">") or (colons and (site.kind() == "-" or site.word() == "to")):
            yield swap(site, "flow-form", "a flow's arrow is `->`", place, place + 1, "->", sure=True)
        return
    arrow = arrows[0]
    for zero in (arrow - 1, arrow + 1):
        if kind_at(tokens, zero) == "NUMBER" and tokens[zero].text == "0" and place == zero + 1:
            yield swap(site, "flow-form", "an empty end of a flow is left blank", zero, zero + 1, "", sure=True)
    if not colons and place > arrow and site.rule != "target":
        message = "a flow needs `:` before its rate"
        if site.kind() in ("=", ",", ";", "@", "|"):
            yield swap(site, "flow-form", message, place, place + 1, " :", sure=True)
        elif site.kind():
            yield swap(site, "flow-form", message, place, place, " :", sure=site.kind() in ("NAME", "NUMBER", "("))
            yield swap(site, "flow-form", message, arrow + 1, arrow + 1, " :")
    if place == 1 and word_at(tokens, 0) in ("flow", "flows"):
        yield swap(site, "flow-form", "a flow needs no keyword", 0, 1, "")
    if place == 1 and site.kind() == ":" and len(colons) == 2:
        text = f"{site.typed(2, len(tokens))} as {tokens[0].typed}"
        yield swap(site, "flow-form", "a flow's name comes last, after `as`", 0, len(tokens), text)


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
        if text in RESERVED:
            yield swap(site, "bad-name", f"`{text}` is a reserved word", start, stop, text + "_")
        elif place < stop and re.search(r"[^\W\d]", text):
            message = "a name has only letters, digits and `_`, and does not start with a digit"
            yield swap(site, "bad-name", message, start, stop, name_text(text), sure=start > 0)
        elif site.kind() == "STRING" and place == start:
            yield swap(site, "bad-name", "a name has no quotes", place, place + 1, name_text(site.token.text))
    if site.kind() == "[" and site.kind(-2) == "as" and tokens[-1].kind == "]":
        yield swap(site, "bad-name", "a flow's name takes its indices from the flow", place, len(tokens), "")
    if site.rule == "index" and site.kind() in ("[", "(") and place == 2 and tokens[-1].kind in ("]", ")"):
        text = site.typed(3, len(tokens) - 1)
        yield swap(site, "foreign-syntax", "labels follow `=`, with no brackets", 2, len(tokens), text)
    if site.rule == "index" and kind_at(tokens, 1) == "=" and place > 1:
        cuts = [1, *site.places_of(","), len(tokens)]
        after = next(number for number, cut in enumerate(cuts) if cut >= place)
        first, stop = cuts[after - 1] + 1, cuts[after]
        label = site.typed(first, stop)
        if (
            label
            and not re.search(r'[{}\[\]()"]|\.\.|:', label)
            and (
                " " not in label
                or not all(token.kind == "NAME" and token.text.islower() for token in tokens[first:stop])
            )
        ):
            message = "a label that is not a name or a whole number stands in quotes"
            hint = "or put a comma between two labels" if " " in label else ""
            yield swap(site, "bad-name", message, first, stop, quote(label), sure=True, hint=hint)


def _declarations(site: Site) -> Iterator[Repair]:
    tokens, place = site.tokens, site.place
    if site.rule not in _ASSIGNING:
        return
    if site.kind() == "(" and site.kind(2) == ")" and site.kind(3) == "=":
        message = "a name stands alone before `=`"
        yield swap(site, "unexpected-text", message, place, place + 3, "", sure=tokens[place + 1].text in ("0", "t"))
    if site.kind() == "<" and site.kind(1) == "-":
        yield swap(site, "foreign-syntax", "a value is given with `=`", place, place + 2, "=", sure=True)
    if site.kind() in ("+=", "-=", "*=", "/=") and place + 1 < len(tokens):
        value = site.typed(place + 1, len(tokens))
        text = f"= {site.typed(0, place)} {site.kind()[0]} {value if place + 2 == len(tokens) else f'({value})'}"
        yield swap(site, "foreign-syntax", f"there is no `{site.kind()}`", place, len(tokens), text)
    if (
        place == 1
        and site.kind() == "NAME"
        and site.kind(1) in ("=", "[")
        and (leading_keyword(tokens) or word_at(tokens, 0) == "set")
    ):
        yield swap(site, "unexpected-text", f"`{tokens[0].typed}` is not needed here", 0, 1, "")
    if site.kind(-1) == "in" and site.kind() in ("(", "NUMBER"):
        stop = next((at for at in range(place, len(tokens)) if tokens[at].kind in ("STRING", "~")), len(tokens))
        inner = site.typed(place, stop)
        inner = inner[1:-1] if site.kind() == "(" else re.sub(r"\s*(\.\.|to)\s*", ", ", inner)
        yield swap(site, "unexpected-text", "a range is written `[low, high]`", place, stop, f"[{inner}]")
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
            yield swap(site, "unexpected-text", message, place, len(tokens), quote(site.typed(place, len(tokens))))


def _times(site: Site) -> Iterator[Repair]:
    tokens, place = site.tokens, site.place
    keyword = leading_keyword(tokens) if site.rule in ("time", "entry", "trigger", "expect", "header") else None
    if keyword == "time" and not site.places_of(".."):
        message = "a span of time is written `start .. stop`"
        for at, token in outermost(tokens):
            if at > 1 and (token.kind in (",", ":", "-", "->", "...") or word_at(tokens, at) in ("to", "until")):
                text = site.typed(1, at).removeprefix("from").strip() + " .. " + site.typed(at + 1, len(tokens))
                yield swap(site, "unexpected-text", message, 1, len(tokens), text)
        if len(tokens) > 1:
            yield swap(site, "unexpected-text", message, 1, 1, " 0 ..")
    if keyword == "time" and (
        step := next((at for at in (place - 1, place) if word_at(tokens, at) in ("step", "dt")), 0)
    ):
        yield swap(site, "unexpected-text", "the output step follows `by`", step, step + 1, "by")
    if keyword in ("at", "every", "when") and site.word() in TIME_UNITS:
        message = "times are in the unit of the `time` line, and have none of their own"
        hint = f"if that unit is not {site.word().removesuffix('s')}s, convert the number"
        yield swap(site, "unexpected-text", message, place, place + 1, "", sure=True, hint=hint)
    if keyword == "at" and word_at(tokens, 1) in ("t", "time", "day") and place == 2:
        yield swap(site, "unexpected-text", "the time follows `at` directly", 1, 2 + (site.kind() == "="), "")
    if keyword == "expect" and [token.text.lower() for token in tokens[1:4]] == ["disease", "-", "free"]:
        yield swap(site, "unexpected-text", "the keyword is `disease_free`", 1, 4, "disease_free")
    if keyword in ("model", "extends") and site.word(-1) == "extends" and site.kind() == "NAME":
        file = site.typed(place, len(tokens))
        text = quote(file if "." in file else file + ".cmp")
        yield swap(site, "unexpected-text", "a file's name stands in quotes", place, len(tokens), text)


def _signs(site: Site) -> Iterator[Repair]:
    place, kind = site.place, site.kind()
    if kind == "." and site.word(1) and site.word(-1) in ("np", "numpy", "math", "sp", "sympy"):
        yield swap(site, "foreign-syntax", "a function needs no prefix", place - 1, place + 2, site.word(1), sure=True)
    if kind == "." and site.word(1) in ("csv", "xlsx", "txt", "tsv") and (opener := site.open_bracket()) is not None:
        text = quote(site.typed(opener + 1, place + 2))
        yield swap(site, "unexpected-text", "a file's name stands in quotes", opener + 1, place + 2, text, sure=True)
    if kind == "\\" and site.kind(1) == "NAME":
        message = "LaTeX commands are not read"
        if site.word(1) in _LATEX:
            yield swap(site, "foreign-syntax", message, place, place + 2, _LATEX[site.word(1)], sure=True)
        elif site.word(1) != "frac":
            text = "*" if site.kind(-1) in OPERAND_ENDS else ""
            yield swap(site, "foreign-syntax", message, place, place + 1, text, sure=True)
    if (
        kind == "%"
        and site.kind(-1) in ("NAME", "NUMBER")
        and site.kind(1) in ("NAME", "NUMBER")
        and site.kind(-2) not in ("*", "/", "^")
    ):
        text = f"mod({site.tokens[place - 1].typed}, {site.tokens[place + 1].typed})"
        yield swap(site, "foreign-syntax", "a remainder is written with `mod`", place - 1, place + 2, text)
    for meant in _FOREIGN.get(kind, ()) if kind != ";" or not site.in_list() else ():
        spaced = place + 1 < len(site.tokens) and not site.token.touches(site.tokens[place + 1])
        message = f"`{site.token.typed}` stands where `{meant.strip()}` is needed"
        sure = kind not in ("=", ":", ".", "|", ";") or (meant == "==" and site.open_bracket() is not None)
        yield swap(site, "foreign-syntax", message, place, place + 1, meant.rstrip() if spaced else meant, sure=sure)
    if (
        kind == "NAME"
        and len(site.word()) > 3
        and (meant_word := nearest(site.word(), sorted(CONNECTIVES - {site.word()})))
    ):
        yield swap(site, "unexpected-text", f"`{site.token.typed}` is not a keyword", place, place + 1, meant_word)


def _brackets(site: Site) -> Iterator[Repair]:
    tokens, place, kind = site.tokens, site.place, site.kind()
    opener = site.open_bracket()
    closer = next((at for at in range(place, len(tokens)) if tokens[at].kind == "}"), None)
    if kind == "{" and closer is not None and place:
        inner, before = site.typed(place + 1, closer), tokens[place - 1]
        if before.kind == "NAME" and before.text.endswith("_"):
            yield swap(
                site, "foreign-syntax", "a name has no braces", place - 1, closer + 1, before.typed + inner, sure=True
            )
        elif site.rule == "index":
            text = inner if before.kind == "=" else "= " + inner
            yield swap(site, "foreign-syntax", "labels follow `=`, with no braces", place, closer + 1, text)
        else:
            yield swap(site, "foreign-syntax", "only `( )` group an expression", place, closer + 1, f"({inner})")
    if opener is None:
        if kind in (")", "]", "}"):
            hint = "or add the bracket that opens it"
            yield swap(site, "unclosed-bracket", f"this `{kind}` closes nothing", place, place + 1, "", hint=hint)
        return
    opening, closing = tokens[opener].kind, CLOSERS[tokens[opener].kind]
    if kind in (")", "]", "}") and kind != closing:
        yield swap(site, "unclosed-bracket", f"`{kind}` cannot close `{opening}`", place, place + 1, closing)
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
    if site.rule in _ASSIGNING and not has_value and opener is None and (kind, site.rule) != ("NAME", "declaration"):
        yield swap(site, "missing-sign", f"`=` is missing between {pair}", place, place, " =")
    if site.word(-1) in _FUNCTIONS and kind in ("NAME", "NUMBER"):
        message = "a function's argument stands in brackets"
        yield swap(site, "missing-sign", message, place - 1, place + 1, f"{before.typed}({site.token.typed})")
    starts_item = (
        opener is None
        and kind == "NAME"
        and (not has_value or site.kind(1) == "=" or (site.kind(1) == "[" and site.places_of("=")[-1] > place))
    )
    listed = site.rule in (*_ASSIGNING, "infected", "target")
    numbers = before.kind == kind == "NUMBER"
    if (site.in_list() and numbers) or (listed and starts_item) or (site.rule == "index" and has_value):
        yield swap(site, "missing-sign", f"a comma is missing between {pair}", place, place, ",", sure=True)
    elif numbers and site.rule == "trigger":
        yield swap(site, "missing-sign", f"a comma is missing between {pair}", place, place, ",")
    if kind not in ("-", "[") and not numbers and before.kind != "STRING":
        yield swap(site, "missing-sign", f"`*` is missing between {pair}", place, place, "*", sure=True)
