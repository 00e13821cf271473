"""Reaching a later stage, which results may serve but not depend on."""

from importlib import import_module
from typing import Any


def lazily(module: str) -> Any:
    return import_module(f"compdsl.{module}")
