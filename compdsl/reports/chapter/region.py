"""Positivity and the invariant region."""

import math

import sympy as sp

from compdsl.diagnostics import Error
from compdsl.reports.chapter import notation as n
from compdsl.reports.chapter.declarations import element
from compdsl.reports.chapter.page import Page
from compdsl.reports.chapter.work import Work
from compdsl.reports.maths import boxes as b
from compdsl.reports.maths.boxes import Box, row
from compdsl.results.analysis import Bound
from compdsl.symbolic.indexed.elements import any_element

_REGION = b.Symbol("D", "script")


def write(page: Page, work: Work) -> None:
    page.heading("region.heading")
    if isinstance(analysis := work.analysis, Error):
        raise analysis
    region = analysis.region
    if region.faces and not page.system.indices:
        page.say("region.faces")
        empty = {name: n.related(page.name(name), "=", n.ZERO) for name in region.faces}
        page.show(
            (b.Scripts(b.Fenced(n.rate_of(page.name(name))), empty[name]), page.formula(rate))
            for name, rate in region.faces.items()
        )
    page.paragraph(page.statement(region.positivity))
    limits = []
    for place, bound in enumerate(region.bounds):
        total = _total(page, bound, place if len(region.bounds) > 1 else None)
        _bound(page, bound, total)
        if math.isfinite(bound.bound):
            limits.append((total, "=" if bound.verdict.key == "total-constant" else "≤", page.number(bound.bound, 8)))
    if limits and region.positivity.key in ("positive", "positive-if"):
        page.say("region.invariant", region=_REGION, limits=page.listed((n.related(*one) for one in limits), most=40))


def _total(page: Page, bound: Bound, place: int | None) -> Box:
    """The state itself if it stands alone, and otherwise a script N, since N is often a name."""
    first = page.system.quantity[bound.states[0]]
    if len(bound.states) == 1 and not first.indices:
        return page.name(first.name)
    return b.with_scripts(b.Symbol("N", "script"), None if place is None else b.Digits(str(place + 1)))


def _sum(page: Page, names: tuple[str, ...]) -> Box:
    terms = []
    quantities = [page.system.quantity[name] for name in names]
    for indices in sorted(dict.fromkeys(one.indices for one in quantities), key=len):
        alike = [element(page, one) for one in quantities if one.indices == indices]
        inner, loop = b.joined(alike, b.Operator("+")), any_element("", indices)[1]
        ranges = page.typeset.inside(loop).ranges(loop)
        terms.append(b.Big("∑", b.Fenced(inner) if len(alike) > 1 else inner, ranges) if indices else inner)
    return b.joined(terms, b.Operator("+"))


def _bound(page: Page, bound: Bound, total: Box) -> None:
    parts, key = _sum(page, bound.states), bound.verdict.key
    lines: list[tuple[Box, str, Box]] = [] if parts == total else [(total, "=", parts)]
    change = page.formula(bound.change) if bound.change is not None and not page.system.indices else None
    if key == "total-constant":
        change = n.ZERO
    if change is not None:
        lines.append((n.rate_of(total), "=", change))
    typeset, least = page.typeset.flat(), bound.limit
    if bound.inflow is not None and bound.loss is not None and key != "total-constant":
        loss = bound.loss if bound.loss.is_Atom else sp.Symbol(" loss")
        typeset.names = typeset.names | {n.TOTAL: total}
        if loss != bound.loss:
            typeset.names[loss.name] = page.namer.name(page.formula(bound.loss))
            least = bound.inflow / loss if least == bound.inflow / bound.loss else least
        most = page.formula(bound.inflow - loss * sp.Symbol(n.TOTAL), typeset)
        lines.append((n.rate_of(total), "=" if key == "total-tends" else "≤", most))
    if lines:
        page.say("region.alone" if parts == total else "region.total", names=page.names(bound.states))
        page.show(dict.fromkeys(lines))
    limit: list[Box] = [] if least is None or least.is_number else [page.formula(least, typeset)]
    limit += [page.number(bound.limit_value, 8)] if math.isfinite(bound.limit_value) else []
    start = n.at(total, page.number(page.values.start))
    if math.isfinite(bound.start):
        start = n.related(start, "=", page.number(bound.start, 8))
    if key == "total-tends" and math.isclose(bound.limit_value, bound.start, rel_tol=1e-12):
        key = "total-steady"
    at_start = least is None and math.isclose(bound.limit_value, bound.start)
    if key == "total-bounded" and (bound.limit_value == 0 or at_start or not limit):
        key = "total-falls" if limit else "total-finite"
    value = b.joined(limit, b.EQUALS) if limit else row()
    page.say(f"region.{key}", total=total, start=start, limit=value)
    page.add()
