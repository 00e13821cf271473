"""Writing a file so that a failure leaves what was there before."""

import errno
import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from compdsl.diagnostics import InputError, error


def write_atomically(path: str | os.PathLike[str], content: bytes | str | Iterable[bytes]) -> None:
    """Replace the file in one step. Text is written as UTF-8, with its line ends as given. The folder must exist."""
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    try:
        _write(Path(path), [data] if isinstance(data, bytes) else data)
    except (OSError, ValueError) as fault:
        cause, hint = _explain(Path(path), fault)
        raise InputError(error("cannot-write", f"cannot write {os.fspath(path)}: {cause}", hint)) from None


def _write(path: Path, pieces: Iterable[bytes]) -> None:
    mode = path.stat().st_mode if path.exists() else None
    if mode is not None and not stat.S_ISREG(mode):
        # A pipe or a device must not be replaced by a file.
        with path.open("wb") as device:
            device.writelines(pieces)
        return
    if mode is not None and not (mode & stat.S_IWUSR and os.access(path, os.W_OK)):
        raise PermissionError
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".compdsl-{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.writelines(pieces)
        if mode is not None:
            with suppress(OSError):  # Some drives have no permissions to keep.
                draft.chmod(stat.S_IMODE(mode))
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _explain(path: Path, fault: OSError | ValueError) -> tuple[str, str]:
    if os.path.isdir(path):
        return "it is a folder", "Give the name of a file."
    if not os.path.isdir(path.parent):
        return f"there is no folder {path.parent}", "Create the folder, or choose another."
    if isinstance(fault, PermissionError) or getattr(fault, "errno", None) == errno.EROFS:
        return (
            "it is open in another program, or it or its folder is read-only",
            "Close it if it is open in Excel or a viewer, or choose another place.",
        )
    return str(getattr(fault, "strerror", None) or fault), "Check the name and the free space, or choose another place."
