"""A fit to data."""

import math
import os
from typing import Any

from compdsl.reports.chapter import notation as n
from compdsl.reports.chapter.page import Page
from compdsl.reports.chapter.work import Work
from compdsl.reports.document import blocks as d
from compdsl.reports.document.blocks import Text


def write(page: Page, work: Work) -> None:
    fit = work.fit
    assert fit is not None
    page.heading("fit.heading")
    descriptions = {quantity.name: quantity.description for quantity in page.system.quantities}
    rows: list[tuple[Any, ...]] = [
        (
            n.at(page.name(name), page.number(page.values.start))
            if name in page.system.state_names
            else page.name(name),
            descriptions.get(name.partition("[")[0], ""),
            page.figures(value, 5),
            _interval(page, fit.intervals.get(name), fit.remarks.get(name)),
        )
        for name, value in fit.estimates.items()
    ]
    if fit.R0 is not None:
        rows.append((n.R0, page.text("fit.r0"), page.figures(fit.R0, 5), _interval(page, fit.R0_interval, None)))
    header = [page.text(f"columns.{key}") for key in ("parameter", "meaning", "estimate", "interval")]
    tables = page.tables(page.text("fit.table"), header, rows, numbers=2)
    figure = page.figure("fit", page.text("fit.figure"), fit.plot(language=page.language))
    errors = [(*page.figures(value, 4), " (", page.name(name), ")") for name, value in fit.rmse.items()]
    page.paragraph(
        page.text(
            "fit.about",
            count=fit.n_points,
            data=d.Code(os.path.basename(fit.data_name)),
            method=_word(page, "methods", fit.method),
        ),
        None if fit.converged else page.text("fit.not_converged"),
        page.text("fit.in", table=tables[0], figure=figure),
        page.text("fit.errors", errors=page.listed(errors, numbers=True)),
        page.text("fit.aic", aic=fit.aic) if math.isfinite(fit.aic) else None,
        page.text("fit.values" if fit.model._system == page.system else "fit.other_values"),
    )
    page.bullets(page.reason(finding) for finding in fit.warnings if finding.severity != "note")
    page.add(*tables, figure)


def _interval(page: Page, ends: tuple[float, float] | None, remark: str | None) -> Text:
    span = (
        () if ends is None else page.text("model.spread", low=page.figures(ends[0], 4), high=page.figures(ends[1], 4))
    )
    if remark is None:
        return span
    word = _word(page, "remarks", remark)
    return word if remark == "not identified" or not span else (*span, ", ", *word)


def _word(page: Page, group: str, english: str) -> Text:
    key = f"fit.{group}.{english.replace(' ', '_')}"
    return page.text(key) if key in page.words else (english,)
