"""How models and results show themselves in a notebook."""

import base64
from html import escape

from compdsl.diagnostics import Diagnostic, Error
from compdsl.ir.system import System
from compdsl.reports import style
from compdsl.results.comparison import Comparison
from compdsl.results.run import Run


def model_html(system: System) -> str:
    """The title, the diagram and the equations. A part that cannot be made gives its reason."""
    from compdsl.reports.chapter.formulation import equations_html

    parts = [f"<p><b>{escape(system.title or system.name)}</b></p>"]
    for part in (_diagram_html, equations_html):
        try:
            parts.append(part(system))
        except Error as refusal:
            parts.append(_messages(refusal.diagnostics))
    return f"<div>{''.join(parts)}</div>"


def run_html(run: Run) -> str:
    """The run's plot, above the first and last rows of its table."""
    table = run.to_frame().to_html(index=False, max_rows=6, max_cols=16)
    return f"<div>{style.html(run.plot(), run.title)}{table}{_messages(run.warnings)}</div>"


def comparison_html(comparison: Comparison) -> str:
    table = comparison.to_frame().to_html(index=False, na_rep="")
    return f"<div>{style.html(comparison.plot(), comparison.title)}{table}{_messages(comparison.warnings)}</div>"


def _diagram_html(system: System) -> str:
    """An image, since a notebook that is not yet trusted drops inline SVG."""
    from compdsl.reports.diagram import draw_diagram

    data = base64.b64encode(draw_diagram(system).to_svg().encode()).decode()
    return f'<img src="data:image/svg+xml;base64,{data}" alt="compartment diagram" style="max-width:100%">'


def _messages(messages: tuple[Diagnostic, ...]) -> str:
    return "".join(f'<pre style="white-space:pre-wrap">{escape(str(message))}</pre>' for message in messages)
