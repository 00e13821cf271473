"""A name and its range, as the commands that vary one value take them."""

import re

from compdsl.cli.values import parse_names, parse_settings
from compdsl.diagnostics import InputError, error
from compdsl.ir.system import System


def parse_name(text: str, system: System) -> str:
    names = parse_names([text], system)
    if len(names) != 1:
        raise InputError(error("bad-range", f"`{text}` should be one name.", "Name one value, such as beta or C[a,b]."))
    return names[0]


def parse_range(text: str | None, system: System) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = (
            float(value) for end in re.split(r":|\.\.", text) for _, value in parse_settings(f"x={end}", system)
        )
    except (ValueError, TypeError):
        hint = "Write two numbers with a colon, as in 0.1:0.9. Decimals take a point."
        raise InputError(error("bad-range", f"`{text}` is not a range.", hint)) from None
    return low, high


def parse_number(text: str, system: System, code: str) -> float:
    try:
        ((_, value),) = parse_settings(f"x={text}", system)
        return float(value)
    except (ValueError, TypeError):
        raise InputError(error(code, f"`{text}` is not a number.", "Write it as 365, 0.5 or 1/12.")) from None
