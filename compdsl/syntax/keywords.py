"""Which words are keywords. That depends on where they stand, so that any of them can also be a name."""

from compdsl.syntax.nodes import Kind
from compdsl.syntax.tokens import OPERAND_ENDS, Token, Tokens, kind_at, outermost, word_at

KINDS: dict[str, Kind] = {
    "compartments": "compartment",
    "reservoirs": "reservoir",
    "variables": "variable",
    "parameters": "parameter",
    "controls": "control",
    "let": "let",
    "inputs": "input",
    "observe": "observe",
}
# The grammar's rule for each item after a keyword that takes a list or a block.
ITEM_RULES = {
    **dict.fromkeys(KINDS, "declaration"),
    "index": "index",
    "history": "assignment",
    "disease_free": "assignment",
    "infected": "infected",
    "transmission": "target",
    "remove": "target",
    "subject": "constraint",
}
# The grammar's rule for each other statement, or for its head.
STATEMENT_RULES = {
    **dict.fromkeys(("model", "extends"), "header"),
    **dict.fromkeys(("at", "every", "when"), "trigger"),
    **dict.fromkeys(("minimize", "maximize"), "objective"),
    **{keyword: keyword for keyword in ("time", "conserve", "expect", "scenario")},
    "replace": "change",
}
_STATEMENTS = (*ITEM_RULES, *STATEMENT_RULES)
SPELLINGS = {
    **{keyword.removesuffix("s") + ending: keyword for keyword in (*_STATEMENTS, "fix") for ending in ("", "s")},
    "indices": "index",
    "indexes": "index",
    "histories": "history",
    "minimise": "minimize",
    "maximise": "maximize",
}
TIME_UNITS = frozenset(
    unit + ending for unit in ("second", "minute", "hour", "day", "week", "month", "year") for ending in ("", "s")
)

_BEFORE_A_NAME = frozenset({"->", "+", "[", "'", "="})
_OPERATORS = frozenset({"and", "or", "in", "for", "if", "as"})
_METHODS = frozenset({"step", "linear"})
# The words that may follow a value, by the statement's keyword or the item's rule.
_CONNECTIVES = {
    "model": {"extends"},
    "time": {"by", "from"},
    "every": {"from", "to"},
    "when": {"after"},
    "expect": {"at", "within"},
    "conserve": {"within"},
    "declaration": _METHODS,
    "assignment": _METHODS,
    "entry": _METHODS,
}
CONNECTIVES = _OPERATORS.union(*_CONNECTIVES.values())


def leading_keyword(tokens: Tokens) -> str | None:
    """The keyword that starts a statement or a scenario's entry, in its usual spelling."""
    if kind_at(tokens, 0) in ("replace", "remove"):
        return tokens[0].kind
    keyword = SPELLINGS.get(word_at(tokens, 0))
    if kind_at(tokens, 1) in _BEFORE_A_NAME or [token.kind for token in tokens[1:5]] == ["(", "NAME", ")", "'"]:
        return None
    return keyword


def marked(tokens: Tokens, rule: str) -> list[Token]:
    """`tokens` with each keyword as its own kind, given the grammar's rule that they should match."""
    result = list(tokens)
    keyword = leading_keyword(tokens)
    if keyword and (STATEMENT_RULES.get(keyword) == rule or (rule == "entry" and keyword in ("time", "expect", "fix"))):
        result[0] = result[0]._replace(kind=keyword)
    context = kind_at(result, 0) if kind_at(result, 0) in _CONNECTIVES else rule
    if context == "expect" and _names_an_equilibrium(tokens):
        result[1] = result[1]._replace(kind=word_at(tokens, 1))
    if context == "model" and len(tokens) == 3 and word_at(tokens, 1) == "extends" and tokens[2].text.endswith(".cmp"):
        result[1] = result[1]._replace(kind="extends")
    if rule == "index" and kind_at(tokens, 1) == "=" and any(token.kind == ".." for token in tokens):
        result[1] = result[1]._replace(kind="RANGE_FOLLOWS")
    if rule == "change":
        _mark_derivative(result)
    for place in range(_after_ends(tokens), len(result)):
        if result[place].kind == "NAME" and (kind := _connective(result, place, context)):
            result[place] = result[place]._replace(kind=kind)
    return result


def _connective(tokens: Tokens, place: int, context: str) -> str | None:
    word, before = word_at(tokens, place), kind_at(tokens, place - 1)
    if before not in OPERAND_ENDS and before != "UNIT" and before not in _METHODS:
        negates = word == "not" and kind_at(tokens, place + 1) in ("NAME", "NUMBER")
        return "not" if negates and word_at(tokens, place + 1) not in CONNECTIVES and context != "time" else None
    if word in _OPERATORS or word in _CONNECTIVES.get(context, ()):
        return word
    # `time 0 .. 2T` must not pass as a span of two in the unit T.
    if context == "time" and (word in TIME_UNITS or not tokens[place - 1].touches(tokens[place])):
        return "UNIT"
    return None


def _after_ends(tokens: Tokens) -> int:
    """Where a flow's ends stop. In them, a word after a number is a state."""
    arrow = False
    for place, token in outermost(tokens):
        if token.kind in (":", "="):
            return place if arrow else 0
        arrow |= token.kind == "->"
    return len(tokens) if arrow else 0


def _names_an_equilibrium(tokens: Tokens) -> bool:
    if word_at(tokens, 1) not in ("disease_free", "endemic") or kind_at(tokens, 2) not in ("NAME", "NUMBER", "("):
        return False
    return word_at(tokens, 2) != "at" or kind_at(tokens, 3) in ("=", "[", "+", "*", "/")


def _mark_derivative(tokens: list[Token]) -> None:
    first = int(kind_at(tokens, 0) == "replace")
    if kind_at(tokens, first) != "NAME" or not tokens[first].text.startswith("d"):
        return
    for place, token in outermost(tokens):
        if token.kind in ("=", "->"):
            return
        if token.kind == "/" and kind_at(tokens, place + 1) == "NAME" and tokens[place + 1].text == "dt":
            tokens[first] = tokens[first]._replace(kind="d" if tokens[first].text == "d" else "D_NAME")
            tokens[place + 1] = tokens[place + 1]._replace(kind="dt")
            return
