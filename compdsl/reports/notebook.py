"""How models and runs show themselves in a notebook."""

from compdsl.reports import style
from compdsl.results.run import Run


def run_html(run: Run) -> str:
    """The run's plot, above the first and last rows of its table."""
    table = run.to_frame().to_html(index=False, max_rows=6, max_cols=16)
    return f"<div>{style.html(run.plot(), run.title)}{table}</div>"
