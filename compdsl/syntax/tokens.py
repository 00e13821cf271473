"""Lines of text to tokens that remember where they were typed."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from compdsl.diagnostics import Diagnostic, Span, error
from compdsl.syntax.characters import DOUBLE_QUOTES, plain
from compdsl.syntax.faults import Edit, Faults, Line
from compdsl.syntax.limits import MAX_DIGITS, MAX_EXPONENT, MAX_NAME_LENGTH, MAX_NESTING

RESERVED = frozenset({"and", "or", "not", "in", "for", "if", "as", "replace", "remove"})
NAME_PATTERN = r"[^\W\d][\w\u0300-\u036f]*"
CLOSERS = {"(": ")", "[": "]", "{": "}"}
OPERAND_ENDS = frozenset({"NAME", "NUMBER", "DATE", "STRING", ")", "]"})

_LINE_END = re.compile(r"\r\r?\n|\n|[\r\v\x85\u2028\u2029]")
_TOKEN = re.compile(
    rf"""\s*+(?:
      (?P<DATE>      \d{{4}}-\d\d-\d\d (?!\d|\.\d) )
    | (?P<NUMBER>    (?: \d++ (?:\.(?!\.)\d*+)? | \.\d++ ) (?:[eE][-+]?\d++)? )
    | (?P<NAME>      {NAME_PATTERN} )
    | (?P<STRING>    "(?:[^"]++|"")*+" | [{DOUBLE_QUOTES}] [^{DOUBLE_QUOTES}]*+ [{DOUBLE_QUOTES}] )
    | (?P<unclosed>  [{DOUBLE_QUOTES}] )
    | (?P<single>    (?<![\w\])']) '(?!\s*[=\[(]) [^']*+ ' )
    | (?P<comment>   \#.* )
    | (?P<sign>      <--?> | -{{1,3}}\ ?> | ==?> | \.{{2,}} | \*\* | [-+*/<>=!~:]= | =< | <>
                   | && | \|\| | // | /\* | \.[*/^] | . )
    )""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    """`kind` is NAME, NUMBER, STRING, DATE, BROKEN (already reported), or else the sign or keyword itself."""

    kind: str
    text: str
    line: Line
    start: int
    end: int

    @property
    def typed(self) -> str:
        """The token as the user wrote it, cut to a length that suits a message."""
        text = self.line.text[self.start : self.end] or self.text
        return text if len(text) <= 40 else text[:37] + "..."

    def touches(self, following: Token) -> bool:
        return self.line is following.line and self.end >= following.start


Tokens = Sequence[Token]


def span_of(first: Token, last: Token | None = None) -> Span:
    line = first.line
    end = first.end if last is None else last.end if last.line is line else len(line.text.rstrip())
    return Span(line.file, line.number, first.start + 1, max(1, end - first.start), line.text)


def too_deep(token: Token) -> Diagnostic:
    message = f"this expression is nested more than {MAX_NESTING} deep, the limit"
    return error(
        "too-deep", message, "name some of its parts with `let`, or read many steps as an input", span_of(token)
    )


def kind_at(tokens: Tokens, place: int) -> str:
    return tokens[place].kind if 0 <= place < len(tokens) else ""


def word_at(tokens: Tokens, place: int) -> str:
    return tokens[place].text.lower() if kind_at(tokens, place) == "NAME" else ""


def outermost(tokens: Tokens) -> Iterator[tuple[int, Token]]:
    """The tokens outside all brackets, with their places."""
    depth = 0
    for place, token in enumerate(tokens):
        if token.kind in CLOSERS:
            depth += 1
        elif token.kind in (")", "]", "}"):
            depth = max(0, depth - 1)
        elif not depth:
            yield place, token


def scan(text: str, file: str, faults: Faults) -> Iterator[list[Token]]:
    """The tokens of each line that has any."""
    in_comment = False
    for number, content in enumerate(_LINE_END.split(text), 1):
        if faults.full:
            return
        if in_comment:
            in_comment = "*/" not in content
        elif content and content[0] != "#":
            scanner = _Scanner(Line(file, number, content.removeprefix("\ufeff")), faults)
            if tokens := scanner.tokens():
                yield tokens
            in_comment = scanner.in_comment


class _Scanner:
    def __init__(self, line: Line, faults: Faults) -> None:
        self.line, self.faults = line, faults
        self.text, self.places = plain(line.text)
        self.found: list[Token] = []
        self.position = 0
        self.in_comment = False
        self.brackets: list[int] = []
        self.prefixes = 0

    def tokens(self) -> list[Token]:
        while not self.faults.full and (match := _TOKEN.match(self.text, self.position)):
            kind = match.lastgroup or ""
            start, self.position = match.span(kind)
            token = Token(kind, match[kind], self.line, self.places[start], self.places[self.position - 1] + 1)
            if kind == "comment" or (kind == "sign" and self._foreign_comment(token)):
                break
            self.found.append(self._finished(token))
            if kind != "NUMBER" and self._too_deep():
                break
        while self.found and self.found[-1].kind == ";" and not self.faults.full:
            token = self.found.pop()
            self._mend(error("foreign-syntax", "a line needs no `;` at its end", span=span_of(token)), token, "")
        return self.found

    def _too_deep(self) -> bool:
        """Gives up early on a line that is plainly past the limit. The exact depth is known only after parsing."""
        place = len(self.found) - 1
        token = self.found[place]
        if token.kind == "^" or (
            token.kind in ("-", "+", "not") and kind_at(self.found, place - 1) not in OPERAND_ENDS
        ):
            self.prefixes += 1
        elif token.kind != "NAME":
            self.prefixes = 0
        if token.kind in ("(", "["):
            self.brackets.append(place)
        elif token.kind in (")", "]") and self.brackets:
            self.brackets.pop()
        if max(self.prefixes, len(self.brackets)) <= 2 * MAX_NESTING:
            return False
        self.found[min(self.brackets, default=place) :] = [self._broken(too_deep(token), token)]
        return True

    def _finished(self, token: Token) -> Token:
        kind, text = token.kind, token.text
        if kind == "sign":
            return Token("^" if text == "**" else text, *token[1:])
        if kind == "NAME":
            if len(text) > MAX_NAME_LENGTH:
                message = f"this name is longer than {MAX_NAME_LENGTH} characters, the limit"
                return self._broken(error("name-too-long", message, "shorten it", span_of(token)), token)
            if text in RESERVED:
                return token._replace(kind=text)
            return token if text.isascii() else token._replace(text=unicodedata.normalize("NFC", text))
        if kind == "NUMBER":
            fault = _number_fault(token)
            return self._broken(fault, token) if fault else token
        if kind == "DATE":
            return self._date(token)
        if kind == "unclosed":
            return self._unclosed(token)
        value = self.line.text[token.start + 1 : token.end - 1]
        if kind == "single":
            message = "text stands in double quotes"
            self._mend(error("foreign-syntax", message, span=span_of(token)), token, f'"{value}"')
        return token._replace(kind="STRING", text=value.replace('""', '"').encode("utf-8", "replace").decode())

    def _date(self, token: Token) -> Token:
        try:
            datetime.date.fromisoformat(token.text)
        except ValueError:
            hint = "a date is year-month-day, as in 2021-08-31; for a subtraction, put spaces around `-`"
            return self._broken(error("bad-date", f"there is no date {token.text}", hint, span_of(token)), token)
        return token

    def _unclosed(self, quote: Token) -> Token:
        """Guesses where the text ends, and reads on from there."""
        among_arguments = kind_at(self.found, len(self.found) - 1) in ("(", "[", ",")
        ending = re.compile(r"[,)\]]" if among_arguments else r"[{}#]|\bextends\b").search(self.text, self.position)
        self.position = len(self.text[: ending.start() if ending else None].rstrip())
        end = self.places[self.position - 1] + 1
        fault = error("unclosed-quote", "this quote is never closed", span=span_of(quote))
        self.faults.add(fault, Edit(self.line, end, end, '"'))
        return quote._replace(kind="STRING", text=self.line.text[quote.end : end], end=end)

    def _foreign_comment(self, token: Token) -> bool:
        if token.text == "%":
            # After a number it is a percentage, and before one a remainder, unless a remark plainly follows.
            rest = self.text[self.position : self.position + 80]
            previous = self.found[-1] if self.found else None
            if previous and previous.kind == "NUMBER":
                if previous.touches(token) or word_at(self.found, len(self.found) - 2) == "within":
                    return False
                if not re.match(r"\s*[^\W\d]", rest):
                    return False
            elif previous and previous.kind in OPERAND_ENDS and re.match(r"\s*[\d(]|\s*\w+\s*[-+*/<>=)]", rest):
                return False
        elif token.text not in ("//", "/*"):
            return False
        self.in_comment = token.text == "/*" and "*/" not in self.text[self.position :]
        hint = "start each further line of the comment with `#` too" if self.in_comment else ""
        if token.text == "%" and self.found and len(self.text[self.position :].split()) == 1:
            hint = "or, for a remainder, write mod(a, b)"
        message = f"a comment starts with `#`, not `{token.text}`"
        self._mend(error("foreign-syntax", message, hint, span_of(token)), token, "#")
        return True

    def _mend(self, fault: Diagnostic, token: Token, text: str) -> None:
        self.faults.add(fault, Edit(self.line, token.start, token.end, text))

    def _broken(self, fault: Diagnostic, token: Token) -> Token:
        self.faults.add(fault)
        return token._replace(kind="BROKEN")


def _number_fault(token: Token) -> Diagnostic | None:
    digits, _, exponent = token.text.lower().partition("e")
    if len(digits.replace(".", "")) > MAX_DIGITS:
        message = f"this number has more than {MAX_DIGITS} digits, the limit"
        return error("number-out-of-range", message, "round it, or use an exponent as in 1.5e-9", span_of(token))
    if exponent and (len(exponent) > 6 or not _fits_a_float(Decimal(token.text))):
        message = f"a number must be 0 or lie between 1e-{MAX_EXPONENT} and 1e{MAX_EXPONENT}"
        return error("number-out-of-range", message, "choose other units; for no bound, write `inf`", span_of(token))
    return None


def _fits_a_float(value: Decimal) -> bool:
    return not value or Decimal(f"1e-{MAX_EXPONENT}") <= value <= Decimal(f"1e{MAX_EXPONENT}")
