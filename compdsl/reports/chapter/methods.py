"""The versions and tolerances, so that a reader can repeat the work."""

import platform
from importlib import import_module
from importlib.metadata import version

from compdsl.reports.chapter.page import Page
from compdsl.reports.chapter.work import RTOL, Work
from compdsl.reports.document.blocks import Text
from compdsl.results.optimum import Optimum
from compdsl.results.run import Run


def write(page: Page, work: Work) -> None:
    page.heading("methods.heading")
    libraries = [f"{name} {version(name)}" for name in ("NumPy", "SciPy", "SymPy", "Numba", "Matplotlib")]
    runs = [case.run for case in vars(work).get("cases", ()) if isinstance(case.run, Run)]
    stiff = any(run.stats.stiff_steps for run in runs)
    page.paragraph(
        page.text(
            "methods.versions",
            version=import_module("compdsl").__version__,
            python=platform.python_version(),
            libraries=page.listed(libraries),
        ),
        page.text("methods.stiff" if stiff else "methods.explicit") if runs else None,
        page.text("methods.tolerances", rtol=RTOL) if runs else None,
        _control(page) if isinstance(vars(work).get("optimum"), Optimum) else None,
        page.text("methods.rounding"),
    )


def _control(page: Page) -> Text:
    from compdsl.studies.control.request import DEFAULT_RTOL

    return page.text("methods.control", rtol=DEFAULT_RTOL)
