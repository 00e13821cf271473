"""Text that parses, but may not mean what was meant: decimal commas, and dates that read as arithmetic."""

import datetime
import re
from collections.abc import Iterator

from compdsl.diagnostics import error, warning
from compdsl.syntax.faults import Edit, Faults
from compdsl.syntax.keywords import leading_keyword
from compdsl.syntax.tokens import Token, Tokens, kind_at, span_of, word_at

_DATE_LIKE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})")


def check_dates(tokens: Tokens, rule: str, faults: Faults) -> bool:
    """Reports dates in other spellings than year-month-day. False if one is an error."""
    sound = True
    for first, last, match in _date_like(tokens):
        readings = _readings(match[1], match[3], match[4])
        timed = _is_a_time(tokens, first, last, rule)
        full_year = 4 in (len(match[1]), len(match[4]))
        no_sum = match[2] == "." or any(part[0] == "0" and len(part) > 1 for part in match.group(1, 3, 4))
        if not readings or not (timed or full_year or no_sum):
            continue
        start, end = tokens[first], tokens[last]
        span = span_of(start, end)
        if not timed and not no_sum:
            hint = f"a date is written {readings[0]}; for arithmetic, put spaces around `{match[2]}`"
            faults.add(warning("bad-date", f"`{match[0]}` looks like a date, but is read as arithmetic", hint, span))
            continue
        hint = f"or {readings[1]}, if the month comes first" if len(readings) > 1 else ""
        fault = error("bad-date", f"a date is written year-month-day, not `{match[0]}`", hint, span)
        faults.add(fault, Edit(start.line, start.start, end.end, str(readings[0])))
        sound = False
        if faults.full:
            break
    return sound and _check_broken_dates(tokens, rule, faults)


def _check_broken_dates(tokens: Tokens, rule: str, faults: Faults) -> bool:
    """Times such as `01/08` and `31/02/2021` name no day, but nobody means them as arithmetic."""
    if rule not in ("trigger", "time", "expect", "entry"):
        return True
    for first in range(len(tokens) - 2):
        last = first
        while last < first + 4 and kind_at(tokens, last) == kind_at(tokens, last + 2) == "NUMBER":
            if tokens[last + 1].kind not in ("/", "-"):
                break
            last += 2
        numbers = tokens[first : last + 1 : 2]
        dated = (
            len(numbers) == 3
            and re.fullmatch(r"(19|20)\d\d", tokens[last].text)
            and tokens[first].touches(tokens[first + 1])
        )
        if last > first and (dated or any(map(_is_padded, numbers))) and _is_a_time(tokens, first, last, rule):
            hint = "write year-month-day in full, as in 2021-08-01"
            faults.add(
                error(
                    "bad-date", "this time is not a date that can be read", hint, span_of(tokens[first], tokens[last])
                )
            )
            return False
    return True


def _date_like(tokens: Tokens) -> Iterator[tuple[int, int, re.Match[str]]]:
    for first in range(len(tokens) - 1):
        if tokens[first].kind != "NUMBER" or tokens[first + 1].kind not in ("NUMBER", "-", "/"):
            continue
        last = first + (1 if tokens[first + 1].kind == "NUMBER" else 4)
        if kind_at(tokens, last) != "NUMBER" or not all(
            tokens[at].touches(tokens[at + 1]) for at in range(first, last)
        ):
            continue
        if match := _DATE_LIKE.fullmatch("".join(token.text for token in tokens[first : last + 1])):
            yield first, last, match


def _readings(first: str, second: str, third: str) -> list[datetime.date]:
    if len(first) == 4:
        orders = [(first, second, third)]
    elif len(third) in (2, 4):
        year = third if len(third) == 4 else "20" + third
        orders = [(year, second, first), (year, first, second)]
    else:
        return []
    found = []
    for year, month, day in orders:
        try:
            found.append(datetime.date(int(year), int(month), int(day)))
        except ValueError:
            continue
    return [date for date in dict.fromkeys(found) if 1300 <= date.year <= 2200]


def _is_a_time(tokens: Tokens, first: int, last: int, rule: str) -> bool:
    keyword = leading_keyword(tokens) if rule in ("trigger", "time", "expect", "entry") else None
    if keyword in ("at", "time") or (keyword and word_at(tokens, first - 1) in ("at", "from", "to")):
        return True
    return any(
        kind_at(tokens, name) == "NAME"
        and tokens[name].text == "t"
        and tokens[sign].kind in ("<", "<=", ">", ">=", "==")
        for name, sign in ((first - 2, first - 1), (last + 2, last + 1))
    )


def check_commas(tokens: Tokens, rule: str, faults: Faults) -> None:
    """Warns of each list where a comma between digits could also be a decimal comma or part thousands."""
    lists: list[tuple[int, list[int]]] = [(-1, [])]
    for place, token in enumerate(tokens):
        if token.kind in ("(", "["):
            lists.append((place, []))
        elif token.kind == ",":
            lists[-1][1].append(place)
        elif token.kind in (")", "]"):
            opener, commas = lists.pop()
            # Elsewhere the number of entries is fixed, and a second reading would be an error.
            is_list = token.kind == "]" and kind_at(tokens, opener - 1) not in ("NAME", "in")
            if is_list or word_at(tokens, opener - 1) in ("min", "max"):
                unspaced = all(tokens[comma].touches(tokens[comma + 1]) for comma in commas)
                _warn_of_first(tokens, [at for at in commas if not unspaced or _is_padded(tokens[at + 1])], faults)
    if rule == "trigger":
        _warn_of_first(tokens, lists[0][1], faults)


def _is_padded(token: Token) -> bool:
    return bool(re.match(r"0\d", token.text))


def _warn_of_first(tokens: Tokens, commas: list[int], faults: Faults) -> None:
    for place in commas:
        before, comma, after = tokens[place - 1 : place + 2]
        if before.kind != "NUMBER" or after.kind != "NUMBER" or not before.text.isdigit() or "." in after.text:
            continue
        if before.touches(comma) and comma.touches(after):
            left, right = before.text, after.text
            one = f"{left}.{right}" + (f"` or `{left}{right}" if len(right) == 3 and left != "0" else "")
            message = f"`{left},{right}` is read as two numbers"
            hint = f"for two, write `{left}, {right}`; for one, write `{one}`"
            faults.add(warning("ambiguous-comma", message, hint, span_of(before, after)))
            return
