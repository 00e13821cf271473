"""Phrases that several checks share."""

import re
from collections.abc import Iterable, Mapping

from compdsl.ir.declarations import Event, Flow
from compdsl.ir.system import System
from compdsl.ir.text import show, show_ends

_LONGEST_FORMULA = 100


def listed(items: Iterable[str], most: int = 8, last: str = "and") -> str:
    words = list(items)
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def clipped(formula: str) -> str:
    return formula if len(formula) <= _LONGEST_FORMULA else formula[: _LONGEST_FORMULA - 3] + "..."


def flow_text(flow: Flow, system: System) -> str:
    line = f"`{clipped(f'{show_ends(flow, system)} : {show(flow.rate, system, flow.loop)}')}`"
    return f"{flow.name} ({line})" if flow.named else line


def event_text(event: Event) -> str:
    return f"the event on line {event.span.line}" if event.span else "an event"


def total_text(system: System, states: Iterable[str], weights: Iterable[int] | None = None) -> str:
    terms = [f"sum({name})" if system.quantity[name].indices else name for name in states]
    if weights:
        terms = [term if weight == 1 else f"{weight}*{term}" for term, weight in zip(terms, weights, strict=True)]
    return " + ".join(terms if len(terms) <= 12 else [*terms[:10], "...", terms[-1]])


def exact(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def options(values: Mapping[str, float], scenario: str | None = None) -> str:
    """Command-line options, quoted so that they can be pasted into any shell."""
    pairs = [("--scenario", scenario)] if scenario else []
    pairs += [("--set", f"{name}={exact(value)}") for name, value in values.items()]
    return " ".join(
        f"{flag} {text}" if re.fullmatch(r"[\w=.+-]+", text) else f'{flag} "{text}"' for flag, text in pairs
    )


def within(scenario: str | None) -> str:
    return f"In scenario {scenario}: " if scenario else ""
