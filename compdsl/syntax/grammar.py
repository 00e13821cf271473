"""Runs Lark's LALR parser for grammar.lark over one statement or item."""

import contextlib
import hashlib
import os
import sys
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import lark
import lark.lexer

from compdsl.diagnostics import Diagnostic, SpecError
from compdsl.syntax.builder import Builder, too_deep
from compdsl.syntax.keywords import ITEM_RULES, STATEMENT_RULES, marked
from compdsl.syntax.limits import MAX_NESTING
from compdsl.syntax.tokens import Tokens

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
        for token in marked(tokens, rule):
            carrier = lark.Token(terminals.get(token.kind, token.kind), "")
            carrier.value = token
            state.feed_token(carrier)
            place += 1
        return state.feed_token(lark.Token("$END", "")).value
    except lark.UnexpectedToken:
        return Failure(place)
    except SpecError as fault:
        return Failure(place, fault.diagnostics[0])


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
    key = hashlib.sha256(repr((grammar, _STARTS, lark.__version__, sys.version_info[:2])).encode()).hexdigest()

    def load(file: Path | None) -> lark.Lark:
        options = {"parser": "lalr", "lexer": _NoLexer, "keep_all_tokens": True, "maybe_placeholders": True}
        return lark.Lark(grammar, start=_STARTS, transformer=Builder(), cache=str(file) if file else False, **options)

    # A file's name ends in the digest of its bytes, so one that was cut off or damaged is never unpickled.
    for file in _listed(folder, f"grammar-{key[:16]}-*.tables"):
        with contextlib.suppress(OSError):
            if file.stem.endswith(_digest(file)):
                return load(file)
            file.unlink()
    draft = folder / f"grammar-{uuid.uuid4().hex}.draft"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return load(None)
    parser = load(draft)
    with contextlib.suppress(OSError):
        draft.replace(folder / f"grammar-{key[:16]}-{_digest(draft)}.tables")
    return parser


def _listed(folder: Path, pattern: str) -> list[Path]:
    try:
        return sorted(folder.glob(pattern))
    except OSError:
        return []


def _digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()[:16]


def _cache_folder() -> Path:
    if chosen := os.environ.get("COMPDSL_CACHE"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("compdsl", appauthor=False)
