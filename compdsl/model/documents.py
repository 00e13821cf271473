"""`Model`'s method for reports."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from compdsl.model.base import ModelBase

if TYPE_CHECKING:
    from compdsl.reports.chapter.report import Report
    from compdsl.results.fit import Fit


class DocumentsMethods(ModelBase):
    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        language: str = "en",
        only: Iterable[str] | None = None,
        skip: Iterable[str] | None = None,
        fit: Fit | None = None,
        force: bool = False,
    ) -> Report:
        """The model and its analysis as a chapter, also saved as .html, .tex, .docx or .md if `path` is given.

        `only` and `skip` name its parts. `fit` is a result of `fit` to include. `force` replaces an edited file.
        """
        from compdsl.reports.chapter.parts import make_report
        from compdsl.reports.document.files import check_target

        if path is not None:
            check_target(Path(path), force=force)
        report = make_report(self._system, language=language, only=only, skip=skip, fit=fit)
        if path is not None:
            report.save(path, force=force)
        return report
