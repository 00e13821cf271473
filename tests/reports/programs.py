"""The programs that our users open reports with. A test that needs one is skipped where it is absent."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

_BROWSER_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        pytest.skip(f"{names[0]} is not installed")
    return found


def run(*arguments, folder=None):
    done = subprocess.run(
        list(map(str, arguments)), cwd=folder, capture_output=True, timeout=240, stdin=subprocess.DEVNULL
    )
    printed = done.stdout.decode("utf-8", "replace")
    assert done.returncode == 0, printed[-2000:] + done.stderr.decode("utf-8", "replace")[-2000:]
    return printed


def browser(path, *options):
    # Chromium will not start as root with its sandbox.
    root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        chromium = program("chromium", "chromium-browser", "google-chrome")
        return run(chromium, *_BROWSER_FLAGS, *root, f"--user-data-dir={profile}", *options, path.as_uri())


def pdflatex(path, passes=2):
    """The log of the last pass."""
    for _ in range(passes):
        run(
            program("pdflatex"),
            "-interaction=nonstopmode",
            "-halt-on-error",
            "-no-shell-escape",
            path.name,
            folder=path.parent,
        )
    return path.with_suffix(".log").read_text("latin-1")


def libreoffice(paths, folder):
    """The files as PDF."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        settings = f"-env:UserInstallation={Path(profile).as_uri()}"
        run(
            program("soffice", "libreoffice"), settings, "--headless", "--convert-to", "pdf", "--outdir", folder, *paths
        )
    return [folder / path.with_suffix(".pdf").name for path in paths]


def words_of(pdf):
    """Each word of a PDF, with its left and right edge in points."""
    printed = run(program("pdftotext"), "-bbox", pdf, "-")
    found = re.findall(r'<word xMin="([-\d.]+)" yMin="[-\d.]+" xMax="([-\d.]+)"[^>]*>(.*?)</word>', printed)
    return [(word, float(left), float(right)) for left, right, word in found]
