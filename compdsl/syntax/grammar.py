"""Runs Lark's LALR parser for grammar.lark over one statement or item."""

import contextlib
import hashlib
import io
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import lark
import lark.lexer

from compdsl.diagnostics import Diagnostic, SpecError
from compdsl.syntax.builder import Builder, number_row
from compdsl.syntax.keywords import ITEM_RULES, STATEMENT_RULES, marked
from compdsl.syntax.limits import MAX_NESTING
from compdsl.syntax.tokens import Tokens, kind_at, too_deep

_STARTS = sorted({*ITEM_RULES.values(), *STATEMENT_RULES.values(), "action", "entry", "expression"})


@dataclass(frozen=True)
class Failure:
    """The parser could not take the token at `place`, which is past the last if the text ended too soon."""

    place: int
    diagnostic: Diagnostic | None = None


def parse(tokens: Tokens, rule: str) -> Any:
    """The node for `rule`, or a `Failure`."""
    depth = 0
    for place, token in enumerate(tokens):
        depth += (token.kind in ("(", "[")) - (token.kind in (")", "]"))
        if depth > MAX_NESTING:
            return Failure(place, too_deep(token))
    parser, terminals = _parser()
    state = parser.parse_interactive(start=rule)
    place = 0
    try:
        tokens = marked(tokens, rule)
        while place < len(tokens):
            token, stop = tokens[place], _row_end(tokens, place)
            carrier = lark.Token("ROW" if stop else terminals.get(token.kind, token.kind), "")
            carrier.value = number_row(tokens[place:stop]) if stop else token
            state.feed_token(carrier)
            place = stop or place + 1
        return state.feed_token(lark.Token("$END", "")).value
    except lark.UnexpectedToken:
        return Failure(place)
    except SpecError as fault:
        return Failure(place, fault.diagnostics[0])


def _row_end(tokens: Tokens, start: int) -> int | None:
    """The end of a list of plain numbers at `start`. A printed table is parsed several times faster row by row."""
    if tokens[start].kind != "[" or kind_at(tokens, start - 1) not in ("=", "[", "(", ","):
        return None
    place = start + 1
    while kind_at(tokens, place) == "NUMBER":
        after = kind_at(tokens, place + 1)
        if after != ",":
            return place + 2 if after == "]" else None
        place += 2
    return None


class _NoLexer(lark.lexer.Lexer):
    """Tokens are fed to the parser one by one, so Lark need not compile a lexer of its own."""

    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, *ignored: object) -> Iterator[lark.Token]:
        return iter(())


@cache
def _parser() -> tuple[lark.Lark, dict[str, str]]:
    parser = load_parser(_cache_folder())
    return parser, {terminal.pattern.value: terminal.name for terminal in parser.terminals}


def load_parser(folder: Path) -> lark.Lark:
    """Building the tables takes many times longer than a parse, so they are kept in `folder` where that is possible."""
    grammar = Path(__file__).with_name("grammar.lark").read_text("utf-8")
    ingredients = (grammar, _STARTS, Builder, _NoLexer, lark.__version__, sys.version_info[:2])
    key = hashlib.sha256(repr(ingredients).encode()).hexdigest()
    file = folder / f"grammar-{key[:16]}.tables"
    with contextlib.suppress(OSError):
        stored = file.read_bytes()
        # The digest keeps a file that was cut off or damaged from being unpickled.
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return lark.Lark.load(io.BytesIO(stored[32:]))
    parser = lark.Lark(
        grammar, parser="lalr", lexer=_NoLexer, start=_STARTS, transformer=Builder(), keep_all_tokens=True
    )
    tables = io.BytesIO()
    parser.save(tables)
    _store(file, hashlib.sha256(tables.getvalue()).digest() + tables.getvalue())
    return parser


def _store(file: Path, data: bytes) -> None:
    draft = file.with_suffix(f".{os.urandom(8).hex()}.draft")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(data)
        draft.replace(file)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()


def _cache_folder() -> Path:
    if chosen := os.environ.get("COMPDSL_CACHE"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("compdsl", appauthor=False)
