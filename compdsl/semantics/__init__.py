"""Spec text to a checked `System`. Every fault is in one `SpecError`, and warnings are in `System.warnings`."""

import os
from dataclasses import replace
from pathlib import Path

from compdsl import syntax
from compdsl.diagnostics import Diagnostic, SpecError, error
from compdsl.ir.system import System
from compdsl.semantics.assembly import assemble
from compdsl.semantics.scope import Scope
from compdsl.semantics.sources import header, model_name, read_chain
from compdsl.semantics.variants import merge
from compdsl.syntax.limits import MAX_ERRORS

__all__ = ["load_system", "parse_system", "source_files"]


def load_system(path: str | os.PathLike[str]) -> System:
    return _load(Scope(), Path(path))


def parse_system(text: str, *, name: str | None = None, folder: str | os.PathLike[str] | None = None) -> System:
    """`name` serves where the text has no `model` line. Paths in the text are relative to `folder`, or to here."""
    return _system(Scope(), text, f"<{name or 'text'}>", name or "model", Path(folder or "."), None)


def source_files(path: str | os.PathLike[str]) -> list[Path]:
    """The spec, those that it extends, and every data file that they read."""
    scope = Scope(files={Path(path): None})
    _load(scope, Path(path))
    return list(scope.files)


def _load(scope: Scope, path: Path) -> System:
    return _system(scope, syntax.read_text(path), str(path), path.stem, path.parent, path)


def _system(scope: Scope, text: str, file: str, name: str, folder: Path, path: Path | None) -> System:
    system = None
    with scope.attempt():
        chain = read_chain(scope, text, file, folder, path)
        head = header(chain[-1])
        name = head.name.name if head and head.name else name
        system = assemble(scope, merge(scope, chain), model_name(name), (head and head.title) or "")
    findings = _in_reading_order(scope)
    if system is None or scope.failed or scope.failures:
        faults = [finding for finding in findings if finding.severity == "error"]
        if (more := len(faults) - MAX_ERRORS) > 1:
            faults[MAX_ERRORS:] = [error("too-many-errors", f"{more} more faults are not shown.", "Mend these first.")]
        raise SpecError(*faults)
    return replace(system, warnings=tuple(findings))


def _in_reading_order(scope: Scope) -> list[Diagnostic]:
    files = {file: at for at, file in enumerate(reversed(scope.folders))}
    return sorted(
        scope.findings, key=lambda one: (files.get(one.file or "", len(files)), one.line or 0, one.column or 0)
    )
