"""Coded messages, the errors that carry them, and their explanations."""

from compdsl.diagnostics.errors import Error, InputError, ModelError, SpecError
from compdsl.diagnostics.messages import Diagnostic, Severity, Span, error, first_few, nearest, note, warning

__all__ = [
    "Diagnostic",
    "Error",
    "InputError",
    "ModelError",
    "Severity",
    "Span",
    "SpecError",
    "error",
    "first_few",
    "nearest",
    "note",
    "warning",
]
