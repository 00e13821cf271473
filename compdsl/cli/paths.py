"""The files that a command line names."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from compdsl.diagnostics import InputError, error


def expand_wildcards(names: Iterable[Path]) -> list[Path]:
    """Windows shells leave patterns to the program. A file named twice counts once."""
    found: dict[str, Path] = {}
    for name in names:
        matches = [name]
        if not os.path.lexists(name) and any(sign in str(name) for sign in "*?"):
            # Brackets are common in folder names, and no wildcard on Windows.
            matches = sorted(map(Path, glob.glob(str(name).replace("[", "[[]"), recursive=True)))
            if not matches:
                hint = f"Patterns start from the current folder, {Path.cwd()}."
                raise InputError(error("no-match", f"No file matches {name}.", hint))
        for match in matches:
            found.setdefault(os.path.normcase(os.path.realpath(match)), match)
    return list(found.values())


def require_safe_outputs(outputs: Iterable[Path | None], spec: Path | str) -> None:
    """Before long work, refuse to write into a missing folder, or over the spec or a file that it reads."""
    for path in filter(None, outputs):
        if not os.path.isdir(path.parent):
            message = f"Cannot write {path}: there is no folder {path.parent}."
            raise InputError(error("cannot-write", message, "Create the folder, or choose another."))
        if isinstance(spec, Path) and os.path.exists(path) and _is_read_by(spec, path):
            message = f"{path} is {'the spec itself' if path.samefile(spec) else f'a file that {spec} reads'}."
            raise InputError(error("output-is-input", message, "Write to another file."))


def require_new(path: Path, content: bytes, hint: str) -> None:
    """Refuse to write a spec, or its data, over a different file."""
    if os.path.lexists(path) and not (path.is_file() and path.read_bytes().splitlines() == content.splitlines()):
        raise InputError(error("file-exists", f"{path} is there already.", hint))


def _is_read_by(spec: Path, path: Path) -> bool:
    from compdsl.semantics import source_files

    return any(source.exists() and path.samefile(source) for source in source_files(spec))
