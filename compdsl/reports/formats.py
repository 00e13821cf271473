"""The kinds of picture file. A name can be checked here before long work, without loading matplotlib."""

from pathlib import Path

from compdsl.diagnostics import InputError, error

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def picture_format(path: Path) -> str:
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        message = f"The name {path} does not say which kind of picture to write."
        raise InputError(error("picture-format", message, f"End the name in one of {', '.join(PICTURE_SUFFIXES)}."))
    return path.suffix.lower()[1:]
